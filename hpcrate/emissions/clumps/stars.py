"""The stellar mass of each clump, without the host's disk or halo that it sits on.

A galaxy is a peak of the stars that is sharper than any disk through it could make. It ends where
its contrast with the stars around has halved, or else at the clump's radius.
"""

from functools import partial

import numpy as np

from hpcrate.base.arrays import Flags, Floats, Integers, settled
from hpcrate.haloes.clumps import Clumps
from hpcrate.haloes.measure.shells import BINS_PER_DOUBLING, excess_significance, radius_of
from hpcrate.kernels.sectors import SECTORS, sector_sums, sphere_counts
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.parallel.world import World
from hpcrate.snapshots.reader import STARS
from hpcrate.snapshots.source import Source

_SHELLS = 9 * BINS_PER_DOUBLING  # out to twice the clump's radius
_RADII = radius_of(np.arange(1 - _SHELLS, 1))[:-BINS_PER_DOUBLING] * 2  # in the clump's radius
_OPPOSITE = np.arange(SECTORS) ^ 7  # The last three bits of a sector are the signs of its offset.
_LOPSIDED = 2  # A sector so much fuller than its opposite, and 3σ more, holds another galaxy.
_SHEET = 1.2  # The stars of a thin disk grow as r², and this leaves room for its curvature.
_SIGMAS = 3
_BATCH = 1 << 9


def stellar_masses(world: World, source: Source, clumps: Clumps) -> Floats | None:
    """Return a mass for each of this rank's clumps, or None without stars. Collective."""
    if STARS not in source.types_left_out:
        return None
    positions, masses = source.read_left_out(world, STARS)
    if not world.sum(len(masses)):
        return None
    stars = ParticleSet.distribute(world, positions, masses, source.period)
    del positions, masses
    radii = clumps.membership.sizes.radii
    return weigh_galaxies(stars, clumps.haloes.centers, radii, clumps.fits.convergence_radii)


def weigh_galaxies(stars: ParticleSet, centers: Floats, radii: Floats, cores: Floats) -> Floats:
    """Weigh the galaxy at each centre, which may lie off it within its ``cores``. Collective."""
    router, tree, masses = SphereRouter.of(stars), stars.tree, np.zeros(len(radii))
    lit = np.flatnonzero(router.combine(partial(sphere_counts, tree), centers, radii))
    summer = partial(sector_sums, tree, tree.masses, shells=_SHELLS)
    for part in stars.world.batches(len(lit), _BATCH):
        rows = lit[part]
        sums = router.combine(summer, centers[rows], 2 * radii[rows])
        shell_radii = 2 * radii[rows, None] * radius_of(np.arange(1 - _SHELLS, 1))
        counts, by_shell = _without_neighbours(sums, shell_radii > 2 * cores[rows, None])
        is_peak = _find_peaks(counts, sums[:, :, SECTORS])
        masses[rows] = is_peak.any(axis=1) * _above_background(
            by_shell, _find_edges(counts, is_peak)
        )
    return masses * (stars.common_mass or 1)


def _without_neighbours(sums: Floats, is_centered: Flags) -> tuple[Floats, Floats]:
    """Return each shell's count and mass. A galaxy of any shape is alike on opposite sides."""
    sectors, counts = settled(sums[:, :, :SECTORS]), sums[:, :, SECTORS]
    means = np.where(counts > 0, sectors.sum(axis=2) / np.maximum(counts, 1), 1)
    sectors /= means[:, :, None]
    opposite = sectors[:, :, _OPPOSITE]
    limits = _LOPSIDED * opposite + _SIGMAS * np.sqrt(_LOPSIDED * opposite + 1.5)
    counts = np.where((sectors > limits) & is_centered[:, :, None], opposite, sectors).sum(axis=2)
    return counts, counts * means


def _find_peaks(counts: Floats, with_neighbours: Floats) -> Flags:
    """Flag the radii within which the stars stand out, and are mostly the clump's own."""
    (inner, _), (everyone, outer) = _inner_and_outer(counts), _inner_and_outer(with_neighbours)
    is_peak = excess_significance(inner, outer, _SHEET / 4) > _SIGMAS
    # A few stars are a galaxy if there are hardly any others far and wide.
    beyond = with_neighbours.sum(axis=1, keepdims=True) - everyone
    for shell, radius in enumerate(_RADII):
        share = _SHEET * (radius / 2) ** 2
        is_peak[:, shell] |= excess_significance(inner[:, shell], beyond[:, shell], share) > _SIGMAS
    return is_peak & (inner > everyone / 2)


def _find_edges(counts: Floats, is_peak: Flags) -> Integers:
    inner, outer = _inner_and_outer(counts)
    contrasts, noise = inner / (outer + 1), np.sqrt(1 / np.maximum(inner, 1) + 1 / (outer + 1))
    peaks = (contrasts * is_peak).argmax(axis=1, keepdims=True)
    has_halved = contrasts * np.exp(noise) < np.take_along_axis(contrasts, peaks, axis=1) / 2
    has_halved &= np.arange(len(_RADII)) > peaks
    return np.where(has_halved.any(axis=1), has_halved.argmax(axis=1), len(_RADII) - 1)


def _above_background(masses: Floats, edges: Integers) -> Floats:
    """Subtract a background that grows as r² in a disk and r³ in a halo, as two shells tell."""
    shells = edges[:, None] + np.arange(3) * BINS_PER_DOUBLING // 2
    inner, middle, outer = np.take_along_axis(np.cumsum(masses, axis=1), shells, axis=1).T
    growth = np.divide(
        outer - middle, middle - inner, np.full(len(edges), np.inf), where=middle > inner
    )
    return np.maximum(inner - (outer - inner) / (np.clip(growth**2, 2**2, 2**3) - 1), 0)


def _inner_and_outer(by_shell: Floats) -> tuple[Floats, Floats]:
    """Return the sums within each radius, and from there to twice that radius."""
    within = np.cumsum(by_shell, axis=1)
    inner = within[:, :-BINS_PER_DOUBLING]
    return inner, within[:, BINS_PER_DOUBLING:] - inner
