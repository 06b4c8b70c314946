"""Finds the halo that the user or a catalogue names, by a place or by its rank in mass."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError, NoHaloError
from hpcrate.base.space import Sphere, separations, wrap
from hpcrate.catalogues.catalogue import Catalogue
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.files.text import format_point
from hpcrate.haloes.finding.candidates import GROUP_REACH
from hpcrate.haloes.finding.membership import find_parentage
from hpcrate.haloes.finding.survey import boundary_density, hosts_reach, surroundings, survey_haloes
from hpcrate.haloes.fitting.damage import CONVERGED_BEYOND
from hpcrate.haloes.fitting.fit import FEWEST_CONVERGED
from hpcrate.haloes.measure.sizes import MassProfile, SizedHaloes, Sizes, significance
from hpcrate.haloes.measure.spheres import (
    MassSampler,
    center_halo,
    largest_radius,
    profile_around,
    reach_from,
)
from hpcrate.parallel.lists import on_all_ranks, places_in_order
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.snapshots.facts import Facts

_FIRST_SPHERES = (12, 25, 50, 100, 200, 400)  # particles, from which spheres shrink
_LAST_SHARE = 3 / 8  # of those, in the last sphere
_MOST_PASSES = 12
_PEAK_SIGMAS = 4  # by which a sphere must stand out, once it has moved to where it is fullest
_APART_SIGMAS = 3
_OFF_CENTER = 0.15  # of the radius that holds a tenth of a halo
_NEAR = 0.25  # of an object's radius, within which a place names it
_LOPSIDED = 0.1  # a sphere's centre of mass from its own centre, over its radius
_BESIDE = 0.1  # of a halo's radius. A peak so far from its centre is another object's.
_ON_THE_CENTER = 0.02  # of R200. So near a halo's centre, a place names none of its subhaloes.
# In a halo of fewer particles the spheres may close on any of several lumps, which changes the
# rate. Such a halo takes the centre that a survey gives it, so that both give one rate.
_LUMPY_BELOW = 10_000


@dataclass(frozen=True)
class NamedHalo:
    center: Floats
    as_subhalo: Sizes | None = None  # one row, if it is one


def nearest_peak(particles: ParticleSet, place: Floats) -> Floats:
    """Return the density peak nearest to ``place``. Collective.

    Small spheres come first, since one that holds more than the halo would leave it for a greater
    neighbour. Once a peak stands out, wider spheres count only for as long as they stay on it.
    """
    peak, found_within, period = place, None, particles.tree.period
    for count in np.unique(np.minimum(_FIRST_SPHERES, particles.total / 3)):
        center, profile = _climb(particles, place if found_within is None else peak, count)
        if found_within and separations(center[None], peak, period)[0] > found_within / 2:
            break
        peak, radius = center, profile.radius_of_count(count)
        if found_within is None and significance(profile, radius) > _PEAK_SIGMAS:
            found_within = radius
    return wrap(peak[None], period)[0]


def halo_at(
    particles: ParticleSet,
    facts: Facts,
    named: Floats,
    peak: Floats,
    catalogue: Catalogue | None,
    may_be_subhalo: bool,
) -> NamedHalo:
    """Return the halo at a named place, or else at its ``peak``. Collective."""
    profile, density = profile_around(particles, peak), boundary_density(particles, facts)
    size = density and profile.overdensity_radius(density)
    center, is_lumpy = peak, False
    if density and size:
        sampler = MassSampler.of(particles)
        middle = center_halo(sampler, peak, size, density, reach_from(particles, peak))
        (shift,) = separations(middle[None], peak, facts.period)
        if significance(profile, shift / 4) <= _APART_SIGMAS:  # Otherwise it is a peak of its own.
            center = wrap(middle[None], facts.period)[0]
        is_lumpy = facts.is_cosmological and profile.count_within(size) < _LUMPY_BELOW
        nearby_mass = profile.mass_within(hosts_reach(profile, density))
        has_no_host = profile.mass_within(size) > nearby_mass / 2
        if has_no_host:
            offsets, _ = sampler.lopsidedness(center, size / 2.0 ** np.arange(5))
            has_no_host = bool(np.all(offsets <= _LOPSIDED))
        is_named = separations(center[None], named, facts.period)[0] < _ON_THE_CENTER * size
        may_be_subhalo &= not (has_no_host and is_named)
    if may_be_subhalo and not facts.is_cosmological and _is_the_middle(particles, peak, profile):
        return NamedHalo(peak)
    if not (may_be_subhalo or is_lumpy):
        return NamedHalo(center)
    within = surroundings(particles, facts, peak, 0)
    catalogue = catalogue if may_be_subhalo else None
    places = named, peak, center
    found, has_parent, is_at_place = _surveyed(particles, facts, within, catalogue, places)
    if not len(found):
        return NamedHalo(center)
    (shift,) = separations(found.centers, center, facts.period)
    (from_peak,) = separations(found.centers, peak, facts.period)
    is_apart = significance(profile, from_peak / 4) > _APART_SIGMAS
    unresolved = 2 * CONVERGED_BEYOND * (facts.softening or 0)  # across a centre
    is_beside = is_apart and shift > max(_BESIDE * found.sizes.radii[0], unresolved)
    if may_be_subhalo and (not is_at_place or (is_beside and center is peak and not has_parent)):
        raise NoHaloError(
            f"the particles show no object of its own at {format_point(named)}, which belongs to "
            f"the halo at {format_point(found.centers[0])}; give that --center, or a catalogue "
            "that lists the object as a subhalo, with --clumps"
        )
    if may_be_subhalo and has_parent:
        return NamedHalo(found.centers[0], replace(found.sizes, m200=np.full(1, np.nan)))
    if catalogue and is_lumpy:
        found, _, is_at_place = _surveyed(particles, facts, within, None, places)
    is_another = may_be_subhalo and shift > _BESIDE * found.sizes.radii[:1].sum()
    return NamedHalo(found.centers[0] if is_at_place and (is_lumpy or is_another) else center)


def _is_the_middle(particles: ParticleSet, peak: Floats, profile: MassProfile) -> bool:
    """Tell whether a peak is that of all the particles, however dense a subhalo beside it is."""
    radius = profile.radius_holding(profile.masses[-1] / 2)
    middle, _ = _centroid(particles, peak, radius)
    return bool(np.linalg.norm(middle - peak) < _ON_THE_CENTER * radius)


def _surveyed(
    particles: ParticleSet,
    facts: Facts,
    within: Sphere | None,
    catalogue: Catalogue | None,
    places: Sequence[Floats],
) -> tuple[SizedHaloes, bool, bool]:
    """Return the object at the first of the places that has one, or else one around the first.

    Also say whether it has a parent, and whether it is at a place.
    """
    world, survey = particles.world, survey_haloes(particles, facts, within, catalogue)
    by_count = survey.candidates.profiles.radius_holding(FEWEST_CONVERGED)
    unresolved = np.maximum(by_count, CONVERGED_BEYOND * (facts.softening or 0))
    survey = survey.without(survey.in_greater_centers(particles, unresolved))
    router, haloes = SphereRouter.of(particles), survey.haloes
    has_parent, _ = find_parentage(router, survey.candidates, haloes, haloes.is_subhalo, None)
    for place, share in (*((place, _NEAR) for place in places), (places[0], GROUP_REACH)):
        is_there = survey.nearest(particles, place, share)
        if len(found := on_all_ranks(world, haloes[is_there])):
            break
    return found[:1], bool(world.concatenate(has_parent[is_there])[:1].any()), share == _NEAR


def middle_of_mass(
    particles: ParticleSet, peak: Floats, profile: MassProfile, size: float
) -> Floats | None:
    """Return the middle of a halo's inner tenth, if its densest peak lies beside it. Collective."""
    radius = profile.radius_holding(profile.mass_within(size) / 10)
    middle, count = _centroid(particles, peak, radius)
    is_beside = np.linalg.norm(middle - peak) > radius * (_OFF_CENTER + 3 / np.sqrt(count))
    return middle if is_beside else None


def central_peak(particles: ParticleSet, peak: Floats, size: float) -> Floats:
    """Return ``peak``, unless it is a dense subhalo beside the halo's own. Collective."""
    profile, period = profile_around(particles, peak), particles.tree.period
    if middle_of_mass(particles, peak, profile, size) is None:
        return peak
    middle, _ = _centroid(particles, peak, profile.radius_holding(profile.mass_within(size) / 2))
    other = nearest_peak(particles, middle)
    from_peak, from_other = separations(np.array([peak, other]), middle, period)
    (shift,) = separations(other[None], peak, period)
    is_a_peak = significance(profile_around(particles, other), shift / 4) > _PEAK_SIGMAS
    return other if is_a_peak and from_other < from_peak / 2 else peak


def _centroid(particles: ParticleSet, center: Floats, radius: float) -> tuple[Floats, float]:
    """Move a sphere to its centre of mass. Return that, and the number of its particles."""
    sampler = MassSampler.of(particles)
    for _ in range(3):
        found = sampler.contents(center[None], np.array(radius))
        center = center + found.moments[0] / found.masses[0]
    return center, float(found.counts[0])


def _climb(particles: ParticleSet, center: Floats, count: float) -> tuple[Floats, MassProfile]:
    """Shrink spheres of ``count`` particles until they rest. Return the place and its profile."""
    sampler, profile = MassSampler.of(particles), profile_around(particles, center)
    for _ in range(_MOST_PASSES):
        start, earlier = profile.radius_of_count(count), center
        (center,) = sampler.shrink(center[None], np.array([start]), max(_LAST_SHARE * count, 1))
        profile = profile_around(particles, center)
        if np.linalg.norm(center - earlier) < start / 50:
            break
    return center, profile


@dataclass(frozen=True)
class Ranking:
    """Counts the field haloes by M200, from 0 for the greatest. The methods are collective."""

    particles: ParticleSet
    facts: Facts
    density: float  # within R200
    own_masses: Floats  # of this rank's haloes, from the greatest
    own_centers: Floats
    count: int

    @classmethod
    def of(cls, particles: ParticleSet, facts: Facts) -> "Ranking":
        if (density := boundary_density(particles, facts)) is None:
            raise HpcrateError(
                "--group ranks haloes by M200, which needs units; add --length-unit and --mass-unit"
            )
        haloes = survey_haloes(particles, facts, None).haloes
        masses = np.nan_to_num(haloes.sizes.m200)
        rows = np.argsort(-masses, kind="stable")[: np.count_nonzero(masses)]
        count = int(particles.world.sum(len(rows)))
        return cls(particles, facts, density, masses[rows], haloes.centers[rows], count)

    @property
    def extremes(self) -> Floats:
        """Return the least and the greatest mass."""
        ends = self.particles.world.concatenate(np.r_[self.own_masses[:1], self.own_masses[-1:]])
        return np.array([ends.min(), ends.max()])

    def masses(self, least: float) -> Floats:
        """Return the masses down to ``least``, from the greatest."""
        masses = self.particles.world.concatenate(self.own_masses[self.own_masses >= least])
        return -np.sort(-masses)

    def require(self, number: int) -> None:
        if number >= self.count:
            raise HpcrateError(
                f"the snapshot has no --group {number}: of field haloes, which are counted from 0, "
                f"it has {self.count:,}; choose a lower one, or give a subhalo's --center"
            )

    def radius(self, number: int) -> float:
        return self._sphere(number)[1]

    def center(self, number: int) -> Floats:
        reach = largest_radius(self.particles)
        center = center_halo(
            MassSampler.of(self.particles), *self._sphere(number), self.density, reach
        )
        return wrap(center[None], self.facts.period)[0]

    def _sphere(self, number: int) -> tuple[Floats, float]:
        self.require(number)
        centers, masses = self.own_centers[: number + 1], self.own_masses[: number + 1]
        is_it = places_in_order(self.particles.world, [-masses, *centers.T[::-1]]) == number
        (center,), (mass,) = on_all_ranks(self.particles.world, (centers[is_it], masses[is_it]))
        return center, float(np.cbrt(mass / (UNIT_BALL * self.density)))


def nth_halo(particles: ParticleSet, facts: Facts, number: int) -> Floats:
    """Return the centre of halo ``number``, counted from 0 for the most massive. Collective."""
    if particles.whole:  # A suite has ranked all the haloes, and cut this excerpt around the one.
        return particles.whole.window.center
    return Ranking.of(particles, facts).center(number)
