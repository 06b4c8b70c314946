# FORWARDER
from hpcrate.haloes.measure.shells import InnerRegion as InnerRegion
