# FORWARDER
from hpcrate.haloes.finding.peaks import Peaks as Peaks
