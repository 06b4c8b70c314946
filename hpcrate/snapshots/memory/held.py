# FORWARDER
from hpcrate.snapshots.in_memory import Family as Family
from hpcrate.snapshots.in_memory import Held as Held
from hpcrate.snapshots.reader import UNITS as UNITS
from hpcrate.snapshots.in_memory import held_header as held_header
from hpcrate.snapshots.in_memory import with_age as with_age
