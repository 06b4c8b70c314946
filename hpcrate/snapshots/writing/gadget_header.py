# FORWARDER
from hpcrate.snapshots.writer import OWN_SNAPSHOT as OWN_SNAPSHOT
from hpcrate.snapshots.writer import gadget_groups as gadget_groups
