"""Finds and sizes every object around a place, and tells field haloes from subhaloes.

That depends on an object's neighbours. So a survey reaches beyond the region, and also holds the
haloes that a catalogue leaves out.
"""

from dataclasses import dataclass, replace

import numpy as np

from hpcrate.base.arrays import Flags, Floats, settled
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Space, Sphere, separations
from hpcrate.catalogues.catalogue import Catalogue
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.haloes.finding.candidates import GROUP_REACH, Candidates
from hpcrate.haloes.finding.clump_profiles import NO_PARENT
from hpcrate.haloes.finding.peaks import PEAK_NEIGHBOURS, Peaks, find_peaks
from hpcrate.haloes.fitting.host_fit import HostFit
from hpcrate.haloes.measure.host import MeasuredHalo, nearest_faces
from hpcrate.haloes.measure.neighbours import lies_in_greater, overlaps_greater, standing_of
from hpcrate.haloes.measure.shells import radius_of
from hpcrate.haloes.measure.sizes import (
    OVERDENSITY,
    MassProfile,
    SizedHaloes,
    Sizes,
    circular_peaks,
    on_common_grid,
    overdensity_radii,
    particle_ends,
)
from hpcrate.haloes.measure.spheres import largest_radius, profile_around
from hpcrate.kernels.spheres import shell_contents, shell_edges
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.snapshots.facts import Facts

# Around any subhalo of a halo, a sphere of three times that halo's R200 holds it whole, and so has
# a 27th of its mean density or more.
HOSTLESS = 1 / 30
_BEYOND_THE_REGION = 1.5

# Where R200 is sought, over the radius that a clump's own mass would fill at that density.
_R200_REACH, _FARTHER_REACH = 2, 8
_DOUBLINGS = 7  # of the radius, in a profile
_BATCH = 1 << 9


@dataclass(frozen=True)
class Survey:
    """Holds a row for each of this rank's objects."""

    candidates: Candidates
    haloes: SizedHaloes

    def nearest(self, particles: ParticleSet, place: Floats, share: float) -> Flags:
        """Flag the nearest object that has ``place`` within a share of its radius. Collective."""
        distances = separations(self.haloes.centers, place, particles.tree.period)
        distances[~(distances < share * self.haloes.sizes.radii)] = np.inf
        least = particles.world.min(distances.min(initial=np.inf))
        return np.asarray(np.isfinite(distances) & (distances == least))

    def without(self, rows: Flags) -> "Survey":
        return Survey(self.candidates[~rows], self.haloes[~rows])

    def in_greater_centers(self, particles: ParticleSet, unresolved_radii: Floats) -> Flags:
        """Flag the subhaloes that are part of a greater halo's unresolved centre. Collective.

        That halo's model stands in for their particles. A small halo is modelled out to its edge,
        so its centre is taken to hold half of its particles at most.
        """
        profiles, standing = self.candidates.profiles, self.candidates.standing
        radii = np.minimum(
            unresolved_radii, profiles.radius_holding(profiles.excess_counts[:, -1] / 2)
        )
        centers, period = self.haloes.centers, particles.tree.period
        is_within = lies_in_greater(particles.world, centers, radii, standing, period)
        return is_within & self.haloes.is_subhalo


def boundary_density(particles: ParticleSet, facts: Facts) -> float | None:
    """Return 200 times the critical density or, for a box without units, the mean density."""
    if (critical := facts.critical_density) is not None:
        return OVERDENSITY * critical
    if (period := particles.tree.period) is not None:
        return OVERDENSITY * float(settled(particles.snapshot_mass)) / period.prod()
    return None


def hosts_reach(profile: MassProfile, r200_density: float) -> float:
    """Return a radius that holds, whole, any halo that the profile's centre belongs to."""
    is_dense = profile.masses > HOSTLESS * r200_density * UNIT_BALL * profile.radii**3
    return float(profile.radii[is_dense].max(initial=0))


def surroundings(
    particles: ParticleSet, facts: Facts, center: Floats, radius: float
) -> Sphere | None:
    """Return the sphere that decides what the objects within ``radius`` are, or None for all.

    The haloes of an isolated run are few, and are all taken together. Collective.
    """
    density = boundary_density(particles, facts)
    if density is None or not facts.is_cosmological:
        return None
    reach = hosts_reach(profile_around(particles, center), density * facts.dark_share)
    reach = max(reach, _BEYOND_THE_REGION * radius)
    return Sphere(center, reach) if reach else None


def _peaks_within(
    particles: ParticleSet, sphere: Sphere | None, field: DensityField | None
) -> Peaks:
    """Return the peaks that a search of the whole snapshot finds there. Collective.

    ``field`` spares the search for neighbours, if it is of the right kind.
    """
    period, searched = particles.tree.period, particles.total
    if particles.whole:
        searched = round(particles.whole.effective_count)
    if sphere is not None and sphere.radius >= largest_radius(particles):
        sphere = None
    place = () if sphere is None else (sphere.center, sphere.radius)
    space = Space.define(period, None, *place)
    if field is not None and field.k == PEAK_NEIGHBOURS:
        field = replace(field, space=space, inside=space.find_inside(particles.positions))
    else:
        if sphere is not None:
            rows = Sphere(sphere.center, _BEYOND_THE_REGION * sphere.radius).rows_within(
                particles.positions, period
            )
            particles = ParticleSet.distribute(
                particles.world, particles.positions[rows], particles.masses[rows], period
            )
        field = DensityField.take(particles, space, PEAK_NEIGHBOURS, Reporter())
    return find_peaks(field, searched)


def survey_haloes(
    particles: ParticleSet,
    facts: Facts,
    within: Sphere | None,
    catalogue: Catalogue | None = None,
    *,
    field: DensityField | None = None,
    fit: HostFit | None = None,
    reporter: Reporter | None = None,
) -> Survey:
    """Find the objects in a sphere, or in all the particles, and size them. Collective.

    ``fit`` is of a field halo that was fitted before, and so is no object of the survey.
    """

    def is_apart(centers: Floats, radii: Floats) -> Flags:
        if fit is None:
            return np.ones(len(centers), bool)
        distances = separations(centers, fit.host.center, facts.period)
        return distances > np.maximum(radii, fit.inner_radius)

    router, center = SphereRouter.of(particles), fit.host.center if fit else None
    peaks = _peaks_within(particles, within, field)
    peaks = peaks[is_apart(peaks.centers, 1.5 * radius_of(peaks.radial_bins))]
    if catalogue is None:
        candidates = Candidates.found(router, facts, peaks, center)
    else:
        cores = np.nan_to_num(catalogue.rmax) / 4  # a finder's centre may lie that far from ours
        if center is not None:  # No row's rmax, however wrong, reaches farther than the host's.
            _, host_rmax = catalogue.nearest(center, facts.period)
            cores = np.minimum(cores, np.nan_to_num(host_rmax) / 4)
        chosen = is_apart(catalogue.positions, cores)
        if within is not None:
            chosen &= separations(catalogue.positions, within.center, facts.period) < within.radius
        candidates = Candidates.from_catalogue(
            router, facts, catalogue, chosen, peaks, center, reporter or Reporter()
        )
    return Survey(candidates, _size_haloes(router, candidates, facts, fit.host if fit else None))


def _size_haloes(
    router: SphereRouter, candidates: Candidates, facts: Facts, host: MeasuredHalo | None
) -> SizedHaloes:
    """Return the haloes as the fit takes them. ``host`` is a field halo that is not among them.

    A subhalo lies within R200 of a more massive object, or would have one within
    its own. It ends at its edge, as does a halo too thin to have an R200. Collective.
    """
    world, period = router.particles.world, router.particles.tree.period
    centers, profiles = candidates.centers, candidates.profiles
    # A satellite that was set up by hand has no field halo's profile, even beyond R200.
    reach = 1 if facts.is_cosmological else GROUP_REACH
    edges, backgrounds = radius_of(profiles.edges), profiles.backgrounds * profiles.particle_masses
    if (density := boundary_density(router.particles, facts)) is None:
        sizes, standing = Sizes.blank(len(centers)), standing_of(centers, profiles.masses)
        is_subhalo = overlaps_greater(world, centers, edges, standing, period)
    else:
        sizes, is_subhalo = _field_sizes(router, candidates, density * facts.dark_share, reach)
    if host is not None:
        is_subhalo |= separations(centers, host.center, period) < reach * np.fmax(
            host.radius, sizes.radii
        )
    has_r200 = ~is_subhalo & np.isfinite(sizes.radii)  # or its particles end before that
    is_cut_out = has_r200 & np.isnan(sizes.m200)
    rows = np.flatnonzero(~has_r200)
    sizes[rows] = _measure(router, centers[rows], edges[rows], backgrounds[rows], None)

    faces = nearest_faces(router.particles, centers)
    clearest = profiles.radii[np.arange(len(centers)), profiles.clearest]
    return SizedHaloes(
        centers=centers,
        sizes=sizes,
        is_subhalo=is_subhalo,
        backgrounds=np.where(has_r200, 0, backgrounds),
        fitted_radii=np.where(has_r200, sizes.radii, clearest),
        data_radii=np.where(
            is_cut_out, np.minimum(faces, sizes.radii), np.where(has_r200, faces, np.inf)
        ),
    )


def _field_sizes(
    router: SphereRouter, candidates: Candidates, r200_density: float, group_reach: float
) -> tuple[Sizes, Flags]:
    """Size each object as if it were a field halo, and flag those that are subhaloes."""
    world, period = router.particles.world, router.particles.tree.period
    centers, profiles, masses = candidates.centers, candidates.profiles, candidates.profiles.masses
    filled = np.cbrt(np.maximum(masses, profiles.particle_masses) / (UNIT_BALL * r200_density))

    def measure(rows: Flags, reach: float) -> Sizes:
        reaches = np.minimum(on_common_grid(reach * filled[rows]), largest_radius(router.particles))
        return _measure(router, centers[rows], reaches, np.zeros(len(reaches)), r200_density)

    def find_subhaloes(masses: Floats) -> Flags:
        if candidates.parents is not None:
            # Listed subhaloes keep their order of mass, but stand below all listed field haloes.
            positive = np.maximum(masses, profiles.particle_masses)
            masses = np.where(candidates.parents != NO_PARENT, -1 / positive, positive)
        return overlaps_greater(
            world, centers, group_reach * sizes.radii, standing_of(centers, masses), period
        )

    sizes = measure(np.ones(len(centers), bool), _R200_REACH)
    is_subhalo = find_subhaloes(masses)
    # A near neighbour cuts a halo's own mass short, and R200 then lies beyond the reach.
    lacks_r200 = ~is_subhalo & np.isnan(sizes.radii)
    if not world.sum(np.count_nonzero(lacks_r200)):
        return sizes, is_subhalo
    sizes[lacks_r200] = measure(lacks_r200, _FARTHER_REACH)
    is_diffuse = lacks_r200 & np.isnan(sizes.radii)
    return sizes, find_subhaloes(np.where(is_diffuse, 0, masses))


def _measure(
    router: SphereRouter,
    centers: Floats,
    reaches: Floats,
    backgrounds: Floats,
    r200_density: float | None,
) -> Sizes:
    """Size some haloes, less their backgrounds: out to R200, or else out to their reaches."""
    particles, sizes = router.particles, Sizes.blank(len(centers))

    def local_shells(centers: Floats, radii: Floats) -> Floats:
        tree = particles.tree
        return np.stack(shell_contents(tree, tree.masses, centers, radii, _DOUBLINGS), axis=1)

    for part in particles.world.batches(len(centers), _BATCH):
        within = np.cumsum(router.combine(local_shells, centers[part], reaches[part]), axis=2)
        counts, masses = within[:, 0], within[:, 1]
        masses = masses * particles.common_mass if particles.common_mass else settled(masses)
        radii, limits = reaches[part, None] * shell_edges(_DOUBLINGS), reaches[part]
        m200 = np.full(len(limits), np.nan)
        if r200_density is None:
            excess = np.maximum(masses - backgrounds[part, None] * UNIT_BALL * radii**3, 0)
            own_counts, masses = counts * excess / np.maximum(masses, 1e-300), excess
        else:
            limits, own_counts = overdensity_radii(radii, counts, masses, r200_density), counts
            ends = particle_ends(radii, counts, masses, limits)
            m200 = np.where(np.isnan(ends), r200_density * UNIT_BALL * limits**3, np.nan)
            limits = np.fmin(limits, ends)
        peaks = circular_peaks(radii, own_counts, masses, limits)
        sizes[part] = Sizes(
            limits, m200, (own_counts * (radii <= limits[:, None])).max(axis=1), *peaks
        )
    return sizes
