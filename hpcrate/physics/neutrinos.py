# FORWARDER
from hpcrate.gamma.spectrum import Neutrinos as Neutrinos
