"""Estimators of Γ = ∫ρ² dV. Each turns a survey of the particles into elements."""

from hpcrate.errors import unknown_name
from hpcrate.estimators import grid, particle
from hpcrate.estimators.method import Estimator

ESTIMATORS = {estimator.name: estimator for estimator in (particle.ESTIMATOR, grid.ESTIMATOR)}


def find_estimator(name: str) -> Estimator:
    """Look an estimator up by its name, or by its letter in Sanderson & Bertschinger (2010)."""
    for estimator in ESTIMATORS.values():
        if str(name).lower() in (estimator.name, estimator.letter):
            return estimator
    raise unknown_name("estimator", name, ESTIMATORS)
