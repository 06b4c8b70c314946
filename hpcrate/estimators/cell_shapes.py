# FORWARDER
from hpcrate.estimators.tree_cells import FamilyShapes as FamilyShapes
from hpcrate.estimators.tree_cells import cell_sides as cell_sides
