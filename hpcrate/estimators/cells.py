"""``grid``'s ρ², at each particle and over its tree cell: n of Sanderson & Bertschinger (2010)."""

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.reporting import Reporter
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import Estimate
from hpcrate.estimators.method import Estimator, Method
from hpcrate.estimators.tree_cells import OPTIONS, Cells


def _estimate(field: DensityField, method: Method, reporter: Reporter) -> Estimate:
    def densities(places: slice, rows: slice | Integers) -> tuple[Floats, Floats]:
        own, volume = field.particles.masses[rows], field.volume(rows)
        others, pairs = field.sums["inner_mass"][rows], field.sums["pair_mass"][rows]
        return (own + others) / volume, (pairs + 2 * own * others) / volume / volume

    return Cells.around(field, reporter).estimate(method, densities, reporter)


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
