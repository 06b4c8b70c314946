# FORWARDER
from hpcrate.haloes.clumps import Clumps as Clumps
