"""Recursive bisection of space into one box a rank, of equal work."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.space import Box
from hpcrate.kernels._domains import find_owners
from hpcrate.parallel.layout import Layout
from hpcrate.parallel.world import World

# Cuts come from a sample; this many points a domain balance it to about 3%.
SAMPLES_PER_RANK = 1024


@dataclass(frozen=True)
class Work:
    """A sample of where work lies: each point stands for ``weight`` of it."""

    points: Floats
    weight: float

    @classmethod
    def of_particles(cls, world: World, positions: Floats) -> "Work":
        """One unit a particle. Every rank gets the same sample."""
        total = int(world.sum(len(positions)))
        fraction = min(1.0, SAMPLES_PER_RANK * world.size / max(total, 1))
        # One from each run of rows is more even than a free draw, where neighbours lie together.
        count = round(fraction * len(positions))
        edges = np.arange(count + 1) * len(positions) // max(count, 1)
        rows = np.random.default_rng(world.rank).integers(edges[:-1], edges[1:])
        return cls(world.concatenate(positions[rows]), 1 / fraction)


@dataclass(frozen=True)
class Domains:
    """The cuts. Cut c parts the ranks up to c from those after it; a tie goes to the latter."""

    world: World
    axes: NDArray[np.int32]
    planes: Floats
    own: Box

    @classmethod
    def balance(cls, world: World, *work: Work) -> "Domains":
        """Each rank makes only the cuts that lead to its own domain. Collective."""
        points = np.concatenate([part.points.T for part in work], axis=1)
        weights = None
        if len(work) > 1:
            weights = np.concatenate([np.full(len(part.points), part.weight) for part in work])
        own, own_cut = Box(np.full(3, -np.inf), np.full(3, np.inf)), (0.0, 0.0)
        first, count = 0, world.size
        while count > 1:
            lower = count // 2
            axis, plane = _choose_cut(points, weights, lower / count)
            if world.rank == first + lower - 1:
                own_cut = axis, plane
            if world.rank < first + lower:
                own.hi[axis], kept, count = min(own.hi[axis], plane), points[axis] < plane, lower
            else:
                own.lo[axis], kept = max(own.lo[axis], plane), points[axis] >= plane
                first, count = first + lower, count - lower
            rows = np.flatnonzero(kept)
            points, weights = points.take(rows, axis=1), None if weights is None else weights[rows]
        axes, planes = world.stack(own_cut)[:-1].T
        return cls(world, axes.astype(np.int32), planes.copy(), own)

    def owners(self, positions: Floats) -> NDArray[np.integer]:
        return find_owners(positions, self.axes, self.planes)

    def layout(self, positions: Floats) -> Layout:
        """The plan that sends each position to the rank that owns it."""
        return Layout.plan(self.world, self.owners(positions))


def peers_with_boxes(world: World, count: int, extent: Box) -> tuple[Integers, Floats, int]:
    """Return the other ranks that hold any points, and the box around each one's. Collective.

    Return too the fewest points that any rank holds.
    """
    census = world.stack([count, *extent.lo, *extent.hi])
    peers = np.flatnonzero((census[:, 0] > 0) & (np.arange(world.size) != world.rank))
    return peers, np.ascontiguousarray(census[peers, 1:]), int(census[:, 0].min())


def _choose_cut(points: Floats, weights: Floats | None, fraction: float) -> tuple[int, float]:
    """Return the axis, and the plane with that fraction of the work below. An axis is a row."""
    count = points.shape[1]
    if not count:
        return 0, 0.0
    # The middle 90%, because one stray particle should not choose the axis.
    few = np.sort(points[:, :: 1 + count // SAMPLES_PER_RANK])
    skipped = few.shape[1] // 20
    axis = int(np.argmax(few[:, -1 - skipped] - few[:, skipped]))
    if weights is None:
        return axis, float(np.partition(points[axis], int(fraction * count))[int(fraction * count)])
    order = np.argsort(points[axis])
    done = np.cumsum(weights[order])
    row = min(np.searchsorted(done, fraction * done[-1], side="right"), count - 1)
    return axis, float(points[axis, order[row]])
