# FORWARDER
from hpcrate.api.snapshot import from_astropy as from_astropy
from hpcrate.api.snapshot import to_astropy as to_astropy
