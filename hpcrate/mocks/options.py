# FORWARDER
from hpcrate.mocks.samples import DISTRIBUTIONS as DISTRIBUTIONS
from hpcrate.mocks.samples import SampleSettings as SampleSettings
