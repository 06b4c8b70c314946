# FORWARDER
from hpcrate.catalogues.shares import row_numbers as row_numbers
