# FORWARDER
from hpcrate.haloes.fitting.counting import ShellCounts as ShellCounts
