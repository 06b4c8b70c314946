# FORWARDER
from hpcrate.files.opening import DamagedFileError as DamagedFileError
from hpcrate.files.opening import damaged as damaged
from hpcrate.files.opening import explaining_read_errors as explaining_read_errors
from hpcrate.files.opening import missing_file as missing_file
