"""An Epanechnikov density, squared, over tree cells: s of Sanderson & Bertschinger (2010)."""

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.reporting import Reporter
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import Estimate
from hpcrate.estimators.method import Estimator, Method
from hpcrate.estimators.tree_cells import OPTIONS, Cells

MEAN_WEIGHT = 2 / 5  # of 1 − r²/h² over a sphere


def _estimate(field: DensityField, method: Method, reporter: Reporter) -> Estimate:
    def densities(places: slice, rows: slice | Integers) -> tuple[Floats, Floats]:
        own, volume = field.particles.masses[rows], MEAN_WEIGHT * field.volume(rows)
        others = field.sums["weighted_mass"][rows]
        # Stands for the particle's own m², which a spread of masses would inflate.
        mean_pair = field.sums["pair_mass"][rows] / ((field.k - 1) * (field.k - 2))
        pairs = mean_pair + 2 * own * others + field.sums["weighted_pairs"][rows]
        return (own + others) / volume, pairs / volume / volume

    return Cells.around(field, reporter).estimate(method, densities, reporter)


ESTIMATOR = Estimator(
    "kernel",
    letter="s",
    least_k=4,
    least_k_for_variance=6,
    noise=(8.7, 5.1),
    estimate=_estimate,
    options=OPTIONS,
    counts_itself=True,
    sums=("weighted_mass", "weighted_pairs"),
)
