"""Finds the main halo: that of the greatest M200 or, in a zoom, of the finest particles.

Nothing here refers to an axis or an origin, so the choice holds when the box is shifted or turned.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hpcrate.base.arrays import Floats, chunks, scrambled
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import separations, wrap
from hpcrate.estimators.elements import UNIT_BALL, sphere_volume
from hpcrate.files.text import format_point
from hpcrate.haloes.measure.host import left_out_types
from hpcrate.haloes.measure.neighbours import flag_rows
from hpcrate.haloes.measure.sizes import OVERDENSITY, MassProfile, radius_and_m200
from hpcrate.haloes.measure.spheres import MassSampler, center_halo
from hpcrate.kernels.spheres import points_within
from hpcrate.kernels.tree import Tree, Wanted
from hpcrate.parallel.lists import largest_rows, on_all_ranks
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.world import World
from hpcrate.snapshots.contamination import COARSE_TYPES, HEAVY
from hpcrate.snapshots.source import Source

_NEIGHBOURS = 32
_SMALLEST_COPY = 512  # particles
_GROWTH = 4  # each copy has so many times the particles of the one before
_REPEATED_COPY = 10_000  # So few particles are searched sooner on every rank than by all together.
_COPIES_WITH_PEAKS = 3
_DENSEST = 1024  # particles of each copy, among which its peaks are sought
_PEAKS_PER_COPY = 24
_SMALLEST_RADIUS2 = 1e-200  # for coincident particles

_FINALISTS = 8  # the most haloes that are measured with all the particles
_ROUGH_MASS = 0.7  # a finalist has this share of the greatest mass in the thinned copy
_SAME_MASS = 0.8  # a peak within a halo's radius that has this share of its mass may be its centre
_PURE = 0.9  # the share of a halo's dark matter that must be of the finest particles
_CLOSE_SECOND = 0.9  # another halo with this share of the main halo's mass earns a warning
_FEWEST_OF_A_LEVEL = 32  # particles of one mass, for them to count as a zoom's finest level


@dataclass(frozen=True)
class MainHalo:
    center: Floats
    radius: float | None = None  # R200, or what stands in for it
    m200: float | None = None  # of every type; None unless that radius is a true R200


@dataclass(frozen=True)
class _Copy:
    particles: ParticleSet
    share: float
    radius2: Floats  # to the last neighbour
    density: Floats


class _RoughSearch:
    """Locates the largest haloes, in thinned copies of the particles up to the mass ``heaviest``.

    With a fixed number of neighbours, thinning smooths the density over more mass, and only a halo
    of about that mass stays above a threshold. So the copies grow until some peaks do, and then
    twice more, to part each from its neighbours. Each particle draws a number from its position,
    and is in every copy whose share exceeds it. The methods are collective.
    """

    def __init__(self, particles: ParticleSet, heaviest: float) -> None:
        self._particles, self._copies = particles, list[_Copy]()
        self._draws = np.empty(len(particles), np.float32)
        for part in chunks(len(particles)):
            draws = 0.999 * scrambled(particles.tree.points[:, part])
            self._draws[part] = np.where(particles.masses[part] <= heaviest, draws, np.inf)
        self._total = int(particles.world.sum(np.count_nonzero(self._draws < 1)))

    def typical_density(self) -> float:
        """Return the density that three quarters of the particles exceed."""
        copy = self._copy(1)
        return float(np.quantile(copy.particles.world.concatenate(copy.density), 0.25))

    def above(self, threshold: float) -> tuple[Floats, MassSampler]:
        """Return the peaks that are denser than ``threshold``, and a sampler of the last copy."""
        starts: list[Floats] = []
        level = 0
        while len(starts) < _COPIES_WITH_PEAKS:
            copy = self._copy(level)
            if len(peaks := _local_maxima(copy, threshold)):
                starts.append(peaks)
            if copy.share == 1:
                break
            level += 1
        sample, spheres = (
            MassSampler.of(copy.particles),
            np.concatenate([np.empty((0, 4)), *starts]),
        )
        fewest = min(_NEIGHBOURS // 2, copy.particles.total // 2)
        centers = sample.shrink(spheres[:, :3], spheres[:, 3], fewest)
        return centers, replace(sample, unit=sample.unit / copy.share)

    def _copy(self, level: int) -> _Copy:
        while len(self._copies) <= level:
            size = _SMALLEST_COPY * _GROWTH ** len(self._copies)
            self._copies.append(self._thin(min(size / self._total, 1)))
        return self._copies[level]

    def _thin(self, share: float) -> _Copy:
        whole = thinned = self._particles
        if share < 1 or self._total < whole.total:
            rows = np.flatnonzero(self._draws < share)
            world, columns = whole.world, (whole.positions[rows], whole.masses[rows])
            if share < 1 and share * self._total <= _REPEATED_COPY:
                world, columns = World(), on_all_ranks(world, columns)
            thinned = ParticleSet.distribute(world, *columns, whole.tree.period)
        found = thinned.search(Wanted((min(_NEIGHBOURS, thinned.total - 1),), ("inner_mass",)))
        radius2 = np.maximum(found.distance2[0], _SMALLEST_RADIUS2)
        density = (found.sums["inner_mass"] / share) / sphere_volume(radius2)
        return _Copy(thinned, share, radius2, density)


def _local_maxima(copy: _Copy, threshold: float) -> Floats:
    """Return the particles that are the densest within a radius, as rows of x, y, z and radius."""
    rows = np.flatnonzero(copy.density >= threshold)
    rows = rows[np.argsort(-copy.density[rows])[:_DENSEST]]
    rows = rows[largest_rows(copy.particles.world, copy.density[rows], _DENSEST)]
    radii = 1.5 * np.sqrt(copy.radius2[rows])
    local = np.column_stack([copy.particles.positions[rows], radii, copy.density[rows]])
    table = copy.particles.world.concatenate(local)
    x, y, z, _, density = table.T
    spheres = table[np.lexsort([x, y, z, -density])[:_DENSEST], :4]
    tree = Tree.build(spheres[:, :3], period=copy.particles.tree.period)
    outer, inner = points_within(tree, spheres[:, :3], spheres[:, 3])
    return spheres[~flag_rows(len(spheres), outer[inner < outer])][:_PEAKS_PER_COPY]


@dataclass(frozen=True)
class _Candidate:
    center: Floats
    profile: MassProfile
    radius: float
    purity: float = 1.0

    @property
    def mass(self) -> float:
        return self.profile.mass_within(self.radius)


def find_main_halo(particles: ParticleSet, source: Source, reporter: Reporter) -> MainHalo:
    """Find the main halo's centre, radius and mass, with a warning if in doubt. Collective."""
    finest, period = finest_mass(particles), particles.tree.period
    search = _RoughSearch(particles, np.inf if finest is None else HEAVY * finest)
    everything = fine = MassSampler.of(particles)
    if finest is not None:
        masses = particles.masses
        fine = replace(everything, weights=np.where(masses <= HEAVY * finest, masses, 0))
        if period is None and not source.header.is_cosmological:
            reporter.warn(
                "The search for the main halo took this for a zoom run, and looked among the "
                "lightest particles alone. If the main halo is made of heavier ones, give "
                "--center X Y Z."
            )

    for density, is_critical in _thresholds(particles, source, search):
        # No halo is larger, even with as much mass again in the other types.
        reach = 1.3 * float(np.cbrt(particles.total_mass / (UNIT_BALL * density)))
        reach = reach if period is None else min(reach, period.min() / 2)
        if not (finalists := _shortlist(*search.above(density), density, reach)):
            continue
        centers = np.array(
            [center_halo(fine, x.center, x.radius, density, reach) for x in finalists]
        )
        left_out = left_out_types(particles, source) if is_critical else iter(())
        heavy = HEAVY * (finest or particles.total_mass / particles.total)
        if ranked := _rank(centers, everything, fine, left_out, heavy, density, reach):
            main, *others = ranked
            _warn_of_close_choice(main, others, period, reporter)
            radius, mass = radius_and_m200(main.profile, main.radius)
            m200 = mass / source.header.read_share if mass and is_critical else None
            return MainHalo(wrap(main.center[None], period)[0], radius, m200)
    reporter.warn(
        "The search for the centre found no halo, and took a dense spot. Give --center X Y Z."
    )
    return MainHalo(wrap(search.above(0)[0][:1], period)[0])


def finest_mass(particles: ParticleSet) -> float | None:
    """Return the mass of a zoom's finest particles, or None if this is no zoom.

    A zoom has many light particles of one mass, and others that are much heavier.
    """
    if particles.common_mass is not None:
        return None
    world, masses = particles.world, particles.masses
    lightest = float(world.min(masses.min(initial=np.inf)))
    local_alike = np.count_nonzero(masses <= 1.01 * lightest)
    local_light = np.count_nonzero(masses <= HEAVY * lightest)
    alike, light = world.sum([local_alike, local_light])
    is_a_level = alike >= max(light / 2, _FEWEST_OF_A_LEVEL)
    return lightest if is_a_level and light < particles.total else None


def _thresholds(
    particles: ParticleSet, source: Source, search: _RoughSearch
) -> Iterator[tuple[float, bool]]:
    """Yield the mean density within R200, flagged, and then stand-ins in case it bounds no halo."""
    if (critical := source.critical_density) is not None:
        yield OVERDENSITY * critical * source.header.read_share, True
    if (period := particles.tree.period) is not None:
        yield OVERDENSITY * particles.total_mass / period.prod(), False
    yield 3 * search.typical_density(), False


def _shortlist(
    peaks: Floats, sample: MassSampler, density: float, reach: float
) -> list[_Candidate]:
    """Return the most massive haloes, each centred on its main peak."""

    def inner_mass(peak: _Candidate) -> float:
        """Sum the mass at small radii, which tells a host from a subhalo of nearly its M200."""
        return sum(peak.profile.mass_within(greatest.radius / 2**step) for step in range(1, 4))

    remaining, period = [], sample.tree.period
    for center, profile in zip(peaks, sample.profiles(peaks, reach), strict=True):
        if radius := profile.overdensity_radius(density):
            remaining.append(_Candidate(center, profile, radius))
    remaining.sort(key=lambda peak: -peak.mass)
    haloes: list[_Candidate] = []
    while remaining and len(haloes) < _FINALISTS:
        greatest = remaining[0]
        if haloes and greatest.mass < _ROUGH_MASS * haloes[0].mass:
            break
        centers = np.array([peak.center for peak in remaining])
        within = separations(centers, greatest.center, period) < greatest.radius
        members = [peak for peak, inside in zip(remaining, within, strict=True) if inside]
        contenders = [peak for peak in members if peak.mass >= _SAME_MASS * greatest.mass]
        haloes.append(max(contenders, key=inner_mass))
        remaining = [peak for peak, inside in zip(remaining, within, strict=True) if not inside]
    return haloes


def _rank(
    centers: Floats,
    used: MassSampler,
    fine: MassSampler,
    left_out: Iterator[tuple[int, MassSampler]],
    heavy: float,
    density: float,
    reach: float,
) -> list[_Candidate]:
    """Sort the haloes by their mass in all types, but put the contaminated ones last."""

    def plus(profiles: list[MassProfile], more: MassSampler) -> list[MassProfile]:
        return [a + b for a, b in zip(profiles, more.profiles(centers, reach), strict=True)]

    all_types = dark = used.profiles(centers, reach)
    finest = dark if fine is used else fine.profiles(centers, reach)
    for particle_type, others in left_out:
        all_types = plus(all_types, others)
        if particle_type in COARSE_TYPES and others.weights is not None:
            coarse = np.where(others.weights > heavy, others.weights, 0)
            dark = plus(dark, replace(others, weights=coarse))
    haloes = []
    for center, profile, of_dark, of_finest in zip(centers, all_types, dark, finest, strict=True):
        if radius := profile.overdensity_radius(density):
            purity = of_finest.mass_within(radius) / (of_dark.mass_within(radius) or np.inf)
            haloes.append(_Candidate(center, profile, radius, purity))
    # The masses are rounded, so that the order of a sum over ranks cannot break a tie.
    return sorted(haloes, key=lambda halo: (halo.purity < _PURE, -float(f"{halo.mass:.9g}")))


def _warn_of_close_choice(
    main: _Candidate, others: list[_Candidate], period: Floats | None, reporter: Reporter
) -> None:
    for other in others:
        apart = separations(other.center[None], main.center, period)[0] > main.radius
        if apart and other.purity >= _PURE and other.mass > _CLOSE_SECOND * main.mass:
            place = format_point(wrap(other.center[None], period)[0])
            reporter.warn(
                f"The main halo was a close choice: the halo at --center {place} has "
                f"{other.mass / main.mass:.0%} of the mass of the one that it took."
            )
            break
