# FORWARDER
from hpcrate.haloes.solar_circle import Axis as Axis
from hpcrate.haloes.solar_circle import find_axis as find_axis
