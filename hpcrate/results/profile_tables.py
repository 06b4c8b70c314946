# FORWARDER
from hpcrate.results.tables import Columns as Columns
from hpcrate.results.tables import sun_column as sun_column
