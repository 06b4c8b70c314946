# FORWARDER
from hpcrate.haloes.clumps import CompletionPlan as CompletionPlan
from hpcrate.haloes.models import Examined as Examined
from hpcrate.haloes.models import Haloes as HaloModel
from hpcrate.haloes.models import LARGE_SCATTER as LARGE_SCATTER
from hpcrate.haloes.models import model_haloes as model_haloes
