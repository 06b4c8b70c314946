"""Centres the objects to complete, found or listed, and counts the particles around each."""

from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Flags, Floats
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import wrap
from hpcrate.catalogues.catalogue import Catalogue
from hpcrate.catalogues.shares import row_numbers
from hpcrate.haloes.finding.clump_profiles import NO_PARENT, ClumpProfiles, Kinship, measure_apart
from hpcrate.haloes.finding.listed import (
    PLAINLY_VISIBLE,
    Listed,
    as_peaks,
    contradicts_profile,
    flag_in_batches,
    has_impossible_curve,
    is_single,
)
from hpcrate.haloes.finding.peaks import Peaks, sit_on_peaks
from hpcrate.haloes.measure.neighbours import Meetings, Standing, flag_rows, meet, standing_of
from hpcrate.haloes.measure.shells import radius_of
from hpcrate.haloes.measure.sizes import OVERDENSITY
from hpcrate.haloes.measure.spheres import count_and_center, first_and_last_spheres, shrink_spheres
from hpcrate.parallel.lists import Delivery, by_space, places_in_order
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.parallel.world import World
from hpcrate.snapshots.facts import Facts

# Halo finders call an object a subhalo if it is in another's friends-of-friends group. So many
# times R200 agrees best with SUBFIND, in the boxes of benchmarks/completion.py.
GROUP_REACH = 2

_FEWEST_PARTICLES = 20  # above the background, for a found clump to be kept
# A peak below this share of the mean density within R200 is only a ripple in a void.
_COLLAPSED = 0.5
_FAINT_EDGE = 4  # an object too faint to show its edge ends within so many times its rmax
# A listed centre may be off by so many times the radius of its innermost particles.
_SAME_PEAK = 3
_NAMED_OBJECTS = 5  # in a warning
_PASSES = 2


@dataclass(frozen=True)
class Candidates:
    """Holds this rank's share of the clumps to be fitted. The methods are collective."""

    ids: NDArray[Any]
    positions: Floats  # as the catalogue lists them, or else the centres
    centers: Floats
    profiles: ClumpProfiles
    is_wanted: Flags  # If not, a catalogue lacks it, and it only counts as a neighbour.
    listed: Listed | None
    parents: NDArray[Any] | None = None  # as the catalogue has them

    @property
    def standing(self) -> Standing:
        return standing_of(self.centers, self.profiles.masses)

    def __getitem__(self, rows: Flags) -> "Candidates":
        columns = (getattr(self, field.name) for field in fields(self))
        chosen: list[Any] = [None if column is None else column[rows] for column in columns]
        return Candidates(*chosen)

    def numbered(self, world: World, has_row: Flags) -> "Candidates":
        """Number the found objects that have rows anew, so that no number is skipped."""
        if self.listed is not None:
            return self
        return replace(self, ids=places_in_order(world, [np.where(has_row, 0, 1 << 62) + self.ids]))

    @classmethod
    def found(
        cls, router: SphereRouter, facts: Facts, peaks: Peaks, host: Floats | None = None
    ) -> "Candidates":
        """Measure the peaks that the finder gave, and number them from the most massive."""
        world = router.particles.world
        # Beside its particles, a clump seldom needs another rank.
        local = Delivery(router.particles.domains.layout(peaks.centers)).send(peaks)
        profiles = measure_apart(router, local, facts, host)
        kept = profiles.excess_counts[:, -1] >= _FEWEST_PARTICLES
        if facts.is_cosmological and (critical := facts.critical_density):
            kept &= profiles.central_densities > _COLLAPSED * OVERDENSITY * critical
        profiles = profiles[kept]
        centers = _recenter(router, local.centers[kept], profiles)
        ids = places_in_order(world, [-profiles.masses, *centers.T])
        return cls(ids, centers, centers, profiles, np.ones(len(ids), bool), None)

    @classmethod
    def from_catalogue(
        cls,
        router: SphereRouter,
        facts: Facts,
        catalogue: Catalogue,
        chosen: Flags,
        found: Peaks,
        host: Floats | None,
        reporter: Reporter,
    ) -> "Candidates":
        """Measure the ``chosen`` objects of a catalogue, beside the ``found`` ones that it lacks.

        Objects are left out if they have no particles nearby, as beyond a cut-out, if they sit on
        no peak, or if they share a larger object's peak. One whose Vmax and rmax the particles
        contradict is listed with the particles' own.
        """
        world, period = router.particles.world, router.particles.tree.period
        rows = np.flatnonzero(chosen)
        positions, places = catalogue.positions[rows], row_numbers(world, len(chosen))[rows]
        parents = (
            np.full(len(rows), NO_PARENT) if catalogue.parents is None else catalogue.parents[rows]
        )
        columns = catalogue.ids[rows], places, positions, parents, Listed.of(catalogue, rows)
        ids, places, positions, parents, listed = by_space(world, wrap(positions, period)).send(
            columns
        )
        peaks, is_among_particles = as_peaks(router, positions)
        rows, peaks = np.flatnonzero(is_among_particles), peaks[is_among_particles]
        kept = is_single(world, peaks, listed.particles[rows], places[rows], period)
        if repeats := name_objects(world, ids[rows[~kept]], places[rows[~kept]]):
            reporter.warn(f"{repeats} share another's peak, and were left out.")
        rows, peaks = rows[kept], peaks[kept]
        listed, is_wrong = listed[rows], np.zeros(len(rows), bool)
        if not facts.has_baryons:
            is_wrong = flag_in_batches(world, partial(has_impossible_curve, router), peaks, listed)
            listed = listed.without_curves(is_wrong)
        # An object of unknown size should show, or there is nothing to complete it from.
        kept = listed.has_curve & listed.is_faint
        kept[~kept] = flag_in_batches(world, partial(sit_on_peaks, router), peaks[~kept])
        if missed := name_objects(world, ids[rows[~kept]], places[rows[~kept]]):
            reporter.warn(f"{missed} sit on no peak of the particles, and were left out.")
        wrong_rows = rows[is_wrong]
        rows, peaks, listed = rows[kept], peaks[kept], listed[kept]
        # The particles may not show where a faint object ends, but its rmax does.
        ends = np.maximum(_FAINT_EDGE * listed.rmax, radius_of(peaks.radial_bins))
        limits = np.where(listed.is_faint & (listed.rmax > 0), ends, np.inf)
        others = _unlisted(router, facts, found, peaks, host)

        def extended(values: NDArray[Any], blank: Any) -> NDArray[Any]:
            return np.concatenate([values, np.full(len(others), blank, values.dtype)])

        all_ids, is_wanted = extended(ids[rows], 0), extended(np.ones(len(rows), bool), False)
        named = None if catalogue.parents is None else extended(parents[rows], NO_PARENT)
        kinship = None if named is None else Kinship(all_ids, named, is_wanted)
        peaks, limits = Peaks.concatenate([peaks, others]), extended(limits, np.inf)
        listed = Listed.concatenate([listed, Listed(*np.full((3, len(others)), np.nan))])
        profiles = measure_apart(router, peaks, facts, host, limits, kinship)
        if not facts.has_baryons:
            is_wrong = flag_in_batches(world, contradicts_profile, listed, profiles)
            listed = listed.without_curves(is_wrong)
            wrong_rows = np.append(wrong_rows, rows[is_wrong[is_wanted]])
            if wrong := name_objects(world, ids[wrong_rows], places[wrong_rows]):
                reporter.warn(
                    f"The particles contradict the Vmax or rmax of {wrong}, so those values were "
                    "not used."
                )
        centers = _recenter(router, peaks.centers, profiles)
        return cls(all_ids, peaks.centers, centers, profiles, is_wanted, listed, named)


def _unlisted(
    router: SphereRouter, facts: Facts, found: Peaks, peaks: Peaks, host: Floats | None
) -> Peaks:
    """Return the plainly visible ones of the found peaks that are none of the listed ``peaks``."""
    world, period = router.particles.world, router.particles.tree.period
    found = by_space(world, found.centers).send(found)
    both = Peaks.concatenate([found, peaks])
    is_listed = np.arange(len(both)) >= len(found)
    radii = radius_of(both.radial_bins) * np.where(is_listed, _SAME_PEAK, 1.5)
    pairs = Meetings.concatenate(meet(world, both.centers, radii, is_listed, period))
    is_listed = is_listed | flag_rows(len(both), pairs.rows[pairs.others])
    others = both[~is_listed]
    profiles = measure_apart(router, others, facts, host)
    return others[profiles.excess_counts[:, -1] >= PLAINLY_VISIBLE]


def name_objects(world: World, ids: NDArray[Any], places: NDArray[Any]) -> str | None:
    """Count some listed objects and name the first by ``places``, if there are any. Collective."""
    first = np.argsort(places)[:_NAMED_OBJECTS]
    counts, some_ids, some_places = zip(
        *world.allgather((len(ids), ids[first], places[first])), strict=True
    )
    if not (count := sum(counts)):
        return None
    ids = np.concatenate(some_ids)[np.argsort(np.concatenate(some_places))]
    named = ", ".join(map(str, ids[:_NAMED_OBJECTS])) + ", ..." * int(count > _NAMED_OBJECTS)
    return f"{count:,} of the catalogue's objects (ID {named})"


def _recenter(router: SphereRouter, centers: Floats, profiles: ClumpProfiles) -> Floats:
    """Return the centres that shrinking spheres find. Collective.

    A faint subhalo's sphere may slide up its host's slope, and its centre then stays as it was.
    """
    counts = np.maximum(profiles.excess_counts[:, -1], 1)
    shares, fewest = first_and_last_spheres(counts)
    starts, moved = profiles.radius_holding(shares * counts), centers
    for _ in range(_PASSES):
        moved = shrink_spheres(partial(count_and_center, router), moved, starts, fewest, router)
    has_slid = np.linalg.norm(moved - centers, axis=1) > starts / 2
    return wrap(np.where(has_slid[:, None], centers, moved), router.particles.tree.period)
