# FORWARDER
from hpcrate.snapshots.in_memory import Motion as Motion
from hpcrate.snapshots.in_memory import find_rows as find_rows
from hpcrate.snapshots.in_memory import sampled_rows as sampled_rows
