"""Sums within each rank's own spheres. A sphere goes only to the ranks that it touches."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.space import wrap
from hpcrate.kernels._domains import find_reach
from hpcrate.parallel.layout import Layout
from hpcrate.parallel.particles import ParticleSet

_MARGIN = 1.001  # for rounding


@dataclass(frozen=True)
class SphereRouter:
    particles: ParticleSet
    peers: Integers  # the other ranks that hold particles
    boxes: Floats  # around those

    @classmethod
    def of(cls, particles: ParticleSet) -> "SphereRouter":
        world, extent = particles.world, particles.tree.extent
        census = np.array(world.allgather([len(particles), *extent.lo, *extent.hi]))
        peers = np.flatnonzero((census[:, 0] > 0) & (np.arange(world.size) != world.rank))
        return cls(particles, peers, np.ascontiguousarray(census[peers, 1:]))

    def combine(
        self,
        local: Callable[..., Floats],
        centers: Floats,
        radii: Floats,
        *more: NDArray[Any],
        reaches: Floats | None = None,
        operation: np.ufunc = np.add,
    ) -> Floats:
        """Combine ``local(centers, radii, *more)``, a row a sphere, over the ranks. Collective.

        ``reaches`` bound what it looks at, if the radii do not.
        """
        world, period = self.particles.world, self.particles.tree.period
        centers = wrap(centers, period)
        result = local(centers, radii, *more)
        if world.size == 1:
            return result
        reaches = radii if reaches is None else reaches
        rows, reached = find_reach(centers, _MARGIN * reaches**2, self.boxes, period)
        layout = Layout.plan(world, self.peers[reached], rows)
        answers = local(*(layout.exchange(values) for values in (centers, radii, *more)))
        returned = world.swap_rows(answers, layout.incoming, layout.outgoing)
        ends = np.cumsum(layout.outgoing)
        for peer in np.flatnonzero(layout.outgoing):
            part = slice(ends[peer] - layout.outgoing[peer], ends[peer])
            result[layout.rows[part]] = operation(result[layout.rows[part]], returned[part])
        return result
