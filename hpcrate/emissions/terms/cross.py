# FORWARDER
from hpcrate.emissions.terms.halo import CrossTerm as CrossTerm
