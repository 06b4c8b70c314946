"""Finds clumps: peaks of the density that stand out in every direction, by more than chance.

A candidate is a particle denser than all around it. A sphere on it grows until, settled on its
centre of mass, it holds a significant excess over the shell around it, or until it reaches a
denser particle. It must also rise above its saddle, which rules out streams and sheets.
"""

from dataclasses import dataclass
from functools import partial
from statistics import NormalDist

import numpy as np

from hpcrate.base.arrays import Flags, Floats, Integers, chunks, scrambled, settled
from hpcrate.base.reporting import Reporter
from hpcrate.base.rows import Rows
from hpcrate.base.space import Space, nearest_image, separations, wrap
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.haloes.measure.host import MeasuredHalo
from hpcrate.haloes.measure.neighbours import Standing, lies_in_greater
from hpcrate.haloes.measure.shape import round_shapes
from hpcrate.haloes.measure.shells import (
    BINS_PER_DOUBLING,
    INNER_SHARE,
    bin_above,
    excess_significance,
    radius_of,
)
from hpcrate.haloes.measure.spheres import (
    MassSampler,
    count_and_center,
    count_spheres,
    largest_radius,
    shift_spheres,
)
from hpcrate.kernels.sectors import centroid_sums, reduced_inertia
from hpcrate.kernels.summits import Heights, Relief
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.parallel.world import World

# A candidate is the densest particle in a sphere that would hold so many at its density.
_NEIGHBOURHOOD = 48
_BATCH = 1 << 16
_GROWTH_BINS = BINS_PER_DOUBLING // 2  # the radial bins by which a sphere grows at each step
_STEPS_AHEAD = 6  # that are counted at once
# A sphere with such an excess is moved to its centre of mass and counted again.
_PROMISING_SIGMAS = 3.0
_FALSE_PEAKS = 0.05  # the number that chance may give in a whole smooth snapshot
_LEAST_RISE = 0.5  # a peak's height above its saddle, over its height above the shell around it
_SADDLE_DISTANCES = (1.3, 2.0)  # from a peak, in its radii, at which a saddle is sought
_SADDLE_SIGMAS = 2.5  # by which a peak must rise above its saddle
_SETTLING_STEPS = 5  # the moves of a sphere to its centre of mass
_AT_REST = 0.02  # of its radius: after a smaller move, a sphere stays
# A place from a catalogue needs less evidence than one that was searched for.
_KNOWN_PLACE_SIGMAS = 3.5
_LARGEST_OFFSET = 0.25  # of a sphere's centre of mass from the place, over its radius
_WIDEST_CHECK_BINS = 3 * BINS_PER_DOUBLING  # by which the sphere may grow

_SAMPLE_SIZE = 20_000  # particles, which are enough to show a second peak
PEAK_NEIGHBOURS = 10  # of the densities among which peaks are sought
_EQUAL_PEAK = 0.6
_MAJOR_PULL = 0.22  # an equal partner has 0.4 to 0.5
_LEAST_EXCESS_SHARE = 0.35  # of the mass around a second peak, that the host does not account for
_FAR_SIDE_SIGMAS = 5  # by which a second peak must exceed the host's far side
_MIDWAY_SIGMAS = 3  # by which it must exceed the point halfway to the host's centre


@dataclass(frozen=True)
class Peaks(Rows):
    """Holds the centres of density peaks, and the size at which each became significant."""

    centers: Floats
    radial_bins: Integers  # of the radius within which each stands out


def find_peaks(field: DensityField, searched: int | None = None) -> Peaks:
    """Find the region's peaks. Each rank gets those of its own particles. Collective.

    The threshold allows for chance among ``searched`` particles, by default the region's.
    """
    world, router = field.world, SphereRouter.of(field.particles)
    candidates, isolation = _candidates(field, router)
    threshold = _threshold(searched or int(world.sum(field.count)))
    found = [
        _grow(router, candidates[part], isolation[part], threshold)
        for part in world.batches(len(candidates), _BATCH)
    ]
    none = Peaks(np.empty((0, 3)), np.empty(0, np.int64))
    return _distinct(world, Peaks.concatenate([none, *found]), field.particles.tree.period)


def sit_on_peaks(router: SphereRouter, places: Peaks) -> Flags:
    """Flag the places on which some sphere holds a significant, centred excess. Collective."""
    sits = np.zeros(len(places), bool)
    for steps in range(0, _WIDEST_CHECK_BINS + 1, _GROWTH_BINS):
        open_rows = np.flatnonzero(~sits)
        centers = places.centers[open_rows]
        radii = np.minimum(
            radius_of(places.radial_bins[open_rows] + steps), largest_radius(router.particles) / 2
        )
        inner, middles = count_and_center(router, centers, radii)
        outer = count_spheres(router, centers, 2 * radii) - inner
        is_centered = np.linalg.norm(middles - centers, axis=1) < _LARGEST_OFFSET * radii
        sits[open_rows] = is_centered & (excess_significance(inner, outer) > _KNOWN_PLACE_SIGMAS)
    return sits


def _threshold(count: int) -> float:
    """Return the significance, in σ, that chance seldom reaches among ``count`` particles."""
    return -NormalDist().inv_cdf(_FALSE_PEAKS / max(count, 1e4))


def _candidates(field: DensityField, router: SphereRouter) -> tuple[Peaks, Floats]:
    """Return this rank's local density maxima, and each one's distance to a denser particle."""
    particles = field.particles
    unit = float(settled(field.rate / particles.total_mass))  # keeps heights within float32
    relief = Relief.of(particles.tree, (field.density / unit).astype(np.float32))

    def search_radius(rows: Integers | slice) -> Floats:
        density = relief.heights[rows].astype(np.float64) * unit
        return np.cbrt(_NEIGHBOURHOOD * particles.masses[rows] / (UNIT_BALL * density))

    kept, isolations = [np.empty(0, np.int64)], [np.empty(0)]
    for part in chunks(len(particles)):
        if field.inside[part].any():
            enough2 = np.where(field.inside[part], search_radius(part) ** 2, np.inf)
            isolation2 = relief.own_isolation2(part.start, enough2)
            rows = np.flatnonzero(isolation2 > enough2)
            kept.append(part.start + rows)
            isolations.append(isolation2[rows])
    rows, isolation2 = np.concatenate(kept), np.concatenate(isolations)

    def on_any_rank(origins: Floats, _: Floats, heights: Heights, bound2: Floats) -> Floats:
        return relief.isolation2(origins, heights, bound2)

    origins, radii = particles.positions[rows], search_radius(rows)
    if particles.world.size > 1:
        # A denser particle on another rank may be nearer than any on this one.
        reaches, heights = np.sqrt(isolation2), relief.heights[rows]
        isolation2 = router.combine(
            on_any_rank, origins, reaches, heights, isolation2, operation=np.minimum
        )
    alone = isolation2 > radii**2
    isolation = np.minimum(np.sqrt(isolation2[alone]), largest_radius(router.particles) / 2)
    return Peaks(origins[alone], bin_above(radii[alone]) - 1), isolation


def _grow(router: SphereRouter, candidates: Peaks, isolation: Floats, threshold: float) -> Peaks:
    """Grow a sphere on each candidate, and return those that become significant peaks.

    A sphere stops growing at ``isolation``, the distance to the nearest denser particle.
    """
    world, period = router.particles.world, router.particles.tree.period
    centers, radial_bins = candidates.centers.copy(), candidates.radial_bins.copy()
    growing, found = np.arange(len(candidates)), np.zeros(len(candidates), bool)
    # Two steps double the radius, so each count serves as an outer one and later as an inner one.
    steps = np.arange(_STEPS_AHEAD + 2)
    counts = np.full((len(candidates), len(steps)), np.nan)  # from each one's present step
    while world.sum(len(growing)):
        radii = radius_of(radial_bins[growing, None] + _GROWTH_BINS * steps)
        is_allowed = (radii < isolation[growing, None]) | (steps == 0)
        is_needed = is_allowed[:, np.maximum(steps - 2, 0)] & ((steps != 1) | is_allowed)
        is_needed &= np.isnan(counts) & ~_is_promising(counts).any(axis=1, keepdims=True)
        rows, columns = np.nonzero(is_needed)
        counts[rows, columns] = count_spheres(
            router, candidates.centers[growing[rows]], radii[rows, columns]
        )
        is_promising = _is_promising(counts)
        has_one, first = is_promising.any(axis=1), is_promising.argmax(axis=1)
        tested = growing[has_one]
        centers[tested], found[tested] = _examine(
            router, candidates.centers[tested], radii[has_one, first[has_one]], threshold
        )

        passed = np.where(has_one, first + 1, _STEPS_AHEAD)
        radial_bins[growing] += _GROWTH_BINS * (passed - found[growing])
        rows = np.flatnonzero(~found[growing] & is_allowed[np.arange(len(growing)), passed])
        padded = np.pad(counts[rows], ((0, 0), (0, _STEPS_AHEAD)), constant_values=np.nan)
        growing, counts = growing[rows], np.take_along_axis(padded, passed[rows, None] + steps, 1)
    return Peaks(wrap(centers[found], period), radial_bins[found])


def _is_promising(counts: Floats) -> Flags:
    """Flag the steps with an excess. ``counts`` has a column for each, with NaN if unknown."""
    inner, both = counts[:, :-2], counts[:, 2:]
    flags = inner > INNER_SHARE * both
    flags[flags] = excess_significance(inner[flags], (both - inner)[flags]) > _PROMISING_SIGMAS
    return flags


def _examine(
    router: SphereRouter, centers: Floats, radii: Floats, threshold: float
) -> tuple[Floats, Flags]:
    """Move each sphere to its centre of mass. Return the centres, and flag those that are peaks."""
    centroids = partial(count_and_center, router)
    centers, _ = shift_spheres(centroids, centers, radii, _SETTLING_STEPS, _AT_REST)
    inner, both = count_spheres(router, centers, [radii, 2 * radii])
    outer = both - inner
    is_peak = excess_significance(inner, outer) > threshold

    counts = inner[is_peak]
    backgrounds = outer[is_peak] * INNER_SHARE / (1 - INNER_SHARE)
    saddles = _saddles(router, centers[is_peak], radii[is_peak])
    noise = np.sqrt(counts + saddles)
    least_rise = np.maximum(_SADDLE_SIGMAS * noise, _LEAST_RISE * (counts - backgrounds))
    is_peak[is_peak] = counts - saddles > least_rise
    return centers, is_peak


def _saddles(router: SphereRouter, centers: Floats, radii: Floats) -> Floats:
    """Return the count in a sphere of the same radius at the highest saddle next to each peak.

    Three paths are tried. One leads towards the mass nearby, as on a greater peak's flank. Two
    follow the longest axis of the surrounding shell, as on a stream or a sheet.
    """
    tree = router.particles.tree

    def moments(centers: Floats, radii: Floats) -> Floats:
        tensors = reduced_inertia(tree, None, centers, 2 * radii, round_shapes(len(radii)), radii)
        return np.column_stack([tensors.reshape(-1, 9), centroid_sums(tree, centers, 3 * radii)])

    sums = router.combine(moments, centers, radii, reaches=3 * radii)
    _, axes = np.linalg.eigh(np.round(sums[:, :9].reshape(-1, 3, 3), 4))
    longest, uphill = axes[:, :, -1], sums[:, 10:]
    lengths = np.linalg.norm(uphill, axis=1, keepdims=True)
    uphill = np.divide(uphill, lengths, out=longest.copy(), where=lengths > 0)
    distances = np.multiply.outer(_SADDLE_DISTANCES, radii)[:, None, :, None]
    places = centers + distances * np.array([uphill, longest, -longest])
    return count_spheres(router, places, radii).min(axis=0).max(axis=0)


def _distinct(world: World, peaks: Peaks, period: Floats | None) -> Peaks:
    """Merge the candidates that settled on one peak, keeping the one with the smallest sphere.

    A second peak within twice that radius is no separate one, or the first would have failed the
    saddle test.
    """
    _, firsts = np.unique(
        np.column_stack([peaks.centers, peaks.radial_bins]), axis=0, return_index=True
    )
    peaks = peaks[np.sort(firsts)]
    # Two ranks may have settled on the very same point, and the higher then keeps it.
    tiebreaks = scrambled(np.ascontiguousarray(peaks.centers.T)) * (1 + world.rank * 2.0**-50)
    standing = Standing(-peaks.radial_bins.astype(np.float64), tiebreaks)
    radii = 2 * radius_of(peaks.radial_bins)
    return peaks[~lies_in_greater(world, peaks.centers, radii, standing, period)]


@dataclass(frozen=True)
class SecondPeak:
    """Describes a second density peak in a halo.

    It is compared with the host's centre in spheres whose radius is half their distance.
    """

    center: Floats
    strength: float  # its mass there over the host's
    pull: float  # how far towards it the centre of mass lies, within twice its distance

    @property
    def is_equal(self) -> bool:
        """Tell whether it is an equal partner, so that the halo has no single centre."""
        return self.strength > _EQUAL_PEAK and self.pull > _MAJOR_PULL


def strongest_second_peak(
    positions: Floats, masses: Floats, host: MeasuredHalo, period: Floats | None
) -> SecondPeak | None:
    """Return the strongest significant peak apart from the centre, among those of ``thin_halo``."""
    sample = ParticleSet.distribute(World(), positions, masses, period)
    field = DensityField.take(
        sample, Space.define(period, None, host.center), PEAK_NEIGHBOURS, Reporter()
    )
    peaks = find_peaks(field)
    peaks = peaks[np.lexsort(peaks.centers.T)]  # in one order on any number of ranks
    distances = separations(peaks.centers, host.center, period)
    apart = distances > radius_of(peaks.radial_bins)
    if not apart.any():
        return None
    centers, radii = peaks.centers[apart], distances[apart] / 2
    offsets = (
        centers - host.center if period is None else nearest_image(centers - host.center, period)
    )
    sampler = MassSampler.of(sample)
    # The spheres lie on the line through both. The far side shows what the host alone puts there.
    steps, sizes = np.array([[1, 0, -1, 1, 0.5], [1, 1, 1, 0.5, 0.5]])
    places = host.center + np.multiply.outer(steps, offsets)
    found = sampler.contents(places.reshape(-1, 3), np.outer(sizes, radii).ravel())
    peak_mass, host_mass, far_mass, _, _ = found.masses.reshape(len(steps), -1)
    peak, _, far, end, middle = found.counts.reshape(len(steps), -1)
    excess = settled(peak_mass) - settled(far_mass)
    is_real = excess > _LEAST_EXCESS_SHARE * peak_mass
    is_real &= peak - far > _FAR_SIDE_SIGMAS * np.sqrt(peak + far)
    is_real &= end - middle > _MIDWAY_SIGMAS * np.sqrt(end + middle)
    if not is_real.any():
        return None
    host_excess = np.maximum(host_mass - far_mass, excess / 2)
    strengths = np.where(is_real, excess / host_excess, 0)
    best = int(settled(strengths).argmax())
    around = sampler.contents(host.center[None], 4 * radii[best])
    pull = around.moments[0] @ offsets[best] / around.masses[0] / (2 * radii[best]) ** 2
    return SecondPeak(wrap(centers, period)[best], float(strengths[best]), float(pull))


def thin_halo(particles: ParticleSet, host: MeasuredHalo) -> tuple[Floats, Floats]:
    """Return the positions and masses of this rank's part of a sample in and around the halo."""
    share = min(_SAMPLE_SIZE / host.dark.count_within(host.radius), 1)
    period, kept = particles.tree.period, [np.empty(0, np.int64)]
    for part in chunks(len(particles)):
        rows = part.start + np.flatnonzero(scrambled(particles.tree.points[:, part]) < share)
        kept.append(
            rows[separations(particles.positions[rows], host.center, period) < 1.5 * host.radius]
        )
    rows = np.concatenate(kept)
    return particles.positions[rows], particles.masses[rows]
