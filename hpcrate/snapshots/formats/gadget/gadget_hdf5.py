# FORWARDER
from h5py import is_hdf5 as recognises
