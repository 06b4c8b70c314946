"""Checks a catalogue against the particles: row by row, and as a whole by its largest objects."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Flags, Floats, Integers
from hpcrate.base.errors import HpcrateError
from hpcrate.base.rows import Rows
from hpcrate.base.space import Sphere, separations, wrap
from hpcrate.base.units import G
from hpcrate.catalogues.catalogue import Catalogue
from hpcrate.haloes.finding.clump_profiles import ClumpProfiles, measure_apart
from hpcrate.haloes.finding.peaks import Peaks, sit_on_peaks
from hpcrate.haloes.measure.neighbours import Standing, flag_rows, meet, meets_greater
from hpcrate.haloes.measure.shells import bin_above, radius_of
from hpcrate.haloes.measure.sizes import circular_peaks
from hpcrate.haloes.measure.spheres import count_and_center, largest_radius
from hpcrate.kernels.spheres import sphere_contents
from hpcrate.kernels.tree import Wanted
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.parallel.world import World
from hpcrate.snapshots.facts import Facts

PLAINLY_VISIBLE = 100  # a listed object of so many particles must show as a peak
_NEIGHBOURS = 20  # a listed object's profile starts at the radius that holds so many particles
# The least and the greatest ratios of a listed Vmax and rmax to those of the dark matter's profile.
# Stars can make a curve peak higher and far nearer the centre, so then only a wrong unit shows.
_DARK_RATIOS = (1 / 1.7, 1.7), (1 / 6, 6)
_BARYON_RATIOS = (1 / 3, 5), (1 / 300, 30)
_MASS_FACTOR = 1.5  # by which it may claim more mass than there is, as with another centre
_SIGMAS = 2  # of a count's noise, which are allowed besides
_BLENDED = 3  # a profile with so many times the listed particles has taken in a neighbour
_LEAST_SHARE = 0.005  # of a small object's particles, that lie within its rmax
_BATCH = 1 << 13  # rows, whose temporary arrays are held at once

_MEND = "give the snapshot's own catalogue, check the units of both, or use --clumps auto"


@dataclass(frozen=True)
class Listed(Rows):
    """Holds what a catalogue says of each object, with NaN where it says nothing."""

    particles: Floats
    vmax: Floats
    rmax: Floats

    @classmethod
    def of(cls, catalogue: Catalogue, rows: Integers) -> "Listed":
        return cls(catalogue.particles[rows], catalogue.vmax[rows], catalogue.rmax[rows])

    @property
    def has_curve(self) -> Flags:
        return (self.vmax > 0) & (self.rmax > 0)

    @property
    def is_faint(self) -> Flags:
        return self.particles < PLAINLY_VISIBLE

    def without_curves(self, rows: Flags) -> "Listed":
        return Listed(self.particles, *np.where(rows, np.nan, [self.vmax, self.rmax]))


def flag_in_batches(world: World, test: Callable[..., Flags], *columns: Rows) -> Flags:
    """Apply a collective test to a few of the rows at a time."""
    flags = np.zeros(len(columns[0]), bool)
    for part in world.batches(len(flags), _BATCH):
        flags[part] = test(*(column[part] for column in columns))
    return flags


def as_peaks(router: SphereRouter, positions: Floats) -> tuple[Peaks, Flags]:
    """Return listed places as peaks, and flag those that have particles nearby. Collective.

    An object beyond the edge of a cut-out has none.
    """
    particles = router.particles
    centers = wrap(positions, particles.tree.period)
    wanted = Wanted((min(_NEIGHBOURS, particles.total),))
    radial_bins, near = np.zeros(len(centers), np.int64), np.zeros(len(centers))
    for part in particles.world.batches(len(centers), _BATCH):
        (distance2,) = particles.search(wanted, centers[part]).distance2
        radial_bins[part] = bin_above(np.sqrt(np.maximum(distance2, 1e-200)))
        # From outside, the nearest particles are all about equally far.
        near[part], _ = count_and_center(router, centers[part], 0.7 * radius_of(radial_bins[part]))
    return Peaks(centers, radial_bins), near > 0


def is_single(
    world: World, peaks: Peaks, sizes: Floats, places: Integers, period: Floats | None
) -> Flags:
    """Flag the objects that have no greater one on their peak. Collective.

    Of two of equal size, the greater has the earlier of the ``places`` in the catalogue.
    """
    standing = Standing(np.nan_to_num(sizes), -places.astype(np.float64))
    radii = radius_of(peaks.radial_bins) / 2

    def greatest_by(keys: Floats) -> Integers:
        order = np.lexsort([-standing.tiebreaks, -standing.sizes, *keys.T])
        is_first = np.ones(len(order), bool)
        is_first[1:] = (np.diff(keys[order], axis=0) != 0).any(axis=1)
        return order[is_first]

    def unbeaten(contenders: Flags, rivals: Integers) -> Flags:
        reaches = np.where(contenders, radii, 0)[rivals]
        within, _ = meet(world, peaks.centers[rivals], reaches, standing[rivals], period)
        return contenders & ~flag_rows(len(peaks), rivals[meets_greater(within, standing[rivals])])

    # A crowd has too many pairs. Only the greatest in a cube of that diagonal can be single, so
    # those meet each other first. The few that remain then meet all the rest.
    cubes = np.column_stack([np.floor(peaks.centers * (np.sqrt(3) / radii[:, None])), radii])
    leaders = greatest_by(cubes)
    remaining = unbeaten(flag_rows(len(peaks), leaders), leaders)
    return unbeaten(remaining, greatest_by(np.column_stack([peaks.centers, radii])))


def has_impossible_curve(router: SphereRouter, peaks: Peaks, listed: Listed) -> Flags:
    """Flag the objects whose Vmax and rmax claim more mass than is there, or next to none.

    This needs no profile, so it tests the smallest objects too. Collective.
    """
    particles, tree = router.particles, router.particles.tree
    rows = np.flatnonzero(listed.has_curve)

    def counts_and_masses(centers: Floats, radii: Floats) -> Floats:
        found = sphere_contents(tree, tree.masses, centers, radii)
        return np.column_stack([found.counts, found.masses * (particles.common_mass or 1)])

    rmax = np.clip(listed.rmax[rows], 1e-100, largest_radius(particles))
    radii = np.concatenate([radius_of(peaks.radial_bins[rows] + 1), rmax, rmax / 2, rmax / 4])
    sums = router.combine(counts_and_masses, np.tile(peaks.centers[rows], (4, 1)), radii)
    counts, within = sums.T.reshape(2, 4, -1)
    particle_masses = within[0] / np.maximum(counts[0], 1)
    masses = within[1] + _SIGMAS * np.sqrt(counts[1] + 1) * particle_masses
    # An rmax that comes from a fitted scale radius may lie beyond the object's edge.
    masses = np.max([masses, 2 * within[2], 4 * within[3]], axis=0)
    with np.errstate(over="ignore"):
        claimed = listed.vmax[rows] ** 2 * listed.rmax[rows] / G
    least = _LEAST_SHARE * listed.particles[rows] * particle_masses
    flags = np.zeros(len(peaks), bool)
    flags[rows] = (claimed > _MASS_FACTOR * masses) | (listed.is_faint[rows] & (claimed < least))
    return flags


def contradicts_profile(
    listed: Listed, profiles: ClumpProfiles, has_baryons: bool = False
) -> Flags:
    """Flag the well measured objects whose Vmax or rmax is far from that of their particles."""
    within = profiles.excess_counts
    masses = within * profiles.particle_masses[:, None]
    mass_over_r, rmax = circular_peaks(profiles.radii, within, masses, np.full(len(within), np.inf))
    counts = within[:, -1]
    is_measured = (counts >= PLAINLY_VISIBLE) & ~profiles.is_cut
    is_measured &= ~(counts > _BLENDED * listed.particles)
    rows = np.flatnonzero(listed.has_curve & is_measured & ~listed.is_faint)
    ratios = listed.vmax[rows] / np.sqrt(G * mass_over_r[rows]), listed.rmax[rows] / rmax[rows]
    bounds = _BARYON_RATIOS if has_baryons else _DARK_RATIOS
    flags = np.zeros(len(profiles), bool)
    for ratio, (least, greatest) in zip(ratios, bounds, strict=True):
        flags[rows] |= (ratio < least) | (ratio > greatest)
    return flags


def check_catalogue(router: SphereRouter, facts: Facts, catalogue: Catalogue) -> None:
    """Raise unless most of a catalogue's largest objects agree with the particles. Collective."""
    world = router.particles.world
    within = _among_particles(router, facts, catalogue)
    is_visible = catalogue.particles >= PLAINLY_VISIBLE
    any_within, any_visible = world.sum([len(within), int(is_visible.sum())]) > 0
    if facts.window is not None and not any_within:
        return  # It was checked against the whole snapshot, while that was read.
    largest = catalogue.largest(within)
    tried = np.arange(len(largest.ids))
    if any_visible:
        tried = tried[largest.particles >= PLAINLY_VISIBLE]
    rows = tried[world.share(len(tried))]
    peaks, is_among_particles = as_peaks(router, largest.positions[rows])
    rows, peaks = rows[is_among_particles], peaks[is_among_particles]
    sits = sit_on_peaks(router, peaks)
    tested, on_peaks = world.sum([len(sits), int(sits.sum())])
    if not any_within or (len(tried) and on_peaks <= tested / 2):
        raise HpcrateError(
            f"{catalogue.name} does not fit this snapshot: {on_peaks} of its "
            f"{len(tried) or catalogue.count()} largest objects sit on a peak of the particles; "
            f"{_MEND}"
        )
    if len(np.unique(largest.positions[tried], axis=0)) > 2:
        radius = float(radius_of(world.concatenate(peaks.radial_bins).max()))
        spread = separations(
            catalogue.positions, catalogue.first(catalogue.positions), facts.period
        )
        if world.max(spread.max(initial=0)) < radius:
            raise HpcrateError(
                f"{catalogue.name} does not fit this snapshot: all its objects lie on one peak "
                f"of the particles; {_MEND}"
            )
    _check_curves(router, facts, largest, rows[sits], peaks[sits])


def _among_particles(router: SphereRouter, facts: Facts, catalogue: Catalogue) -> Integers:
    """Return the rows of the objects whose surroundings were read."""
    extent, period = router.particles.extent, router.particles.tree.period
    positions = wrap(catalogue.positions, period)
    if facts.window is not None:
        return Sphere(facts.window.center, facts.window.radius / 2).rows_within(positions, period)
    return np.flatnonzero(np.all((positions >= extent.lo) & (positions <= extent.hi), axis=1))


def _check_curves(
    router: SphereRouter, facts: Facts, catalogue: Catalogue, rows: Integers, peaks: Peaks
) -> None:
    world, listed = router.particles.world, Listed.of(catalogue, rows)
    if not (tested := world.sum(np.count_nonzero(listed.has_curve))):
        return
    profiles = measure_apart(router, peaks, facts, None)
    is_wrong = contradicts_profile(listed, profiles, facts.has_baryons)
    if not facts.has_baryons:
        is_wrong |= has_impossible_curve(router, peaks, listed)
    if (failed := world.sum(np.count_nonzero(is_wrong))) > tested / 2:
        raise HpcrateError(
            f"{catalogue.name}: for {failed} of {tested} objects, Vmax or rmax is far from "
            "what the particles show; check their units, or leave those columns out"
        )
