# FORWARDER
from hpcrate.snapshots.formats.tables.columns import type_numbers as type_numbers
from hpcrate.snapshots.formats.tables.columns import with_types as with_types
