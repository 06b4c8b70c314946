# FORWARDER
from hpcrate.haloes.finding.membership import standing_as_parents as standing_as_parents
