# FORWARDER
from hpcrate.gamma.spectrum import PHOTONS as PHOTONS
from hpcrate.gamma.spectrum import Spectrum as Spectrum
from hpcrate.gamma.spectrum import THRESHOLD as THRESHOLD
