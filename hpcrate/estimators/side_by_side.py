# FORWARDER
from hpcrate.estimators.convergence import compare as compare
