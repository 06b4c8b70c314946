"""Finds the plane of a galaxy's disk, and the density of dark matter on the solar circle.

That density is the mean over a ball, which is flattened towards the plane for as long as the whole
circle shows that the density there is higher.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import nearest_image
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.files.text import format_point
from hpcrate.haloes.fitting.host_fit import host_shape
from hpcrate.haloes.measure.host import MeasuredHalo
from hpcrate.haloes.measure.shape import principal_axes
from hpcrate.haloes.measure.spheres import MassSampler
from hpcrate.kernels.sectors import SECTORS, sector_sums
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.world import World
from hpcrate.snapshots.facts import facts_of
from hpcrate.snapshots.reader import STARS
from hpcrate.snapshots.source import Source

# The disk's particle type in an isolated galaxy; in a cosmological run it is coarse dark matter.
_GADGET_DISK = 2
_REACH = 1.5  # stars count out to so many times the Sun's distance
_FEWEST_STARS = 20
_LEAST_ORDER = 0.15  # |Σ L| over Σ |L|; a cold disk has 1
_SIGMAS = 4  # by which the stars' spin must exceed that of random orbits

_WANTED, _FEWEST = 2500, 10  # particles in a ball
# A ball's greatest radius over the Sun's distance; the halo's curvature then adds about 1%.
_WIDEST = 0.5
# The offset of a ball's centre of mass, over its radius, once a third of it is empty.
_LOPSIDED = 0.27
_PROBE = 0.35  # the relative radius of a small ball that probes the emptier side
_EMPTY = 0.05  # that probe is empty if it holds less than this share of what its volume should
_FLATTENINGS = (1, 1 / 2, 1 / 4, 1 / 8)  # the axis ratios that are tried
_BEYOND_CHANCE = 3  # standard deviations
_MEDIAN_NOISE = 1.14  # the noise of a median over that of a mean, which one clump would sway
_NOTABLE_RISE = 0.04  # the least relative rise of the density that justifies a flatter ball
CIRCLE_PLACES = 6  # so many of the widest balls just touch around the circle


@dataclass(frozen=True)
class Axis:
    direction: Floats
    origin: str


def find_axis(
    particles: ParticleSet,
    source: Source,
    center: Floats,
    host: MeasuredHalo | None,
    distance: float,
    reporter: Reporter,
) -> Axis:
    """Return the stars' spin axis or, with a warning, the halo's minor axis. Collective."""
    spin = _spin_of_stars(particles.world, source, center, _REACH * distance)
    if isinstance(spin, Axis):
        return spin
    host = host or MeasuredHalo.around(center, particles, source)
    semi_axes, (_, _, direction) = principal_axes(host_shape(host, particles, facts_of(source)))
    flattening = semi_axes[2] / semi_axes[0]
    reporter.warn(
        f"{spin}, so the halo's minor axis (c/a = {flattening:.2f}) stands in for the disk's. "
        "--disk-axis gives another."
    )
    return Axis(direction, "the halo's minor axis")


def _spin_of_stars(world: World, source: Source, center: Floats, radius: float) -> Axis | str:
    """Return the spin axis of the stars within ``radius``, or the reason why there is none."""
    types = [STARS] if STARS in source.header.counts else []
    if _GADGET_DISK in source.types_left_out and not source.header.is_cosmological:
        types.append(_GADGET_DISK)
    if not types:
        return "The snapshot has no stars"
    stars = replace(source, types=tuple(types))
    positions, masses, velocities = stars.read_as_they_are(world)
    if velocities is None or positions is None or masses is None:
        return "The stars have no velocities"
    offsets = positions - center
    offsets = offsets if source.period is None else nearest_image(offsets, source.period)
    near = (np.linalg.norm(offsets, axis=1) < radius) & (masses > 0)
    near &= np.isfinite(velocities).all(axis=1)
    offsets, masses, velocities = offsets[near], masses[near], velocities[near]
    sums = world.sum([len(masses), masses.sum(), *(masses @ velocities)])
    if (count := int(sums[0])) < _FEWEST_STARS:
        return f"Only {count} stars lie within {radius:.3g} kpc of the centre"
    spins = masses[:, None] * np.cross(offsets, velocities - sums[2:] / sums[1])
    sizes = np.linalg.norm(spins, axis=1)
    sums = world.sum([sizes.sum(), sizes @ sizes, *spins.sum(axis=0)])
    total, noise, spin = sums[0], math.sqrt(sums[1] / 3), sums[2:]
    size = float(np.linalg.norm(spin))
    if not size > max(_LEAST_ORDER * total, _SIGMAS * noise):
        return "The stars hardly rotate"
    return Axis(np.round(spin / size, 9), f"the spin of {count:,} stars within {radius:.3g} kpc")


@dataclass(frozen=True)
class SolarDensity:
    densities: Floats  # in Msun / kpc³
    errors: Floats
    radii: Floats  # in the plane
    flattening: float
    typical: float  # the median around the circle
    error_of_mean: float  # over the places, relative to that mean

    @classmethod
    def measure(
        cls, sampler: MassSampler, places: Floats, circle: Floats, axis: Floats, distance: float
    ) -> "SolarDensity":
        """Measure the density at ``places``. Collective.

        The flattening is chosen on ``circle``, which has ``CIRCLE_PLACES`` evenly spaced places.
        """
        profiles = sampler.profiles(
            np.concatenate([places, circle]), _WIDEST * distance, doublings=8
        )
        both = [profile.radius_of_count(_WANTED) for profile in profiles]
        radii, circle_radii = np.split(both, [len(places)])
        _check_inside(sampler, places, radii)
        trials = [
            _measure_in_spheroids(sampler, circle, circle_radii, axis, flattening)
            for flattening in _FLATTENINGS
        ]
        chosen = _thinnest_needed(trials)
        found = _measure_in_spheroids(sampler, places, radii, axis, _FLATTENINGS[chosen])
        if found.counts.min() < _FEWEST:
            chosen, found = 0, _measure_in_spheroids(sampler, places, radii, axis, 1)
        errors = found.densities / np.sqrt(found.counts)
        typical = float(np.median(trials[chosen].densities))
        variance = errors @ _correlations(places, radii) @ errors
        error_of_mean = float(np.sqrt(variance) / found.densities.sum())
        return cls(found.densities, errors, radii, _FLATTENINGS[chosen], typical, error_of_mean)

    @property
    def is_thinnest(self) -> bool:
        return self.flattening == _FLATTENINGS[-1]


@dataclass(frozen=True)
class _Measurement:
    densities: Floats
    counts: Floats


def _correlations(places: Floats, radii: Floats) -> Floats:
    """Return the correlation of the counts in each pair of balls, from the volume that they share.

    Flattening them all towards the plane of their centres changes nothing.
    """
    first, second = radii[:, None], radii[None, :]
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    total, difference = first + second, np.abs(first - second)
    # The formula of a lens also holds where one ball just lies within the other, or just touches.
    apart = np.clip(apart, np.maximum(difference, 1e-9 * total), total)
    lens = (total - apart) ** 2 * (apart**2 + 2 * apart * total - 3 * difference**2) / (16 * apart)
    return lens / (first * second) ** 1.5


def _measure_in_spheroids(
    sampler: MassSampler, places: Floats, radii: Floats, axis: Floats, flattening: float
) -> _Measurement:
    """Measure the mean density in spheroids of equatorial ``radii``, flattened along ``axis``."""
    along, shrinking = np.outer(axis, axis), flattening ** (1 / 3)
    shape_matrix = shrinking * (np.eye(3) - along + along / flattening)
    shape_matrices = np.broadcast_to(shape_matrix, (len(places), 3, 3))
    local = sector_sums(
        sampler.tree, sampler.weights, places, shrinking * radii, shape_matrices, shells=1
    )
    sums = sampler.world.sum(local[:, 0])
    masses = sampler.unit * sums[:, :SECTORS].sum(axis=1)
    return _Measurement(masses / (UNIT_BALL * flattening * radii**3), sums[:, SECTORS])


def _thinnest_needed(trials: list[_Measurement]) -> int:
    """Return the index of the first trial whose density no thinner one significantly exceeds."""

    def exceeds(thinner: _Measurement, thicker: _Measurement) -> bool:
        inner, outer = thinner.counts.sum(), thicker.counts.sum()
        if inner < _FEWEST * CIRCLE_PLACES:
            return False
        noise = _MEDIAN_NOISE * np.sqrt(1 / inner - 1 / outer)  # of nested counts
        rise = np.median(thinner.densities / np.maximum(thicker.densities, 1e-300)) - 1
        return bool(rise > max(_BEYOND_CHANCE * noise, _NOTABLE_RISE))

    return next(
        number
        for number, trial in enumerate(trials)
        if not any(exceeds(thinner, trial) for thinner in trials[number + 1 :])
    )


def _check_inside(sampler: MassSampler, places: Floats, radii: Floats) -> None:
    """Raise if a place has too few particles around it, or lies at their edge.

    At an edge a ball is lopsided, and one side is empty. A clump makes a ball lopsided too, but
    leaves its other side full.
    """
    found = sampler.contents(places, radii)
    moments = np.maximum(np.linalg.norm(found.moments, axis=1), 1e-300)
    shifts = moments / np.maximum(found.masses, 1e-300) / radii
    is_lopsided = shifts > _LOPSIDED + 1.5 / np.sqrt(np.maximum(found.counts, 1))
    away = -found.moments / moments[:, None] * radii[:, None]
    probed = sampler.contents(places + (1 - _PROBE) * away, _PROBE * radii).counts
    at_an_edge = is_lopsided & (probed <= _EMPTY * _PROBE**3 * found.counts)
    for place, radius, count, ends in zip(places, radii, found.counts, at_an_edge, strict=True):
        if count < _FEWEST or ends:
            finding = f"only {count:.0f} lie" if count < _FEWEST else "they end"
            raise HpcrateError(
                f"the Sun at {format_point(place)} is outside the particles, or they are too "
                f"sparse there: {finding} within {radius:.3g} kpc of it; check --sun, which "
                "is physical, and --center"
            )
