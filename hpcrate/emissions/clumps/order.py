# FORWARDER
from hpcrate.emissions.clumps.table import ClumpSink as ClumpSink
from hpcrate.emissions.clumps.table import TablePart as TablePart
from hpcrate.emissions.clumps.table import gathered as gathered
from hpcrate.emissions.clumps.table import in_order as in_order
