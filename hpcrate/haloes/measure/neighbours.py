"""Pairs the objects of a list that lie within each other's radii, on whatever ranks they are."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Flags, Floats, Integers, extent_of, scrambled
from hpcrate.base.rows import Rows
from hpcrate.base.space import nearest_image, wrap
from hpcrate.kernels._domains import find_reach
from hpcrate.parallel.world import World

Traits = TypeVar("Traits", bound=Rows | NDArray[Any])

_MARGIN = 1.001  # for rounding


@dataclass(frozen=True)
class Meetings(Rows, Generic[Traits]):
    """Holds a row for each pair of a local object and another."""

    rows: Integers  # of the local one
    others: Traits
    distances: Floats


@dataclass(frozen=True)
class _Spheres(Rows, Generic[Traits]):
    rows: Integers
    centers: Floats
    radii: Floats
    traits: Traits


def meet(
    world: World, centers: Floats, radii: Floats, traits: Traits, period: Floats | None
) -> tuple[Meetings[Traits], Meetings[Traits]]:
    """Return the others within each local object's radius, and those within whose it lies.

    Each other object is known by its ``traits``. An object travels only to the ranks whose own it
    may reach, so those should lie together. Collective.
    """
    replies, around = _pairs(world, centers, radii, traits, period)
    return Meetings.concatenate(world.swap_items(replies)), around


def _pairs(
    world: World, centers: Floats, radii: Floats, traits: Traits, period: Floats | None
) -> tuple[list[Meetings[Traits]], Meetings[Traits]]:
    """Return the local objects within each rank's spheres, as that rank and as this one see it."""
    from scipy.spatial import cKDTree

    centers = wrap(centers, period)
    local = _Spheres(np.arange(len(centers)), centers, radii, traits)
    tree = cKDTree(centers, boxsize=period)
    replies: list[Meetings[Any]] = []
    containing: list[Meetings[Any]] = []
    for rank, visitors in enumerate(_visit(world, local, period)):
        found = tree.query_ball_point(visitors.centers, visitors.radii, return_sorted=False)
        outer = np.repeat(np.arange(len(visitors)), [len(rows) for rows in found])
        inner = np.array([row for rows in found for row in rows], np.int64)
        if rank == world.rank:
            outer, inner = outer[outer != inner], inner[outer != inner]
        offsets = centers[inner] - visitors.centers[outer]
        distances = np.linalg.norm(
            offsets if period is None else nearest_image(offsets, period), axis=1
        )
        replies.append(Meetings(visitors.rows[outer], traits[inner], distances))
        containing.append(Meetings(inner, visitors.traits[outer], distances))
    return replies, Meetings.concatenate(containing)


def _visit(world: World, local: _Spheres[Traits], period: Floats | None) -> list[_Spheres[Traits]]:
    """Return the spheres of each rank that may reach this one's objects."""
    census = np.array(world.allgather([len(local), *np.ravel(extent_of(local.centers))]))
    peers = np.flatnonzero((census[:, 0] > 0) & (np.arange(world.size) != world.rank))
    boxes = np.ascontiguousarray(census[peers, 1:])
    rows, reached = find_reach(
        np.ascontiguousarray(local.centers), _MARGIN * local.radii**2, boxes, period
    )
    destinations = peers[reached]
    return world.swap_items(
        [
            local if rank == world.rank else local[rows[destinations == rank]]
            for rank in range(world.size)
        ]
    )


@dataclass(frozen=True)
class Standing(Rows):
    """Decides which of two objects is the greater, alike on any number of ranks."""

    sizes: Floats
    tiebreaks: Floats

    def __gt__(self, other: "Standing") -> Flags:
        is_tied = self.sizes == other.sizes
        return np.where(is_tied, self.tiebreaks > other.tiebreaks, self.sizes > other.sizes)


def standing_of(centers: Floats, masses: Floats) -> Standing:
    return Standing(masses, scrambled(np.ascontiguousarray(centers.T)))


@dataclass(frozen=True)
class Ranked(Rows):
    """Holds each object's standing, and one value that travels with it."""

    standing: Standing
    values: NDArray[Any]


def meets_greater(pairs: Meetings[Standing], standing: Standing) -> Flags:
    """Flag the local objects that are paired with a greater one."""
    return flag_rows(len(standing), pairs.rows[pairs.others > standing[pairs.rows]])


def lies_in_greater(
    world: World, centers: Floats, radii: Floats, standing: Standing, period: Floats | None
) -> Flags:
    """Flag the objects that lie within the radius of a greater one. Collective."""
    return meets_greater(_pairs(world, centers, radii, standing, period)[1], standing)


def least_by_row(count: int, rows: Integers, values: Floats) -> Floats:
    """Return the least of the values of each row, or infinity if it has none."""
    least = np.full(count, np.inf)
    np.minimum.at(least, rows, values)
    return least


def flag_rows(count: int, rows: Integers) -> Flags:
    return np.bincount(rows, minlength=count) > 0


def overlaps_greater(
    world: World, centers: Floats, r200: Floats, standing: Standing, period: Floats | None
) -> Flags:
    """Flag the objects within R200 of a greater one, or with one within their own. Collective."""
    within, around = meet(world, centers, np.nan_to_num(r200), standing, period)
    return meets_greater(within, standing) | meets_greater(around, standing)


def sum_within(
    world: World,
    centers: Floats,
    radii: Floats,
    standing: Standing,
    values: Floats,
    period: Floats | None,
) -> Floats:
    """Sum the values of the lesser objects within each one's radius. Collective."""
    within, _ = meet(world, centers, radii, Ranked(standing, values), period)
    within = within[standing[within.rows] > within.others.standing]
    order = np.argsort(within.others.values)  # so that they add up alike on any number of ranks
    sums = np.bincount(within.rows[order], within.others.values[order], len(centers))
    return sums.astype(np.float64)
