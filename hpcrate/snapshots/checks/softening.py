# FORWARDER
from hpcrate.snapshots.header_checks import softening_doubts as describe_difference
