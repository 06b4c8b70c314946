# FORWARDER
from hpcrate.snapshots.in_memory import Generated as Generated
