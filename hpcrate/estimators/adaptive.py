"""The Riemann sum over tree cells, which ``cells``, ``fiestas`` and ``kernel`` share."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.arrays import Flags, Floats, chunks
from hpcrate.estimators.elements import Elements, Estimate
from hpcrate.estimators.emission import Spacings
from hpcrate.estimators.method import Method
from hpcrate.estimators.survey import Survey
from hpcrate.estimators.trimming import AUTO, trim_cells
from hpcrate.parallel.tessellation import Tessellation
from hpcrate.reporting import Reporter
from hpcrate.space import Box

OPTIONS = ("trim", "calibration")

_LARGEST_DISAGREEMENT = 0.05
_SIGMAS = 4


@dataclass(frozen=True)
class Cells:
    """The tree's boxes for the surveyed particles in the region."""

    survey: Survey
    root: Box
    tessellation: Tessellation
    chosen: slice | Flags  # a sphere takes some cells of the cube around it

    @classmethod
    def around(cls, survey: Survey, reporter: Reporter) -> "Cells":
        cloud, space = survey.cloud, survey.space
        root = space.bounds or cloud.extent.at_least(Spacings.of(survey).median())
        with reporter.stage("tree cells"):
            positions = space.unwrap(cloud.positions)
            tiled = replace(space, radius=None).contains(positions)
            tessellation = Tessellation.build(cloud.world, positions[tiled], root)
        return cls(
            survey, root, tessellation, survey.inside[tiled] if space.radius else slice(None)
        )

    def by_particle(self, values: NDArray[Any]) -> NDArray[Any]:
        """A value for each cell of the tessellation, as one for each particle in the region."""
        return self.tessellation.to_callers(values)[self.chosen]

    def estimate(
        self, method: Method, density: Floats, density2: Floats, reporter: Reporter
    ) -> Estimate:
        """From the uncorrected ρ and ρ² at each particle in the region."""
        survey, faces = self.survey, method.trim or AUTO
        cells = self._trimmed(faces)
        extent = cell_sides(cells)
        copies = self.by_particle(self.tessellation.copies)
        extent[copies > 1] /= np.cbrt(copies[copies > 1, None])
        rate = density2 * (extent[:, 0] * extent[:, 1] * extent[:, 2] / method.correction)
        index = None if survey.cloud.index is None else survey.cloud.index[survey.rows]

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
            density=survey.density,
            systematic=_cell_bias(survey, method, survey.cloud.world.sum(rate.sum()), reporter),
            details={
                "region": self.root.as_pairs(),
                "trim": faces,
                "correction": method.correction,
            },
        )

    def _trimmed(self, faces: str) -> Floats:
        survey, rows = self.survey, self.survey.rows
        return trim_cells(
            self.by_particle(self.tessellation.cells),
            survey.space.unwrap(survey.cloud.positions[rows]),
            self.root,
            faces,
            np.cbrt(survey.volume[rows] / (4 / 3 * np.pi)),
        )


def cell_sides(cells: Floats) -> Floats:
    """Never 0, even between particles that differ in their last bit."""
    sides = cells[:, 3:] - cells[:, :3]
    flat = sides <= 0
    sides[flat] = np.maximum(1e-16 * np.abs(cells[:, 3:][flat]), 1e-100)
    return sides


def _cell_bias(survey: Survey, method: Method, rate: float, reporter: Reporter) -> float:
    """The distance from the particle estimate, beyond what noise explains, as a share of Γ."""
    shares = (survey.cloud.masses * survey.density)[survey.rows] / survey.rate
    (a, b), ratio = method.estimator.noise, rate / survey.rate
    variance = a / max(method.k - b, 0.5) * survey.cloud.world.sum(shares @ shares)
    if abs(ratio - 1) > _LARGEST_DISAGREEMENT + _SIGMAS * math.sqrt(variance):
        reporter.warn(
            f"The {method.estimator.name} estimator gives {ratio:.3g} times what the particle "
            "estimator does. Tree cells mislead where they are long and thin, or reach into empty "
            "space: fit --region to the particles, change --trim, or use the particle estimator."
        )
    return math.sqrt(max((ratio - 1) ** 2 - variance, 0)) / ratio
