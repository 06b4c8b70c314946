# FORWARDER
from hpcrate.files.table import Quantity as Quantity
from hpcrate.files.table import compact as compact
from hpcrate.files.table import find_column as find_column
from hpcrate.files.table import size_of as size_of
from hpcrate.files.table import stated_unit as stated_unit
