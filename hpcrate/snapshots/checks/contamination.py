# FORWARDER
from hpcrate.snapshots.contamination import COARSE_TYPES as COARSE_TYPES
from hpcrate.snapshots.contamination import HEAVY as HEAVY
from hpcrate.snapshots.contamination import check_contamination as check_contamination
from hpcrate.snapshots.contamination import find_intruders as find_intruders
