# FORWARDER
from hpcrate.haloes.fitting.speeds import SpeedExcess as SpeedExcess
