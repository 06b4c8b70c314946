# FORWARDER
from hpcrate.mocks.samples import Realization as Realization
