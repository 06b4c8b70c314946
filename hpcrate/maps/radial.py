# FORWARDER
from hpcrate.maps.tally import DEGREES as DEGREES
