"""``grid``'s ρ², at each particle and over its tree cell: n of Sanderson & Bertschinger (2010)."""

from hpcrate.base.reporting import Reporter
from hpcrate.estimators.adaptive import OPTIONS, Cells
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import Estimate
from hpcrate.estimators.method import Estimator, Method


def _estimate(field: DensityField, method: Method, reporter: Reporter) -> Estimate:
    rows = field.rows
    own, volume = field.particles.masses[rows], field.volume[rows]
    others, pairs = field.sums["inner_mass"][rows], field.sums["pair_mass"][rows]
    density2 = (pairs + 2 * own * others) / volume / volume
    return Cells.around(field, reporter).estimate(
        method, (own + others) / volume, density2, reporter
    )


ESTIMATOR = Estimator(
    "cells",
    letter="n",
    least_k=4,
    least_k_for_variance=6,
    noise=(6.2, 5.1),
    estimate=_estimate,
    options=OPTIONS,
    counts_itself=True,
)
