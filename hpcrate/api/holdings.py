# FORWARDER
from hpcrate.api.sources import particles_in_memory as hold
