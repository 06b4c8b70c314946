# FORWARDER
from hpcrate.results.tables import ClumpWriter as ClumpWriter
