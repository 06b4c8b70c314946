# FORWARDER
from hpcrate.haloes.clumps import Uncertainty as Uncertainty
from hpcrate.haloes.measure.neighbours import sum_within as sum_within
from hpcrate.haloes.clumps import summed_uncertainty as summed_uncertainty
