# FORWARDER
from hpcrate.haloes.solar_circle import CIRCLE_PLACES as CIRCLE_PLACES
from hpcrate.haloes.solar_circle import SolarDensity as SolarDensity
