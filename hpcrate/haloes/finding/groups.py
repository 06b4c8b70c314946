# FORWARDER
from hpcrate.haloes.finding.named import Ranking as Ranking
from hpcrate.haloes.finding.named import nth_halo as nth_halo
