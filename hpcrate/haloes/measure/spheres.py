"""Sums the particles within spheres, and moves spheres to the centres of haloes.

A ``MassSampler`` takes spheres that all ranks know, and a ``SphereRouter`` each rank's own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from hpcrate.base.arrays import Floats, Integers
from hpcrate.haloes.measure.sizes import MassProfile
from hpcrate.kernels.sectors import centroid_sums, sphere_counts
from hpcrate.kernels.spheres import SphereSums, shell_contents, shell_edges, sphere_contents
from hpcrate.kernels.tree import Tree
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.parallel.world import World

# From some spheres' centres and radii to the number of particles in each, and their mean position.
Centroids = Callable[[Floats, Floats], tuple[Floats, Floats]]

_SHRINK_FACTOR = 0.9  # by which a sphere's radius falls at each step
_MOST_STEPS = 400  # Only coincident particles take so many.
_START_MASS = 0.1  # of the halo's; from farther out the spheres could close on a subhalo
_LAST_SPHERE = (100, 1000)  # It holds 1% of a halo's particles, within these limits.
_FEWEST = 8  # in the last sphere of the smallest halo
_MOST_PASSES = 6  # of the shrinking spheres


@dataclass(frozen=True)
class MassSampler:
    """Measures the mass around points that all ranks know.

    A particle's mass is ``unit`` times its weight. The methods are collective.
    """

    world: World
    tree: Tree
    weights: Floats | None
    unit: float = 1.0

    @classmethod
    def of(cls, particles: ParticleSet) -> "MassSampler":
        tree = particles.tree
        return cls(particles.world, tree, tree.masses, particles.common_mass or 1.0)

    def contents(self, centers: Floats, radii: Floats) -> SphereSums:
        """Sum the particles within each sphere."""
        local = sphere_contents(self.tree, self.weights, centers, radii)
        sums = np.column_stack([local.counts, local.masses, local.moments])
        sums = self.world.sum(sums) if len(centers) else sums
        return SphereSums(sums[:, 0], self.unit * sums[:, 1], self.unit * sums[:, 2:])

    def lopsidedness(self, center: Floats, radii: Floats) -> tuple[Floats, Floats]:
        """Return the offset of each sphere's centre of mass over its radius, and its count."""
        found = self.contents(np.tile(center, (len(radii), 1)), radii)
        offsets = np.linalg.norm(found.moments, axis=1) / np.maximum(found.masses, 1e-300)
        return offsets / radii, found.counts

    def profiles(
        self, centers: Floats, reach: Floats | float, doublings: int = 24
    ) -> list[MassProfile]:
        """Return the mass profile around each centre, from ``reach`` / 2^doublings to ``reach``."""
        reaches = np.broadcast_to(reach, len(centers))
        shells = shell_contents(self.tree, self.weights, centers, reaches, doublings)
        counts, masses = np.cumsum(self.world.sum(shells), axis=2)
        edges = shell_edges(doublings)
        return [
            MassProfile(outer_radius * edges, counts_within, self.unit * masses_within)
            for outer_radius, counts_within, masses_within in zip(
                reaches, counts, masses, strict=True
            )
        ]

    def shrink(self, centers: Floats, radii: Floats, fewest: Floats | float) -> Floats:
        """Return the centres that shrinking spheres converge on."""
        return shrink_spheres(self.centroids, centers, radii, fewest)

    def centroids(self, centers: Floats, radii: Floats) -> tuple[Floats, Floats]:
        found = self.contents(centers, radii)
        shifts = found.moments / np.where(found.masses > 0, found.masses, 1)[:, None]
        return found.counts, centers + shifts


def profile_around(particles: ParticleSet, center: Floats) -> MassProfile:
    """Return the mass profile of all the particles around ``center``. Collective."""
    reach = reach_from(particles, center)
    (profile,) = MassSampler.of(particles).profiles(center[None], reach, doublings=40)
    return profile


def reach_from(particles: ParticleSet, center: Floats) -> float:
    """Return a radius around ``center`` that holds all the particles."""
    extent, period = particles.extent, particles.tree.period
    farthest = np.maximum(extent.hi - center, center - extent.lo) if period is None else period / 2
    return 1.01 * float(np.linalg.norm(farthest))


def largest_radius(particles: ParticleSet) -> float:
    """Return the radius of the largest sphere that is worth counting in. Collective."""
    if (period := particles.tree.period) is not None:
        return float(period.min() / 2)
    return 2 * float(np.linalg.norm(particles.extent.size))


def count_and_center(router: SphereRouter, centers: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """Return the number of particles in each sphere, and their mean position. Collective."""
    sums = router.combine(partial(centroid_sums, router.particles.tree), centers, radii)
    counts = sums[:, 0]
    return counts, centers + sums[:, 1:] * (radii / np.maximum(counts, 1))[:, None]


def first_and_last_spheres(counts: Floats) -> tuple[Floats, Floats]:
    """Return the share of each halo's mass in its first sphere, and the count in its last."""
    fewest = np.clip(counts // 100, *_LAST_SPHERE)
    fewest = np.maximum(np.minimum(fewest, counts // 8), _FEWEST)  # A small halo cannot spare many.
    return np.clip(3 * fewest / np.maximum(counts, 1), _START_MASS, 1), fewest


def shrink_spheres(
    centroids: Centroids,
    centers: Floats,
    radii: Floats,
    fewest: Floats | float,
    router: SphereRouter | None = None,
) -> Floats:
    """Return the centres that shrinking spheres converge on (Power et al. 2003). Collective.

    Each sphere moves to its centre of mass and shrinks, for as long as it holds ``fewest``
    particles. All radii are powers of one factor, so nearby starts end at the very same point.
    ``router`` is needed if each rank has spheres of its own.
    """
    centers, fewest = centers.copy(), np.broadcast_to(fewest, len(centers))
    first_powers = np.floor(np.log(radii) / np.log(_SHRINK_FACTOR))
    moving = np.arange(len(centers))
    for step in range(_MOST_STEPS):
        counts, moved = centroids(centers[moving], _SHRINK_FACTOR ** (first_powers[moving] + step))
        is_full = counts >= fewest[moving]
        moving = moving[is_full]
        centers[moving] = moved[is_full]
        if router.was_idle if router else not len(moving):
            break
    return centers


def shift_spheres(
    centroids: Centroids, centers: Floats, radii: Floats, steps: int, at_rest: float
) -> tuple[Floats, Integers]:
    """Move spheres to their centres of mass, and also return the rows that still move. Collective.

    A sphere stops once it has shifted by less than the share ``at_rest`` of its radius.
    """
    centers, moving = centers.copy(), np.arange(len(centers))
    for _ in range(steps):
        _, moved = centroids(centers[moving], radii[moving])
        shifts, centers[moving] = moved - centers[moving], moved
        moving = moving[np.linalg.norm(shifts, axis=1) > at_rest * radii[moving]]
    return centers, moving


def count_spheres(router: SphereRouter, centers: Floats, radii: ArrayLike) -> Floats:
    """Count the particles in this rank's spheres. Centres and radii broadcast. Collective."""
    shape = np.broadcast_shapes(centers.shape[:-1], np.shape(radii))
    centers = np.broadcast_to(centers, (*shape, 3)).reshape(-1, 3).copy()
    radii = np.broadcast_to(radii, shape).flatten()
    return router.combine(partial(sphere_counts, router.particles.tree), centers, radii).reshape(
        shape
    )


def center_halo(
    sampler: MassSampler, center: Floats, size: float, density: float, reach: float
) -> Floats:
    """Centre a halo by shrinking spheres, repeated until the rough start no longer matters."""
    for _ in range(_MOST_PASSES):
        (profile,) = sampler.profiles(center[None], min(1.5 * size, reach))
        radius = profile.overdensity_radius(density) or size
        share, fewest = first_and_last_spheres(np.array(profile.count_within(radius)))
        start = profile.radius_holding(float(share) * profile.mass_within(radius))
        earlier = center
        (center,) = sampler.shrink(center[None], np.array([start]), fewest)
        if np.linalg.norm(center - earlier) < 1e-9 * radius:
            break
    return center
