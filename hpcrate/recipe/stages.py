# FORWARDER
from hpcrate.recipe.pipeline import HeldEmission as HeldEmission
from hpcrate.recipe.pipeline import add_photons as add_photons
