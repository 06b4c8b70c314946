# FORWARDER
from hpcrate.emissions.clumps.table import aperture_columns as aperture_columns
from hpcrate.emissions.clumps.table import as_rows as as_rows
