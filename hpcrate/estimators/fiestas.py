"""The density in a box, squared, over tree cells: f of Sanderson & Bertschinger (2010).

The box is centred on the particle, has the shape of the cells around it, and reaches the k-th
particle, the central one included. It counts whole particles, not shares of cells.
"""

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Box
from hpcrate.estimators.adaptive import OPTIONS, Cells, cell_sides
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import Estimate
from hpcrate.estimators.method import Estimator, Method
from hpcrate.estimators.trimming import trim_cells
from hpcrate.kernels.tree import Wanted, box_metric
from hpcrate.parallel.tessellation import Tessellation

_THINNEST_SHAPE = 1e-3


def local_metric(tessellation: Tessellation, root: Box) -> Floats:
    """Boxes shaped like the geometric mean of each family's cells, which are trimmed for this."""
    cells = trim_cells(tessellation.cells, tessellation.positions, root, "all")
    sizes = np.diff(tessellation.families, append=len(cells))
    logs = np.add.reduceat(np.log(cell_sides(cells)), tessellation.families) / sizes[:, None]
    shapes = np.maximum(np.exp(logs - logs.max(axis=1, keepdims=True)), _THINNEST_SHAPE)
    return np.repeat(box_metric(shapes), sizes, axis=0)


def box_volume(distance2: Floats, metric: Floats, period: Floats | None) -> Floats:
    volume = np.ones_like(distance2)
    for axis in range(3):
        side = 2 * np.sqrt(distance2 / metric[:, axis])
        volume *= side if period is None else np.minimum(side, period[axis])
    return volume


def _estimate(field: DensityField, method: Method, reporter: Reporter) -> Estimate:
    particles, k = field.particles, method.k
    cells = Cells.around(field, reporter)
    with reporter.stage("boxes", field.count) as advance:
        metric = cells.by_particle(local_metric(cells.tessellation, cells.root))
        wanted = Wanted((k,), ("inner_mass", "pair_mass"))
        found = particles.search(wanted, particles.positions[field.rows], advance, metric)
    per_particle = box_volume(found.distance2[0], metric, particles.tree.period) / k
    # For equal masses these are k m / V and its square.
    density = found.sums["inner_mass"] / (k - 1) / per_particle
    density2 = found.sums["pair_mass"] / ((k - 1) * (k - 2)) / per_particle / per_particle
    return cells.estimate(method, density, density2, reporter)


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
