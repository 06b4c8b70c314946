"""Sums within each rank's own spheres. A sphere goes only to the ranks that it touches."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.rows import packed, unpacked
from hpcrate.base.space import wrap
from hpcrate.kernels._domains import find_reach
from hpcrate.parallel.decomposition import peers_with_boxes
from hpcrate.parallel.layout import by_destination
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.world import runs_by_rank

_MARGIN = 1.001  # for rounding


@dataclass(frozen=True)
class SphereRouter:
    particles: ParticleSet
    peers: Integers  # the other ranks that hold particles
    boxes: Floats  # around those

    @classmethod
    def of(cls, particles: ParticleSet) -> "SphereRouter":
        return cls(
            particles, *peers_with_boxes(particles.world, len(particles), particles.tree.extent)
        )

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
        order, outgoing = by_destination(world, self.peers[reached])
        rows, spheres = rows[order], (centers, radii, *more)
        visitors, incoming = world.send_rows(packed(tuple(x[rows] for x in spheres)), outgoing)
        answers = local(*unpacked(visitors, spheres)) if len(visitors) else result[:0]
        returned = world.swap_rows(answers, incoming, outgoing)
        for _, run in runs_by_rank(np.arange(len(rows)), outgoing):
            result[rows[run]] = operation(result[rows[run]], returned[run])
        return result
