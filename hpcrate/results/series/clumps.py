# FORWARDER
from hpcrate.results.stored import Batch as Batch
from hpcrate.results.stored import as_numbers as as_numbers
from hpcrate.results.stored import map_batches as map_batches
