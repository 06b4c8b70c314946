# FORWARDER
from hpcrate.emissions.terms.term import can_take_riemann_sum as can_take_riemann_sum
from hpcrate.emissions.terms.term import tally_particles as tally_particles
