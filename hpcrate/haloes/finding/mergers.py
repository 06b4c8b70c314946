# FORWARDER
from hpcrate.haloes.finding.peaks import strongest_second_peak as strongest_second_peak
