"""The objects to complete, found or taken from a catalogue, with the particles around each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Flags, Floats, Integers
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Space, wrap
from hpcrate.haloes.clump_profiles import ClumpProfiles, measure_apart
from hpcrate.haloes.finder import Peaks, count_and_center, sit_on_peaks
from hpcrate.haloes.large_clumps import in_ellipsoids, recentered
from hpcrate.haloes.main_halo import OVERDENSITY
from hpcrate.haloes.shells import radius_of, rung_above
from hpcrate.kernels.tree import Wanted
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.snapshots.catalogues.catalogue import Catalogue
from hpcrate.snapshots.reader import GAS, STARS
from hpcrate.snapshots.source import Source

_NEIGHBOURS = 20  # within which a listed object's profile starts
_FEWEST = 20  # particles of its own, in a clump that was found
_PLAINLY_VISIBLE = 100  # particles
_WITNESSES = 30  # the largest objects, which tell whether a catalogue fits the snapshot


@dataclass(frozen=True)
class Listed:
    """What a catalogue says; NaN where it is silent."""

    particles: Floats
    vmax: Floats
    rmax: Floats


@dataclass(frozen=True)
class Candidates:
    """All but ``all_centers`` is of this rank's share, ``rows``. Methods are collective."""

    all_centers: Floats
    rows: Integers
    ids: NDArray[Any]
    in_spheres: ClumpProfiles
    profiles: ClumpProfiles  # in the shells of their roundings
    roundings: Floats
    listed: Listed | None
    period: Floats | None
    has_units: bool
    is_cosmological: bool
    is_dark_only: bool  # otherwise a catalogue's Vmax is not that of the dark matter

    @classmethod
    def found(
        cls, router: SphereRouter, source: Source, peaks: Peaks, host: Floats | None = None
    ) -> "Candidates":
        """Numbered from the most massive."""
        world = router.particles.world
        own = peaks[world.share(len(peaks))]
        profiles = measure_apart(router, own, _virial_density(source), host)
        kept = profiles.own_counts[:, -1] >= _FEWEST
        own, profiles = recentered(router, own[kept], profiles[kept]), profiles[kept]
        masses = profiles.own_counts[:, -1] * profiles.particle_masses
        ranks = np.argsort(np.argsort(-world.concatenate(masses), kind="stable"))
        first, _ = world.offset_and_total(len(own))
        ids = ranks[first : first + len(own)]
        return cls._of(router, source, own, ids, profiles, None)

    @classmethod
    def from_catalogue(
        cls,
        router: SphereRouter,
        source: Source,
        catalogue: Catalogue,
        chosen: Flags,
        host: Floats | None,
        reporter: Reporter,
    ) -> "Candidates":
        """Less those that have no particles, as beyond a cut-out, or that sit on no peak."""
        world = router.particles.world
        rows = np.flatnonzero(chosen)[world.share(int(chosen.sum()))]
        peaks, is_among_particles = _starts(router, catalogue, rows)
        rows, peaks = rows[is_among_particles], peaks[is_among_particles]
        # An object of unknown size should show, or there is nothing to complete it from.
        has_curve = (catalogue.vmax[rows] > 0) & (catalogue.rmax[rows] > 0)
        kept = has_curve & (catalogue.particles[rows] < _PLAINLY_VISIBLE)
        kept[~kept] = sit_on_peaks(router, peaks[~kept])
        if missed := world.sum(np.count_nonzero(~kept)):
            reporter.warn(
                f"{missed:,} of the catalogue's objects sit on no peak of the particles, and were "
                "left out."
            )
        rows, peaks = rows[kept], peaks[kept]
        profiles = measure_apart(router, peaks, _virial_density(source), host)
        listed = Listed(catalogue.particles[rows], catalogue.vmax[rows], catalogue.rmax[rows])
        return cls._of(router, source, peaks, catalogue.ids[rows], profiles, listed)

    @classmethod
    def _of(
        cls,
        router: SphereRouter,
        source: Source,
        peaks: Peaks,
        ids: NDArray[Any],
        profiles: ClumpProfiles,
        listed: Listed | None,
    ) -> "Candidates":
        world = router.particles.world
        first, _ = world.offset_and_total(len(peaks))
        shaped, roundings = in_ellipsoids(router, peaks, profiles, _virial_density(source))
        return cls(
            all_centers=world.concatenate(peaks.centers),
            rows=first + np.arange(len(peaks)),
            ids=ids,
            in_spheres=profiles,
            profiles=shaped,
            roundings=roundings,
            listed=listed,
            period=router.particles.tree.period,
            has_units=source.has_units,
            is_cosmological=source.header.is_cosmological,
            is_dark_only=not source.header.counts.keys() & {GAS, STARS},
        )


def check_catalogue(router: SphereRouter, source: Source, catalogue: Catalogue) -> None:
    """The largest objects of the snapshot's own catalogue sit on its peaks. Collective."""
    particles = router.particles
    world, extent = particles.world, particles.extent
    positions = wrap(catalogue.positions, particles.tree.period)
    within = np.flatnonzero(np.all((positions >= extent.lo) & (positions <= extent.hi), axis=1))
    sizes = np.nan_to_num(catalogue.particles if catalogue.particles[0] >= 0 else catalogue.vmax)
    largest = within[np.argsort(-sizes[within], kind="stable")[:_WITNESSES]]
    largest = (
        largest[~(catalogue.particles[largest] < _PLAINLY_VISIBLE)] if len(largest) > 3 else largest
    )
    peaks, is_among_particles = _starts(router, catalogue, largest[world.share(len(largest))])
    sits = sit_on_peaks(router, peaks[is_among_particles])
    tested, on_peaks = world.sum([len(sits), int(sits.sum())])
    if not len(within) or (len(largest) and on_peaks <= tested / 2):
        raise HpcrateError(
            f"{catalogue.files[0]} does not fit this snapshot: {on_peaks} of its "
            f"{len(largest) or len(positions)} largest objects sit on a peak of the particles; "
            "give the snapshot's own catalogue, check the units of both, or use --clumps auto"
        )


def in_region(centers: Floats, space: Space) -> Flags:
    return space.contains(space.unwrap(centers))


def _starts(router: SphereRouter, catalogue: Catalogue, rows: Integers) -> tuple[Peaks, Flags]:
    """The objects as peaks; and which have particles near, unlike those beyond a cut-out."""
    particles = router.particles
    centers = wrap(catalogue.positions[rows], particles.tree.period)
    (distance2,) = particles.search(Wanted((min(_NEIGHBOURS, particles.total),)), centers).distance2
    rungs = rung_above(np.sqrt(np.maximum(distance2, 1e-200)))
    # From outside, the nearest particles are all about equally far.
    near, _ = count_and_center(router, centers, 0.7 * radius_of(rungs))
    return Peaks(centers, rungs), near > 0


def _virial_density(source: Source) -> float | None:
    critical = source.critical_density
    return critical and OVERDENSITY * critical
