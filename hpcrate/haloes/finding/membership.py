"""Finds each clump's parent, and the mass that is its own.

The host's passing particles are left out by their speed. That test is a cheap one: the potential
is that of the subhalo's own spherical shells.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Flags, Floats, Integers, settled
from hpcrate.base.rows import Rows
from hpcrate.base.space import separations
from hpcrate.base.units import LIGHT_SPEED, G
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.haloes.finding.candidates import GROUP_REACH, Candidates
from hpcrate.haloes.finding.clump_profiles import NO_PARENT
from hpcrate.haloes.measure.host import MeasuredHalo
from hpcrate.haloes.measure.neighbours import Meetings, Ranked, Standing, meet, standing_of
from hpcrate.haloes.measure.shells import BINS_PER_DOUBLING, radius_of
from hpcrate.haloes.measure.sizes import SizedHaloes, Sizes, circular_peaks
from hpcrate.kernels.sectors import bound_sums
from hpcrate.parallel.lists import look_up, places_in_order, sums_by_key
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.parallel.world import World
from hpcrate.snapshots.facts import Facts

_MOSTLY_FOREIGN = 2  # An object with so many times its bound or listed particles is blended.
_FEWEST_BOUND = 10  # Fewer have no size to measure: the object is a fragment, or there by chance.

_SHELLS = 7 * BINS_PER_DOUBLING
_PASSES = 4  # after the first, which takes every particle
_CORE_SHARE, _FEWEST_IN_CORE = 0.1, 10  # The innermost particles give the subhalo's velocity.
_BATCH = 1 << 12


@dataclass(frozen=True)
class Membership(Rows):
    """Holds a row for each of this rank's clumps."""

    has_parent: Flags
    parents: NDArray[Any]  # the id of the field halo; NO_PARENT if that has no row
    sizes: Sizes  # without what is not the clump's own
    is_blended: Flags  # It runs into a greater neighbour, and its fit may hold some of that mass.

    def sum_over_subhaloes(self, world: World, ids: NDArray[Any], values: Floats) -> Floats:
        """Return each field halo's sum of its subhaloes' values; NaN for the others. Collective."""
        parents = self.parents[self.has_parent]
        if ids.dtype != parents.dtype or ids.dtype == object:
            ids, parents = ids.astype(str), parents.astype(str)
        sums = sums_by_key(world, parents, values[self.has_parent], ids)
        return np.where(self.has_parent, np.nan, sums)


def find_membership(
    router: SphereRouter,
    candidates: Candidates,
    haloes: SizedHaloes,
    has_row: Flags,
    facts: Facts,
    host: MeasuredHalo | None,
) -> Membership:
    """Find each object's parent and own size. ``has_row`` flags the table's. Collective."""
    has_parent, parents = find_parentage(router, candidates, haloes, has_row, host)
    sizes = haloes.sizes[np.arange(len(haloes))]
    sizes.m200[has_parent] = np.nan
    is_blended = haloes.is_subhalo & candidates.profiles.is_cut
    if router.particles.rough_velocities is not None:
        rows = np.flatnonzero(has_parent | haloes.is_subhalo)
        bound = _bound_sizes(router, haloes[rows], facts.softening or 0)
        is_less = bound.counts < sizes.counts[rows]  # A cold background would pass as bound.
        is_unbound = bound.counts < _FEWEST_BOUND
        is_blended[rows[is_less & is_unbound]] = True
        is_less &= ~is_unbound
        for name in ("counts", "peak_mass_over_r", "rmax"):
            getattr(sizes, name)[rows[is_less]] = getattr(bound, name)[is_less]
    if listed := candidates.listed:
        is_swollen = (sizes.counts > _MOSTLY_FOREIGN * listed.particles) & (listed.particles > 0)
        sizes.counts[is_swollen] = listed.particles[is_swollen]
    is_blended |= haloes.sizes.counts > _MOSTLY_FOREIGN * sizes.counts
    return Membership(has_parent, parents, sizes, is_blended)


def standing_as_parents(candidates: Candidates, haloes: SizedHaloes) -> Standing:
    """Rank the objects by mass, with those that have no R200 below all that have one."""
    masses = np.maximum(candidates.profiles.masses, candidates.profiles.particle_masses)
    has_r200 = np.isfinite(haloes.sizes.m200)
    return standing_of(candidates.centers, np.where(has_r200, masses, -1 / masses))


def find_parentage(
    router: SphereRouter,
    candidates: Candidates,
    haloes: SizedHaloes,
    has_row: Flags,
    host: MeasuredHalo | None,
) -> tuple[Flags, NDArray[Any]]:
    """Flag the subhaloes, and return their parents as ``Membership`` has them. Collective."""
    world, period = router.particles.world, router.particles.tree.period
    numbers = places_in_order(world, list(candidates.centers.T))
    reaches = np.where(np.isfinite(haloes.sizes.m200), GROUP_REACH, 1) * haloes.sizes.radii
    standing = standing_as_parents(candidates, haloes)
    tops = _find_parents(world, haloes.centers, reaches, standing, numbers, period)
    is_hosts = np.zeros(len(haloes), bool)
    if host is not None:
        distances = separations(haloes.centers, host.center, period)
        is_lesser = haloes.is_subhalo | (haloes.sizes.radii < host.radius)
        is_hosts = is_lesser & (distances < GROUP_REACH * host.radius)

    ids = candidates.ids if candidates.ids.dtype.kind == "i" else candidates.ids.astype(object)
    names = np.where(has_row & ~is_hosts, ids, NO_PARENT)
    parents = look_up(world, numbers, names, np.where(tops == NO_PARENT, numbers, tops))
    has_parent = (tops != NO_PARENT) | is_hosts
    if candidates.parents is None:
        return has_parent, parents
    # A catalogue knows its own groups, but no field halo lies within another's R200.
    is_named = np.asarray(candidates.parents != NO_PARENT, bool)
    has_parent = is_named | (has_parent & haloes.is_subhalo)
    return has_parent, np.where(is_named, candidates.parents, parents)


def _find_parents(
    world: World,
    centers: Floats,
    reaches: Floats,
    standing: Standing,
    numbers: Integers,
    period: Floats | None,
) -> Integers:
    """Return the number of the field halo that each object belongs to, or NO_PARENT. Collective.

    An object belongs to the greatest one that reaches it, or that it reaches, and so to that one's
    parent. ``numbers`` are distinct and not negative.
    """
    pairs = Meetings.concatenate(meet(world, centers, reaches, Ranked(standing, numbers), period))
    pairs = pairs[pairs.others.standing > standing[pairs.rows]]
    greater = pairs.others.standing
    pairs = pairs[np.lexsort([greater.tiebreaks, greater.sizes, pairs.rows])]
    pairs = pairs[np.diff(pairs.rows, append=-1) != 0]
    tops = numbers.copy()
    tops[pairs.rows] = pairs.others.values
    while True:
        higher = look_up(world, numbers, tops, tops)
        if not world.sum(np.count_nonzero(higher != tops)):
            return np.where(tops == numbers, NO_PARENT, tops)
        tops = higher


def _bound_sizes(router: SphereRouter, haloes: SizedHaloes, softening: float) -> Sizes:
    """Return the sizes of the haloes' bound particles, within their present radii. Collective."""
    tree, all_velocities = router.particles.tree, router.particles.rough_velocities
    assert all_velocities is not None
    summer = partial(bound_sums, tree, tree.masses, all_velocities)
    sizes = haloes.sizes[np.arange(len(haloes))]
    for part in router.particles.world.batches(len(haloes), _BATCH):
        some, limits = haloes[part], haloes.sizes.radii[part]
        edges = limits[:, None] * radius_of(np.arange(1 - _SHELLS, 1))
        background = some.backgrounds[:, None] * np.diff(UNIT_BALL * edges**3, axis=1, prepend=0)
        velocities, escape2 = np.zeros((len(some), 3)), np.full(edges.shape, LIGHT_SPEED**2)
        vmax = np.sqrt(G * some.sizes.peak_mass_over_r)
        for _ in range(1 + _PASSES):
            sums = router.combine(summer, some.centers, limits, velocities, escape2, vmax)
            counts = np.cumsum(sums[:, :, 0], axis=1)
            masses = settled(sums[:, :, 1]) * (router.particles.common_mass or 1)
            velocities = velocities + _core_velocities(counts, sums[:, :, 2:], some.sizes.counts)
            escape2 = _escape_speeds2(edges, np.maximum(masses - background, 0), softening)
            background = np.zeros_like(background)  # From now on, the speeds leave it out.
        peaks = circular_peaks(edges, counts, np.cumsum(masses, axis=1), limits * 1.001)
        sizes[part] = Sizes(limits, some.sizes.m200, counts[:, -1], *peaks)
    return sizes


def _core_velocities(counts: Floats, velocity_sums: Floats, sizes: Floats) -> Floats:
    wanted = np.maximum(_CORE_SHARE * np.minimum(sizes, counts[:, -1]), _FEWEST_IN_CORE)
    rows = np.arange(len(counts))
    last = np.minimum((counts < wanted[:, None]).sum(axis=1), _SHELLS - 1)
    return np.cumsum(velocity_sums, axis=1)[rows, last] / np.maximum(counts[rows, last, None], 1)


def _escape_speeds2(edges: Floats, masses: Floats, softening: float) -> Floats:
    """Return the square of the escape speed from the middle of each shell."""
    distances = np.hypot(edges * radius_of(-0.5), softening)
    outside = np.cumsum((masses / distances)[:, ::-1], axis=1)[:, ::-1] - masses / distances
    return 2 * G * (np.cumsum(masses, axis=1) / distances + outside)
