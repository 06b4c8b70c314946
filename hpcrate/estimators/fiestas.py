"""The density in a box, squared, over tree cells: f of Sanderson & Bertschinger (2010).

The box is centred on the particle, has the shape of the cells around it, and reaches the k-th
particle, the central one included. It counts whole particles, not shares of cells.
"""

import numpy as np

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.reporting import Reporter
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import Estimate
from hpcrate.estimators.method import Estimator, Method
from hpcrate.estimators.tree_cells import OPTIONS, Cells
from hpcrate.kernels.tree import Wanted


def box_volume(distance2: Floats, metric: Floats, period: Floats | None) -> Floats:
    volume = np.ones_like(distance2)
    for axis in range(3):
        side = 2 * np.sqrt(distance2 / metric[:, axis])
        volume *= side if period is None else np.minimum(side, period[axis])
    return volume


def _estimate(field: DensityField, method: Method, reporter: Reporter) -> Estimate:
    particles, k = field.particles, method.k
    cells = Cells.around(field, reporter, with_metric=True)
    metric = cells.metric
    assert metric is not None
    with reporter.stage("boxes", field.count) as advance:
        wanted = Wanted((k,), ("inner_mass", "pair_mass"))
        found = particles.search(wanted, particles.positions[field.rows], advance, metric)

    def densities(places: slice, rows: slice | Integers) -> tuple[Floats, Floats]:
        """For equal masses these are k m / V and its square."""
        each = box_volume(found.distance2[0][places], metric[places], particles.tree.period) / k
        density = found.sums["inner_mass"][places] / (k - 1) / each
        return density, found.sums["pair_mass"][places] / ((k - 1) * (k - 2)) / each / each

    return cells.estimate(method, densities, reporter)


ESTIMATOR = Estimator(
    "fiestas",
    letter="f",
    least_k=4,
    least_k_for_variance=6,
    noise=(6.4, 5.1),
    estimate=_estimate,
    options=OPTIONS,
    counts_itself=True,
)
