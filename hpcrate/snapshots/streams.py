# FORWARDER
from hpcrate.snapshots.reader import rows_in_sphere as rows_in_sphere
from hpcrate.snapshots.reader import take_rows as take_rows
