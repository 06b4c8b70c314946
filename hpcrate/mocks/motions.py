# FORWARDER
from hpcrate.mocks.galaxy import Motions as Motions
