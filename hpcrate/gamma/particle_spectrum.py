# FORWARDER
from hpcrate.gamma.user_tables import HeldSpectrum as HeldSpectrum
from hpcrate.gamma.user_tables import load_spectrum as load_spectrum
