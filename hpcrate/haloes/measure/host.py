"""Measures one halo without any model: its outline, and R200, M200, Vmax and rmax."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats, chunks, settled
from hpcrate.base.space import separations, wrap
from hpcrate.base.units import G
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.haloes.measure.sizes import (
    OVERDENSITY,
    MassProfile,
    Sizes,
    circular_peaks,
    on_common_grid,
    radius_and_m200,
)
from hpcrate.haloes.measure.spheres import MassSampler, profile_around, reach_from
from hpcrate.kernels.tree import Tree
from hpcrate.parallel.particles import ParticleSet
from hpcrate.snapshots.source import Source

_NEARLY_ALL = 0.99  # the share of the mass whose radius stands in for R200 if all else fails
_SWAYED_BY_SHELLS = 1000  # With fewer particles, R200 and rmax depend on where the shells end.
_FEWEST_OTHERS = 30  # particles, for a mass that is not noise
_PROFILE_DOUBLINGS = 30  # of the radius, between the profile's first shell and its last

_MOST_OF_THE_MASS = 0.9
# The particles are a single halo if they pass two tests within the half-mass radius.
_LEAST_CONTRAST = 4  # the peak's density over the mean density
_LARGEST_LOPSIDEDNESS = 0.25  # the peak's distance from the centre of mass, over that radius
_MASS_SHARES = (0.25, 0.5, 0.75, 0.9)
_FILLED_BOX = 0.25  # the half-mass radius over the side, which is 0.49 in a uniform box


@dataclass(frozen=True)
class MeasuredHalo:
    """Holds a halo's centre, size and peak circular velocity."""

    center: Floats
    sizes: Sizes  # one row, from the particles of every type
    dark: MassProfile  # the profile of the particle types in use
    others: MassProfile  # that of gas, stars and any other types
    has_units: bool
    is_subhalo: bool = False  # Its sizes are then its row's.

    @property
    def radius(self) -> float:
        """Return R200, or what stands in for it."""
        return float(self.sizes.radii[0])

    @property
    def m200(self) -> float | None:
        return None if np.isnan(self.sizes.m200[0]) else float(self.sizes.m200[0])

    @property
    def vmax(self) -> float | None:
        return math.sqrt(G * self.sizes.peak_mass_over_r[0]) if self.has_units else None

    @property
    def rmax(self) -> float:
        return float(self.sizes.rmax[0])

    @property
    def r200(self) -> float | None:
        return None if self.m200 is None else self.radius

    def other_masses_within(self, radii: Floats) -> Floats:
        """Return the mass of the other types. Within their innermost particles, it goes as r²."""
        others = self.others
        least = others.radius_of_count(_FEWEST_OTHERS)
        masses = np.interp(np.maximum(radii, least), others.radii, others.masses)
        return masses * np.minimum(radii / least, 1) ** 2

    @classmethod
    def around(cls, center: Floats, particles: ParticleSet, source: Source) -> "MeasuredHalo":
        """Measure the halo at ``center``, from the particles of every type. Collective."""
        sampler, reach = MassSampler.of(particles), float(settled(reach_from(particles, center)))
        (dark,) = sampler.profiles(center[None], reach, _PROFILE_DOUBLINGS)
        if dark.count_within(_boundary(dark, particles, source)[0]) < _SWAYED_BY_SHELLS:
            reach = float(on_common_grid(np.array(reach)))
            (dark,) = sampler.profiles(center[None], reach, _PROFILE_DOUBLINGS)
        others = MassProfile(dark.radii, 0 * dark.counts, 0 * dark.masses)
        for _, of_type in left_out_types(particles, source):
            others += of_type.profiles(center[None], reach, _PROFILE_DOUBLINGS)[0]
        all_types = dark + others
        dark = MassProfile(dark.radii, dark.counts, settled(dark.masses))
        with_unread_gas = all_types.masses / source.header.read_share
        all_types = MassProfile(all_types.radii, all_types.counts, settled(with_unread_gas))
        radius, m200 = _boundary(all_types, particles, source)
        profile = all_types.radii[None], all_types.counts[None], all_types.masses[None]
        peaks = circular_peaks(*profile, np.array([radius]))
        radii, masses, counts = np.array([[radius], [m200 or np.nan], [dark.count_within(radius)]])
        sizes = Sizes(radii, masses, counts, *peaks)
        return cls(center, sizes, dark, others, source.has_units)


def _boundary(
    profile: MassProfile, particles: ParticleSet, source: Source
) -> tuple[float, float | None]:
    """Return R200 and M200, or a radius that stands in for R200 and None.

    The stand-in encloses 200 times the box's mean density or, failing that, nearly all the mass.
    """
    critical = source.critical_density
    if critical and (radius := profile.overdensity_radius(OVERDENSITY * critical)):
        return radius_and_m200(profile, radius)
    if (period := particles.tree.period) is not None:
        mean = float(settled(particles.snapshot_mass)) / period.prod()
        if radius := profile.overdensity_radius(OVERDENSITY * mean):
            return radius_and_m200(profile, radius)[0], None
    return profile.radius_holding(_NEARLY_ALL * profile.masses[-1]), None


def left_out_types(particles: ParticleSet, source: Source) -> Iterator[tuple[int, MassSampler]]:
    """Yield each particle type that is not in use, with a sampler of its mass.

    The types are read one at a time, and their particles stay on the ranks that read them.
    """
    world, period = particles.world, particles.tree.period
    for particle_type in source.types_left_out:
        positions, masses = source.read_left_out(world, particle_type)
        tree = Tree.build(wrap(positions, period), masses, period)
        yield particle_type, MassSampler(world, tree, tree.masses)


@dataclass(frozen=True)
class Outline:
    """Describes the particles roughly: their densest spot, and whether they form one halo."""

    peak: Floats  # the densest particle of the region
    profile: MassProfile  # of all particles, around it
    has_haloes: bool  # one, or a periodic box of them
    fills_box: bool  # The box is periodic, with matter throughout.

    @classmethod
    def of(cls, field: DensityField) -> "Outline":
        """Find the densest particle, and test whether all form one halo around it. Collective."""
        particles = field.particles
        density, peak = _densest(field)
        profile = profile_around(particles, peak)
        half_radius = profile.radius_holding(particles.total_mass / 2)
        half = MassSampler.of(particles).contents(peak[None], np.array(half_radius))
        offset = np.linalg.norm(half.moments[0]) / half.masses[0]
        is_peaked = density > _LEAST_CONTRAST * half.masses[0] / (UNIT_BALL * half_radius**3)
        is_centered = offset < _LARGEST_LOPSIDEDNESS * half_radius
        period = field.space.period
        fills_box = period is not None and half_radius > _FILLED_BOX * period.min()
        return cls(peak, profile, bool(is_peaked and is_centered), bool(fills_box))


def is_concentric(particles: ParticleSet, center: Floats, profile: MassProfile) -> bool:
    """Tell whether the particles lie evenly around a point, whose profile is given. Collective."""
    radii = np.array([profile.radius_holding(share * profile.masses[-1]) for share in _MASS_SHARES])
    offsets, counts = MassSampler.of(particles).lopsidedness(center, radii)
    return bool(np.all(offsets < _LARGEST_LOPSIDEDNESS + 1 / np.sqrt(counts)))


def mass_radius(profile: MassProfile) -> float:
    """Return the radius that holds 90% of the mass."""
    return profile.radius_holding(_MOST_OF_THE_MASS * profile.masses[-1])


def _densest(field: DensityField) -> tuple[float, Floats]:
    """Return the density and the position of the region's densest particle. Collective."""
    best = (0.0, 0.0, 0.0, 0.0)
    for part in chunks(len(field.density)):
        density = np.where(field.inside[part], field.density[part], 0)
        row = int(density.argmax())
        best = max(best, (density[row], *field.particles.positions[part.start + row]))
    highest, *position = max(field.world.allgather(best))
    return highest, np.array(position)


def nearest_faces(particles: ParticleSet, centers: Floats) -> Floats:
    """Return each centre's distance to where a cut-out ends. A box's own faces do not count."""
    extent, period = particles.extent, particles.tree.period
    gaps = np.minimum(extent.hi - centers, centers - extent.lo)
    if period is not None:
        gaps = np.where(extent.size > period / 2, period / 2, gaps)
    nearest = gaps.min(axis=1)
    if particles.whole is not None:
        window = particles.whole.window
        nearest = np.minimum(nearest, window.radius - separations(centers, window.center, period))
    return settled(nearest)
