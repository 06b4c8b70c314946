"""Γ = Σ m ρ, with ρ counted in an ellipsoid that follows the local sheet or filament.

A particle's neighbours are parted into an inner ball and an outer shell. The outer ones alone give
the axes, the stretch and the curvature. The ellipsoid then grows, never beyond the ball, until it
reaches the k-th inner one. Whatever shape the outer ones chose, uniform inner ones are still
uniform in the ball, so the estimate needs no correction.
"""

import numpy as np

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.reporting import Advance, Reporter, ignore_progress
from hpcrate.estimators.density_field import SEARCH_BATCH, DensityField
from hpcrate.estimators.elements import Estimate
from hpcrate.estimators.method import Estimator, Method
from hpcrate.kernels.tree import Wanted

_INNER_PER_COUNTED = 5
_FEWEST_INNER = 50
_ALL_PER_INNER = 3


def neighbourhood(k: int) -> Wanted:
    inner = max(_FEWEST_INNER, _INNER_PER_COUNTED * k)
    return Wanted((_ALL_PER_INNER * inner,), ("sheet_density",), sheet=(k, inner))


def sheet_density(
    field: DensityField, k: int, rows: Integers, advance: Advance = ignore_progress
) -> Floats:
    """Return the density at these local particles, or the field's where no shape is found."""
    density = field.particles.search(neighbourhood(k), advance=advance, rows=rows).sums[
        "sheet_density"
    ]
    return np.where(density > 0, density, field.density[rows])


def _estimate(field: DensityField, method: Method, reporter: Reporter) -> Estimate:
    if field.particles.total <= (needed := neighbourhood(method.k).k):
        reporter.warn(
            f"The sheet estimator needs over {needed} particles to find shapes. "
            "This is the particle estimate."
        )
    density = field.density.copy()
    with reporter.stage("sheets", field.count) as advance:
        for part in field.world.batches(len(density), SEARCH_BATCH):
            rows = part.start + np.flatnonzero(field.inside[part])
            density[rows] = sheet_density(field, method.k, rows, advance)
    return Estimate(field.count, field.elements(density), density)


ESTIMATOR = Estimator(
    "sheet", letter=None, least_k=2, least_k_for_variance=3, noise=(3, 2), estimate=_estimate
)
