# FORWARDER
from hpcrate.physics.subhalo_models import USUAL_CROSS_SECTION as USUAL_CROSS_SECTION
from hpcrate.physics.subhalo_models import USUAL_MASS as USUAL_MASS
from hpcrate.physics.subhalo_models import annihilation_plateau as annihilation_plateau
