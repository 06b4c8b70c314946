# FORWARDER
from hpcrate.results.gather import Row as Row
from hpcrate.results.gather import check_room as check_room
from hpcrate.results.gather import format_series as format_series
from hpcrate.results.gather import gather as gather
from hpcrate.results.gather import tabulate_suite as tabulate_suite
