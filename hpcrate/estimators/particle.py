"""Γ = Σ m ρ over the particles, each left out of its own density.

This is the estimator of Leonenko, Pronzato and Savani. It is unbiased on uniform random points
with no grid and no fitted correction.
"""

from hpcrate.base.reporting import Reporter
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import Estimate
from hpcrate.estimators.method import Estimator, Method


def _estimate(field: DensityField, method: Method, reporter: Reporter) -> Estimate:
    return Estimate(field.count, field.elements(), field.density)


ESTIMATOR = Estimator(
    "particle", letter=None, least_k=2, least_k_for_variance=3, noise=(2.7, 2), estimate=_estimate
)
