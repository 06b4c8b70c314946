# FORWARDER
from hpcrate.snapshots.header_checks import fills_box as fills_box
from hpcrate.snapshots.header_checks import has_mean_density as is_plausible
