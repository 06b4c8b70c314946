# FORWARDER
from hpcrate.files.text import csv_batches as csv_batches
