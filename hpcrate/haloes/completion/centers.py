# FORWARDER
from hpcrate.haloes.models import Haloes as Completion
from hpcrate.haloes.models import add_host_shells as add_host_shells
from hpcrate.haloes.models import add_shells as add_shells
from hpcrate.haloes.models import clump_weights as clump_weights
from hpcrate.haloes.models import cut_out_centers as cut_out_centers
