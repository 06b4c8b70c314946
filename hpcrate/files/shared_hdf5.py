# FORWARDER
from hpcrate.files.shared_file import SharedDataset as Column
from hpcrate.files.shared_file import SharedHDF5 as SharedHDF5
