# FORWARDER
from hpcrate.estimators.grid import Cubes as Cubes
from hpcrate.estimators.grid import cube_numbers as cube_numbers
