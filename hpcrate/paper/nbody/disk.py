# FORWARDER
from hpcrate.paper.nbody.host import DiskTable as DiskTable
