"""Pairs the objects of a list that lie within each other's radii, on whatever ranks they are."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Flags, Floats, Integers, extent_of, scrambled
from hpcrate.base.rows import Rows
from hpcrate.base.space import Box, nearest_image, wrap
from hpcrate.kernels.spheres import points_within
from hpcrate.kernels.tree import Tree
from hpcrate.parallel.decomposition import peers_with_boxes
from hpcrate.parallel.layout import Layout
from hpcrate.parallel.lists import Delivery
from hpcrate.parallel.spheres import plan_visits
from hpcrate.parallel.world import World

Traits = TypeVar("Traits", bound=Rows | NDArray[Any])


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
    within, around, senders = _pairs(world, centers, radii, traits, period)
    return Delivery.to(world, senders).send(within), around


def _pairs(
    world: World, centers: Floats, radii: Floats, traits: Traits, period: Floats | None
) -> tuple[Meetings[Traits], Meetings[Traits], Integers]:
    """Pair the local objects with the spheres of any rank that hold them.

    Return the pairs as a sphere's rank sees them, as this one does, and each sphere's rank.
    """
    centers = wrap(centers, period)
    spheres: _Spheres[Any] = _Spheres(np.arange(len(centers)), centers, radii, traits)
    ranks = np.full(len(centers), world.rank)
    if world.size > 1:
        peers, boxes, _ = peers_with_boxes(world, len(centers), Box(*extent_of(centers)))
        rows, outgoing = plan_visits(world, peers, boxes, centers, radii, period)
        incoming = world.swap_counts(outgoing)
        visitors = Delivery(Layout(world, rows, outgoing, incoming)).send(spheres)
        spheres = _Spheres.concatenate([spheres, visitors])
        ranks = np.append(ranks, np.repeat(np.arange(world.size), incoming))
    outer, inner = points_within(Tree.build(centers, period=period), spheres.centers, spheres.radii)
    outer, inner = outer[outer != inner], inner[outer != inner]
    offsets = centers[inner] - spheres.centers[outer]
    distances = np.linalg.norm(
        offsets if period is None else nearest_image(offsets, period), axis=1
    )
    within: Meetings[Any] = Meetings(spheres.rows[outer], traits[inner], distances)
    return within, Meetings(inner, spheres.traits[outer], distances), ranks[outer]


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
