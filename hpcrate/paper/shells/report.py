# FORWARDER
from hpcrate.paper.shells.analysis import format_shells as format_shells
