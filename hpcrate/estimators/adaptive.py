"""The Riemann sum over tree cells, which ``cells``, ``fiestas`` and ``kernel`` share."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Flags, Floats, chunks
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Box
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import Elements, Estimate
from hpcrate.estimators.emission import Spacings
from hpcrate.estimators.method import Method
from hpcrate.estimators.trimming import AUTO, trim_cells
from hpcrate.parallel.tessellation import Tessellation

OPTIONS = ("trim", "calibration")

_LARGEST_DISAGREEMENT = 0.05
_SIGMAS = 4


@dataclass(frozen=True)
class Cells:
    """The tree's boxes for the particles in the region."""

    field: DensityField
    root: Box
    tessellation: Tessellation
    chosen: slice | Flags  # a sphere takes some cells of the cube around it

    @classmethod
    def around(cls, field: DensityField, reporter: Reporter) -> "Cells":
        particles, space = field.particles, field.space
        root = space.bounds or particles.extent.at_least(Spacings.of(field).median())
        with reporter.stage("tree cells"):
            positions = space.unwrap(particles.positions)
            tiled = replace(space, radius=None).contains(positions)
            tessellation = Tessellation.build(particles.world, positions[tiled], root)
        return cls(field, root, tessellation, field.inside[tiled] if space.radius else slice(None))

    def by_particle(self, values: NDArray[Any]) -> NDArray[Any]:
        """A value for each cell of the tessellation, as one for each particle in the region."""
        return self.tessellation.to_callers(values)[self.chosen]

    def estimate(
        self, method: Method, density: Floats, density2: Floats, reporter: Reporter
    ) -> Estimate:
        """From the uncorrected ρ and ρ² at each particle in the region."""
        field, faces = self.field, method.trim or AUTO
        cells = self._trimmed(faces)
        extent = cell_sides(cells)
        copies = self.by_particle(self.tessellation.copies)
        extent[copies > 1] /= np.cbrt(copies[copies > 1, None])
        rate = density2 * (extent[:, 0] * extent[:, 1] * extent[:, 2] / method.correction)
        index = None if field.particles.index is None else field.particles.index[field.rows]

        def elements() -> Iterator[Elements]:
            for part in chunks(len(cells)):
                yield Elements(
                    position=(cells[part, :3] + cells[part, 3:]) / 2,
                    extent=extent[part],
                    density=density[part] / math.sqrt(method.correction),
                    rate=rate[part],
                    index=None if index is None else index[part],
                    sharp=True,
                )

        return Estimate(
            count=len(cells),
            chunks=elements(),
            density=field.density,
            systematic=_cell_bias(field, method, field.world.sum(rate.sum()), reporter),
            details={
                "region": self.root.as_pairs(),
                "trim": faces,
                "correction": method.correction,
            },
        )

    def _trimmed(self, faces: str) -> Floats:
        field, rows = self.field, self.field.rows
        return trim_cells(
            self.by_particle(self.tessellation.cells),
            field.space.unwrap(field.particles.positions[rows]),
            self.root,
            faces,
            np.cbrt(field.volume[rows] / (4 / 3 * np.pi)),
        )


def cell_sides(cells: Floats) -> Floats:
    """Never 0, even between particles that differ in their last bit."""
    sides = cells[:, 3:] - cells[:, :3]
    flat = sides <= 0
    sides[flat] = np.maximum(1e-16 * np.abs(cells[:, 3:][flat]), 1e-100)
    return sides


def _cell_bias(field: DensityField, method: Method, rate: float, reporter: Reporter) -> float:
    """The distance from the particle estimate, beyond what noise explains, as a share of Γ."""
    shares = (field.particles.masses * field.density)[field.rows] / field.rate
    ratio = rate / field.rate
    variance = method.estimator.relative_variance(method.k) * field.world.sum(shares @ shares)
    if abs(ratio - 1) > _LARGEST_DISAGREEMENT + _SIGMAS * math.sqrt(variance):
        reporter.warn(
            f"The {method.estimator.name} estimator gives {ratio:.3g} times what the particle "
            "estimator does. Tree cells mislead where they are long and thin, or reach into empty "
            "space: fit --region to the particles, change --trim, or use the particle estimator."
        )
    return math.sqrt(max((ratio - 1) ** 2 - variance, 0)) / ratio
