"""Each clump's particles by radius, out to where it ends, and the density that it sits on.

A clump's contrast, its mean density over that of the shell around it, rises outwards until the
host takes over, and then falls. Its edge is where the contrast has halved, or R200 if that is less.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Flags, Floats, Integers, scrambled, settled
from hpcrate.base.rows import Rows
from hpcrate.base.space import separations
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.haloes.finding.peaks import Peaks
from hpcrate.haloes.measure.neighbours import Meetings, Standing, least_by_row, meet
from hpcrate.haloes.measure.shells import BINS_PER_DOUBLING, INNER_SHARE, bin_above, radius_of
from hpcrate.haloes.measure.sizes import OVERDENSITY
from hpcrate.haloes.measure.spheres import count_spheres, largest_radius
from hpcrate.kernels.sectors import SECTORS, sector_sums
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.snapshots.facts import Facts

NO_PARENT = -1

# In a profile, from the edge inwards; the innermost reaches down to the centre.
SHELLS = 10 * BINS_PER_DOUBLING

_COUNTED_SHELLS = SHELLS + 2 * BINS_PER_DOUBLING
# The shells' outer radii, over the clump's edge.
_RELATIVE_RADII = radius_of(np.arange(1 - SHELLS, 1))
_BATCH = 1 << 8
# The radial bins that are first counted beyond the one where a peak stood out.
_FIRST_REACH = 3 * BINS_PER_DOUBLING
_NOISE_MARGIN = 1.5  # in σ, by which a contrast is moved to be on the safe side
_LEAST_CONTRAST = 1.15  # below this, the profile has shown no peak yet
_MOST_WITHOUT_A_PEAK = 3000  # a profile that shows no peak within so many particles ends there
_NEIGHBOUR_CONTRAST = 3  # a sector so much fuller than the median holds another object
# R200 ends a clump only if it reaches this share of the mean density within R200; a far thinner
# peak is of a snapshot whose units give R200 no meaning.
_NEARLY_VIRIAL = 0.2
_OUTER_SLOPE = 2.5  # the clump's density falls as r to minus this power at its edge


@dataclass(frozen=True)
class Kinship(Rows):
    """Holds each object's ID, and that of the field halo which a catalogue gives as its parent."""

    ids: NDArray[Any]
    parents: NDArray[Any]
    is_listed: Flags  # Otherwise its ID is a blank.

    @classmethod
    def unknown(cls, count: int) -> "Kinship":
        return cls(
            np.zeros(count, np.int8), np.full(count, NO_PARENT, np.int8), np.zeros(count, bool)
        )

    def is_subhalo_of(self, others: "Kinship") -> Flags:
        # As text, since the two columns may differ in type, and no float holds a long ID.
        is_named = self.parents.astype(str) == others.ids.astype(str)
        return np.asarray(is_named & others.is_listed & (self.parents != NO_PARENT), bool)


@dataclass(frozen=True)
class ClumpProfiles(Rows):
    """Holds the cumulative profiles of some clumps, a row for each.

    A count is a mass in units of the clump's mean particle mass.
    """

    edges: Integers  # the radial bin in which each clump ends
    counts: Floats  # (n, SHELLS), within each radius up to the edge
    backgrounds: Floats  # the density that each clump sits on, in counts per volume
    particle_masses: Floats
    clearest: Integers  # the shell of the greatest contrast
    is_cut: Flags  # the clump had not ended by its limiting radius

    @classmethod
    def blank(cls, count: int) -> "ClumpProfiles":
        edges, clearest = np.zeros((2, count), np.int64)
        backgrounds, masses = np.zeros((2, count))
        return cls(
            edges, np.zeros((count, SHELLS)), backgrounds, masses, clearest, np.zeros(count, bool)
        )

    @property
    def masses(self) -> Floats:
        """Return each clump's mass within its edge, less the background's."""
        return self.excess_counts[:, -1] * self.particle_masses

    @property
    def radii(self) -> Floats:
        return radius_of(self.edges)[:, None] * _RELATIVE_RADII

    @property
    def central_densities(self) -> Floats:
        """Return the greatest mean density within any radius that holds ten particles."""
        densities = np.where(self.counts >= 10, self.counts, 0) / (UNIT_BALL * self.radii**3)
        return self.particle_masses * densities.max(axis=1)

    def radius_holding(self, counts: Floats | float) -> Floats:
        """Return the first radius that holds ``counts`` above the background, or else the edge."""
        shells = (counts > np.maximum.accumulate(self.excess_counts, axis=1).T).sum(axis=0)
        return radius_of(self.edges + np.minimum(shells + 1 - SHELLS, 0))

    @property
    def excess_counts(self) -> Floats:
        """Return the counts within each radius, less the background's."""
        background = self.backgrounds * UNIT_BALL * radius_of(3 * self.edges)
        return self.counts - background[:, None] * _RELATIVE_RADII**3


def _measure_profiles(
    router: SphereRouter, peaks: Peaks, virial_density: float | None, limits: Floats
) -> ClumpProfiles:
    """Measure the profiles of this rank's peaks, with edges within ``limits``. Collective.

    A clump that shows no edge is counted again out to twice the radius, until it does.
    """
    particles = router.particles
    world, tree = particles.world, particles.tree
    counter = partial(sector_sums, tree, tree.masses, shells=_COUNTED_SHELLS)
    last_bins = bin_above(np.minimum(largest_radius(particles), 2 * limits)) - 1
    profiles, reaches = ClumpProfiles.blank(len(peaks)), peaks.radial_bins + _FIRST_REACH
    open_ended = np.arange(len(peaks))
    while world.sum(len(open_ended)):
        ended = np.zeros(len(open_ended), bool)
        for part in world.batches(len(open_ended), _BATCH):
            rows = open_ended[part]
            outer_bins = np.minimum(reaches[rows], last_bins[rows])
            centers, radii = peaks.centers[rows], radius_of(outer_bins)
            sums = router.combine(counter, centers, radii)
            counted = _RadialCounts.of(
                sums, outer_bins, peaks.radial_bins[rows], particles.common_mass
            )
            edges, ended[part] = counted.find_edges(virial_density)
            profiles[rows] = counted.profiles(edges, is_cut=~ended[part])
            ended[part] |= outer_bins == last_bins[rows]
        open_ended = open_ended[~ended]
        reaches[open_ended] += BINS_PER_DOUBLING
    return profiles


def measure_apart(
    router: SphereRouter,
    peaks: Peaks,
    facts: Facts,
    host: Floats | None,
    limits: Floats | None = None,
    kinship: Kinship | None = None,
) -> ClumpProfiles:
    """Measure the profiles, ending each halfway to the host's centre or to a greater clump.

    Around a faint clump the contrast may never fall, and it would swallow its neighbour. The
    greater of two has more particles between a quarter and half of their distance, unless it is the
    other's subhalo. All the mass within would let a dense satellite outweigh its host.
    """
    world, period = router.particles.world, router.particles.tree.period
    limits = np.full(len(peaks), np.inf) if limits is None else limits
    to_host = np.inf if host is None else separations(peaks.centers, host, period) / 2
    virial_density = facts.critical_density and OVERDENSITY * facts.critical_density
    profiles = _measure_profiles(router, peaks, virial_density, np.minimum(limits, to_host))
    profiles.is_cut[limits < to_host] = False  # Its own limit is no sign of a neighbour.

    tiebreaks = scrambled(np.ascontiguousarray(peaks.centers.T))
    kinship = Kinship.unknown(len(peaks)) if kinship is None else kinship
    local = _Rivals(peaks.centers, radius_of(profiles.edges), tiebreaks, kinship)
    within = Meetings.concatenate(meet(world, peaks.centers, local.edges, local, period))
    is_lesser = local[within.rows].is_lesser_than(router, within.others, within.distances)
    nearest = least_by_row(len(peaks), within.rows[is_lesser], within.distances[is_lesser])
    # A candidate whose excess comes from a clump inside it also ends halfway. The least radius is
    # for two places that coincide.
    halfway = np.maximum(nearest / 2, radius_of(peaks.radial_bins - SHELLS))
    rows = np.flatnonzero(halfway < radius_of(profiles.edges))
    profiles[rows] = _measure_profiles(router, peaks[rows], virial_density, halfway[rows])
    return profiles


@dataclass(frozen=True)
class _Rivals(Rows):
    """Holds what decides which of two overlapping clumps is the greater."""

    centers: Floats
    edges: Floats
    tiebreaks: Floats
    kinship: Kinship

    def is_lesser_than(self, router: SphereRouter, others: "_Rivals", distances: Floats) -> Flags:
        """Compare the counts in whole shells, which do not depend on the axes. Collective."""
        centers = np.array([self.centers, others.centers])
        outer, inner = count_spheres(router, centers, [[distances / 2], [distances / 4]])
        own, other = (
            Standing(np.where(clumps.edges > distances / 2, counts, -1), clumps.tiebreaks)
            for clumps, counts in zip((self, others), outer - inner, strict=True)
        )
        # The two peaks of a merger may be so alike that noise would decide against the catalogue.
        is_parent = others.kinship.is_subhalo_of(self.kinship)
        return self.kinship.is_subhalo_of(others.kinship) | ((other > own) & ~is_parent)


@dataclass(frozen=True)
class _RadialCounts:
    """Holds the counts around some peaks, out to twice the last radius that may be an edge."""

    radial_bins: Integers
    counts: Floats  # within the outer radius of each bin
    particle_masses: Floats
    is_past_start: Flags

    @classmethod
    def of(
        cls, sums: Floats, outer_bins: Integers, starts: Integers, common_mass: float | None
    ) -> "_RadialCounts":
        """Add up the sectors' ``sums``, clipping any sector that holds a neighbouring object."""
        radial_bins = outer_bins[:, None] + np.arange(1 - _COUNTED_SHELLS, 1)
        masses = sums[:, :, :SECTORS] if common_mass else settled(sums[:, :, :SECTORS])
        shell_masses = masses.sum(axis=2)
        is_past_start = radial_bins >= starts[:, None]
        is_near = radial_bins <= np.maximum(starts + BINS_PER_DOUBLING, radial_bins[:, 0])[:, None]
        near_mass = (shell_masses * is_near).sum(axis=1)
        near_count = (sums[:, :, SECTORS] * is_near).sum(axis=1)
        mean_mass = np.where(near_count > 0, near_mass / np.maximum(near_count, 1), 1.0)
        counts = shell_masses / mean_mass[:, None]
        rows, shells = np.nonzero(counts > 5)  # Fewer reach no ceiling.
        sectors = masses[rows, shells] / mean_mass[rows, None]
        ceiling = _NEIGHBOUR_CONTRAST * np.sort(sectors, axis=1)[:, SECTORS // 2, None]
        ceiling = ceiling + 3 * np.sqrt(ceiling + 1) + 2
        counts[rows, shells] = np.minimum(sectors, ceiling).sum(axis=1)
        counts = np.cumsum(counts, axis=1)
        is_past_start = is_past_start[:, :-BINS_PER_DOUBLING]
        is_past_start[:, -1] = True
        return cls(radial_bins, counts, (common_mass or 1) * mean_mass, is_past_start)

    @property
    def inner(self) -> Floats:
        """Return the count within each radius that may be an edge."""
        return self.counts[:, :-BINS_PER_DOUBLING]

    @property
    def outer(self) -> Floats:
        """Return the count between each such radius and twice that radius."""
        return self.counts[:, BINS_PER_DOUBLING:] - self.inner

    def contrast(self, margin: float) -> Floats:
        """Return the contrast at each radius, raised by ``margin`` times its noise.

        It is 0 inside the radius at which the peak first stood out.
        """
        inner, outer = self.inner, self.outer + 1
        noise = np.sqrt(1 / np.maximum(inner, 1) + 1 / outer)
        contrast = (1 / INNER_SHARE - 1) * inner / outer * np.exp(margin * noise)
        return np.where(self.is_past_start, contrast, 0)

    def find_edges(self, virial_density: float | None) -> tuple[Integers, Flags]:
        """Return the shell of each clump's edge, and flag the clumps that have shown one."""
        highest = np.maximum.accumulate(self.contrast(-_NOISE_MARGIN), axis=1)
        is_a_peak = highest > _LEAST_CONTRAST
        has_halved = self.contrast(_NOISE_MARGIN) - 1 < (highest - 1) / 2
        ends = is_a_peak & has_halved
        ends |= (self.outer == 0) | (~is_a_peak & (self.inner > _MOST_WITHOUT_A_PEAK))
        if virial_density is not None:
            volumes = UNIT_BALL * radius_of(self.radial_bins[:, :-BINS_PER_DOUBLING]) ** 3
            excess = self.inner * self.particle_masses[:, None] / volumes / virial_density
            was_virial = (
                np.maximum.accumulate(np.where(self.inner >= 5, excess, 0), axis=1) > _NEARLY_VIRIAL
            )
            ends |= was_virial & (excess < 1)
        ends &= self.is_past_start
        ended = ends.any(axis=1)
        return np.where(ended, ends.argmax(axis=1), ends.shape[1] - 1), ended

    def profiles(self, edges: Integers, is_cut: Flags) -> ClumpProfiles:
        """Cut the counts off at ``edges``, and estimate the backgrounds."""
        rows = np.arange(len(edges))
        shells = edges[:, None] + np.arange(1 - SHELLS, 1)
        counts = np.where(shells < 0, 0, self.counts[rows[:, None], np.maximum(shells, 0)])
        within = np.arange(self.inner.shape[1]) <= edges[:, None]
        clearest = (self.contrast(-_NOISE_MARGIN) * within).argmax(axis=1)
        return ClumpProfiles(
            edges=self.radial_bins[rows, edges],
            counts=counts,
            backgrounds=self._backgrounds(edges),
            particle_masses=self.particle_masses,
            clearest=np.maximum(clearest - edges + SHELLS - 1, 0),
            is_cut=is_cut,
        )

    def _backgrounds(self, edges: Integers) -> Floats:
        """Return the constant part of the density just beyond each edge.

        The clump's density still falls there as a power law, so two shells separate it from a
        constant.
        """
        rows = np.arange(len(edges))[:, None]
        shells = edges[:, None] + np.arange(3) * BINS_PER_DOUBLING // 2
        volumes = UNIT_BALL * radius_of(self.radial_bins[rows, shells]) ** 3
        counts = np.diff(self.counts[rows, shells])
        near, far = (counts / np.diff(volumes)).T
        fall = 2 ** (-_OUTER_SLOPE / 2)
        mean = counts.sum(axis=1) / (volumes[:, 2] - volumes[:, 0])
        return np.clip((far - fall * near) / (1 - fall), 0, mean)
