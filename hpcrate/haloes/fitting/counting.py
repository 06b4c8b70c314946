"""Counts the particles of any haloes in ellipsoidal shells, as the fit takes them.

A sector of a shell that is far fuller than the others holds another halo, and is left out. So a
halo's counts need no list of its subhaloes, and are the same whether or not any were sought.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcrate.base.arrays import Floats, Integers, settled
from hpcrate.base.rows import Rows
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.haloes.fitting.assumptions import ScalePrior, scale_prior
from hpcrate.haloes.fitting.damage import CONVERGED_BEYOND, DamageModel
from hpcrate.haloes.measure.neighbours import flag_rows
from hpcrate.haloes.measure.shape import (
    axis_ratios,
    measure_shapes,
    principal_frames,
    round_shapes,
    rounder,
)
from hpcrate.haloes.measure.shells import bin_above, radius_of
from hpcrate.haloes.measure.sizes import SizedHaloes
from hpcrate.haloes.measure.spheres import count_spheres
from hpcrate.kernels.sectors import SECTORS, sector_sums, stretch
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.snapshots.facts import Facts

_SHAPE_FROM = 0.1  # of rmax, unless the damage reaches farther
_SHAPE_SPAN = 4  # the least ratio of the radii between which a shape is measured
# Noise alone makes n particles look flattened, so the logarithms of the axes are shrunk. The factor
# is n / (n + 300), for those beyond the first 30.
_SHAPE_NOISE, _FEWEST_FOR_A_SHAPE = 300, 30
# No halo has a lesser b/a. Such an ellipsoid has stretched to take in a satellite, and is measured
# again within half the radius.
_THINNEST, _SHAPE_TRIES = 0.33, 3
_CROWDED, _CROWDED_SIGMAS = 1.5, 4  # A sector so far above the median starts to be left out.
_FADE = 1.5  # It is left out wholly at so many times that limit.
_BATCH = 1 << 9


@dataclass(frozen=True)
class ShellCounts(Rows):
    """Holds a row for each halo, and a column for each shell. The first has all within it.

    Shell k ends at ``unit`` · 2^(k / 4), where the unit is the damage's convergence radius. The
    shells are ellipsoids with the volumes of such spheres.
    """

    last_shells: Integers  # even, so that two shells make one bin of the fit
    units: Floats
    shape_matrices: Floats  # as for kernels.sectors
    counts: Floats  # mass over the particle mass, with the hidden sectors filled from the others
    coverage: Floats  # the share of each shell that no other halo hides
    particle_masses: Floats
    backgrounds: Floats  # the density that a subhalo sits on, in counts a volume
    radii: Floats  # where each halo ends: R200, or a subhalo's edge
    fitted_radii: Floats  # beyond which its shells say nothing of its centre
    prior: ScalePrior

    @property
    def shells(self) -> Integers:
        return self.last_shells[:, None] + np.arange(1 - self.counts.shape[1], 1)

    @property
    def edges(self) -> Floats:
        return self.units[:, None] * radius_of(self.shells)

    @property
    def volumes(self) -> Floats:
        edges = self.edges
        return np.diff(UNIT_BALL * edges * edges * edges, axis=1, prepend=0)

    @property
    def background_counts(self) -> Floats:
        return self.backgrounds[:, None] * self.volumes


def count_shells(
    router: SphereRouter, haloes: SizedHaloes, facts: Facts, damage: DamageModel, shell_count: int
) -> ShellCounts:
    """Return the counts in so many shells of each halo's shape. Collective."""
    particles, unit = router.particles, CONVERGED_BEYOND * damage.length
    shapes = halo_shapes(router, haloes, damage)
    frames, stretches = principal_frames(shapes), stretch(shapes)
    radii = np.minimum(haloes.sizes.radii, haloes.data_radii / stretches)
    least_edge = 2 * np.sqrt(2) * damage.least_length
    last_shells = 2 * -(-bin_above(np.maximum(radii, least_edge) / unit) // 2)
    outer_radii = unit * radius_of(last_shells)

    counter = partial(sector_sums, particles.tree, particles.tree.masses, shells=shell_count)
    (counts, coverage), masses = np.empty((2, len(haloes), shell_count)), np.empty(len(haloes))
    for part in particles.world.batches(len(haloes), _BATCH):
        reaches = outer_radii[part] * stretches[part]
        sums = router.combine(
            counter, haloes.centers[part], outer_radii[part], frames[part], reaches=reaches
        )
        sectors, masses[part] = _in_particle_masses(sums, particles.common_mass)
        counts[part], coverage[part] = _without_neighbours(sectors)
    return ShellCounts(
        last_shells=last_shells,
        units=np.full(len(haloes), unit),
        shape_matrices=shapes,
        counts=counts,
        coverage=coverage,
        particle_masses=masses,
        backgrounds=haloes.backgrounds / masses,
        radii=radii,
        fitted_radii=np.minimum(haloes.fitted_radii, radii),
        prior=scale_prior(haloes.sizes, haloes.is_subhalo, facts),
    )


def halo_shapes(router: SphereRouter, haloes: SizedHaloes, damage: DamageModel) -> Floats:
    """Return the shape matrices, from the reduced inertia tensor between the damage and rmax."""
    sizes = haloes.sizes
    damaged_within = CONVERGED_BEYOND * damage.length if damage.softening_is_known else 0
    inner = np.maximum(damaged_within, _SHAPE_FROM * sizes.rmax)
    reaches = np.minimum(sizes.radii, haloes.data_radii)
    outer = np.minimum(
        np.maximum(sizes.rmax, _SHAPE_SPAN * inner), np.minimum(reaches, haloes.fitted_radii)
    )
    shapes, is_open = round_shapes(len(haloes)), np.ones(len(haloes), bool)
    for _ in range(_SHAPE_TRIES):
        inner = np.minimum(inner, outer / 2)
        within = count_spheres(router, haloes.centers, [outer * is_open, inner * is_open])
        counts = np.minimum(within[0] - within[1], sizes.counts) - _FEWEST_FOR_A_SHAPE
        rows = np.flatnonzero(counts > 0)
        tolerances = 0.3 / np.sqrt(counts[rows])  # a third of the noise
        centers, between = haloes.centers[rows], (inner[rows], outer[rows])
        found = measure_shapes(router, centers, between, reaches[rows], tolerances)
        found = rounder(found, counts[rows] / (counts[rows] + _SHAPE_NOISE))
        is_needle = axis_ratios(found)[:, 0] < _THINNEST
        shapes[rows[~is_needle]] = found[~is_needle]
        is_open, outer = flag_rows(len(haloes), rows[is_needle]), outer / 2
        if not router.particles.world.sum(np.count_nonzero(is_open)):
            break
    return shapes


def _in_particle_masses(sums: Floats, common_mass: float | None) -> tuple[Floats, Floats]:
    """Return the sectors' masses in units of each halo's mean particle mass, and that mass."""
    sectors = sums[:, :, :SECTORS]
    if common_mass is not None:
        return sectors, np.full(len(sums), common_mass)
    sectors, counts = settled(sectors), sums[:, :, SECTORS]
    # The inner half alone, since a zoom's heavy particles may stray into the outskirts.
    is_inner = np.cumsum(counts, axis=1) - counts <= counts.sum(axis=1, keepdims=True) / 2
    mass, count = (sectors.sum(axis=2) * is_inner).sum(axis=1), (counts * is_inner).sum(axis=1)
    means = np.where(count > 0, mass / np.maximum(count, 1), 1.0)
    return sectors / means[:, None, None], means


def _without_neighbours(sectors: Floats) -> tuple[Floats, Floats]:
    """Return each shell's count as its uncrowded sectors have it, and their share of the shell."""
    counts, coverage = sectors.sum(axis=2), np.ones(sectors.shape[:2])
    may_be_crowded = counts > _CROWDED_SIGMAS
    may_be_crowded[:, 0] = False
    suspects = sectors[may_be_crowded]
    medians = np.median(suspects, axis=1, keepdims=True)
    limits = _CROWDED * medians + _CROWDED_SIGMAS * np.sqrt(medians + 1)
    kept = np.clip((_FADE - suspects / limits) / (_FADE - 1), 0, 1)
    coverage[may_be_crowded] = kept.mean(axis=1)
    counts[may_be_crowded] = (kept * suspects).sum(axis=1) / kept.mean(axis=1)
    return counts, coverage
