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
from hpcrate.parallel.world import World, runs_by_rank

_MARGIN = 1.001  # for rounding


@dataclass
class SphereRouter:
    particles: ParticleSet
    peers: Integers  # the other ranks that hold particles
    boxes: Floats  # around those
    was_idle: bool = False  # No rank had a sphere in the last ``combine``, so a loop may end.

    @classmethod
    def of(cls, particles: ParticleSet) -> "SphereRouter":
        peers, boxes, _ = peers_with_boxes(particles.world, len(particles), particles.tree.extent)
        return cls(particles, peers, boxes)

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
            self.was_idle = not len(centers)
            return result
        reaches, spheres = radii if reaches is None else reaches, (centers, radii, *more)
        rows, outgoing = plan_visits(world, self.peers, self.boxes, centers, reaches, period)
        visitors, incoming = world.send_rows(packed(tuple(x[rows] for x in spheres)), outgoing)
        answers = local(*unpacked(visitors, spheres)) if len(visitors) else result[:0]
        answers = np.ascontiguousarray(answers, result.dtype)
        returned = np.empty((len(rows), *result.shape[1:]), result.dtype)
        self.was_idle = not world.sum(float(len(centers)))  # also the vote that guards the reply
        world.transfer(answers, incoming, returned, outgoing)
        for _, run in runs_by_rank(np.arange(len(rows)), outgoing):
            result[rows[run]] = operation(result[rows[run]], returned[run])
        return result


def plan_visits(
    world: World,
    peers: Integers,
    boxes: Floats,
    centers: Floats,
    radii: Floats,
    period: Floats | None,
) -> tuple[Integers, Integers]:
    """Return the spheres that touch each peer's box in turn, and the number for each rank."""
    rows, reached = find_reach(centers, _MARGIN * radii**2, boxes, period)
    order, outgoing = by_destination(world, peers[reached])
    return rows[order], outgoing
