# FORWARDER
from hpcrate.estimators.tree_cells import trim_cells as trim_cells
