# FORWARDER
from hpcrate.haloes.measure.resolution import SOFTENINGS as SOFTENINGS
