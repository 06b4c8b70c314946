# FORWARDER
from hpcrate.gamma.instrument import LAT as LAT
from hpcrate.physics.psf import PointSpread as Response
