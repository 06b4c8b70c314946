"""One random sample of a distribution, any part of which can be drawn alone."""

from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.space import Box
from hpcrate.models.distributions import Distribution

# Each block has a random stream of its own, so a particle is the same whichever rank draws it.
# Changing this would change every seeded sample.
_BLOCK = 1 << 14


@dataclass(frozen=True)
class Realization:
    distribution: Distribution
    count: int
    seed: int
    center: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def particle_mass(self) -> float:
        return self.distribution.mass / self.count

    @property
    def region(self) -> Box | None:
        """Where the true rate holds, if not everywhere."""
        region = getattr(self.distribution, "region", None)
        return region and region.relative_to(-np.array(self.center))

    def positions(self, rows: slice) -> Floats:
        positions = np.empty((rows.stop - rows.start, 3))
        for first in range(rows.start // _BLOCK * _BLOCK, rows.stop, _BLOCK):
            rng = np.random.default_rng([self.seed, first // _BLOCK])
            start, stop = max(first, rows.start), min(first + _BLOCK, rows.stop)
            drawn = self.distribution.draw(rng, _BLOCK)[start - first : stop - first]
            positions[start - rows.start : stop - rows.start] = drawn + self.center
        return positions
