"""Γ = Σ m ρ with an Epanechnikov density: d of Sanderson & Bertschinger (2010)."""

import numpy as np

from hpcrate.base.arrays import chunks
from hpcrate.base.reporting import Reporter
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import Estimate
from hpcrate.estimators.kernel import MEAN_WEIGHT
from hpcrate.estimators.method import Estimator, Method


def _estimate(field: DensityField, method: Method, reporter: Reporter) -> Estimate:
    density = np.empty_like(field.density)
    for part in chunks(len(density)):
        # A particle counts itself at its neighbours' mean mass: a spread of masses adds no bias.
        own = field.sums["inner_mass"][part] / (field.k - 1)
        density[part] = (own + field.sums["weighted_mass"][part]) / field.volume(part)
    density /= MEAN_WEIGHT * method.correction
    details = {"correction": method.correction}
    return Estimate(field.count, field.elements(density), field.density, details)


def _correction(k: int) -> float:
    return (k + 0.5) / (k - 2)


ESTIMATOR = Estimator(
    "diemand",
    letter="d",
    least_k=3,
    least_k_for_variance=4,
    noise=(3.5, 2.6),
    estimate=_estimate,
    counts_itself=True,
    sums=("weighted_mass",),
    exact_correction=_correction,
)
