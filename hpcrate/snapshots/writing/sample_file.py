# FORWARDER
from hpcrate.snapshots.writer import write_sample as write_sample
