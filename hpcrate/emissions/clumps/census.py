"""What the figures need of a list of clumps, in a size that does not grow with the list.

The census of a list is that of its parts, merged in any order.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcrate.base.arrays import Flags, Floats, Integers
from hpcrate.base.rows import Rows
from hpcrate.emissions.clumps.table import Columns, TablePart, gathered, j_within, range_in_cones
from hpcrate.haloes.clumps import Clumps
from hpcrate.haloes.fitting.status import CONTAMINATED, UNDERRESOLVED, Reason
from hpcrate.maps.view import View
from hpcrate.parallel.lists import sum_on_root
from hpcrate.parallel.world import World

_MASS_BINS_PER_DECADE = 3
_STEPS_PER_DECADE = 100  # to which rates and boosts are rounded, which moves them by at most 1.2%
_ZERO = -1_000_000  # the step of a value of 0
_SAMPLED_PER_BIN = 200  # of mass
_FEWEST_PER_BIN = 3  # A sparser bin is merged with the next lighter one.
_GOLDEN_STEP = (5**0.5 - 1) / 2  # Its multiples, modulo 1, spread evenly over any run of rows.

_MOST_MAPPED = 5000  # clumps, of the brightest, that the figures place
_MARKED = 8  # clumps that a map names
_OF_APERTURES = ("j_factor", "j_low", "j_high", "foreground")

_THRESHOLDS_PER_DECADE = 20  # of J, in the source counts
_MOST_DECADES = 10  # below the brightest


@dataclass(frozen=True)
class Points(Rows):
    """Clumps as the figures see them. What is unknown is NaN."""

    places: Integers  # in the table
    masses: Floats
    rates: Floats
    lows: Floats
    highs: Floats
    boosts: Floats
    is_subhalo: Flags
    is_underresolved: Flags


@dataclass(frozen=True)
class MassHistogram:
    """Counts the clumps by their bin of mass, and by the rounded logarithm of one value."""

    counts: Counter[tuple[int, int]]

    def __add__(self, other: Self) -> Self:
        return type(self)(self.counts + other.counts)

    @property
    def has_positive_values(self) -> bool:
        return any(step != _ZERO for _, step in self.counts)

    def quantiles(self, level: float) -> tuple[Floats, Floats]:
        """Return the middle of each bin of mass, and the quantile of the values in it."""
        masses, bins = self._by_mass()
        ends = [(values, np.cumsum(counts) / counts.sum()) for values, counts in bins]
        return masses, np.array([values[np.searchsorted(up, level)] for values, up in ends])

    def sums(self) -> tuple[Floats, Floats]:
        """Return the middle of each bin of mass, and the sum of the values in it."""
        masses, bins = self._by_mass()
        return masses, np.array([values @ counts for values, counts in bins])

    def sizes(self) -> Integers:
        """Return the number of clumps in each bin of mass."""
        return np.array([counts.sum() for _, counts in self._by_mass()[1]], np.int64)

    def _by_mass(self) -> tuple[Floats, list[tuple[Floats, Integers]]]:
        rows = np.array([(*key, count) for key, count in sorted(self.counts.items())], np.int64)
        rows = rows.reshape(-1, 3)
        bins, steps, counts = rows[np.argsort(rows[:, 1], kind="stable")].T
        merged = [np.isin(bins, group) for group in _merged_bins(bins, counts)]
        places = np.array([np.average(bins[x], weights=counts[x]) for x in merged])
        middles = 10 ** ((places + 0.5) / _MASS_BINS_PER_DECADE)
        return middles, [(_values(steps[x]), counts[x]) for x in merged]


@dataclass(frozen=True)
class Population:
    """The statistics of one kind of clump."""

    rates: MassHistogram
    excesses: MassHistogram  # the boost times the rate, of the clumps that have a boost
    boosted_rates: MassHistogram  # of the same clumps
    by_rate: Counter[int]  # also of those whose mass is unknown

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.rates + other.rates,
            self.excesses + other.excesses,
            self.boosted_rates + other.boosted_rates,
            self.by_rate + other.by_rate,
        )

    @property
    def count(self) -> int:
        return self.by_rate.total()

    def boosts(self) -> tuple[Floats, Floats]:
        """Return the middle of each bin of mass, and its summed excess over its summed rate."""
        masses, excesses = self.excesses.sums()
        return masses, excesses / self.boosted_rates.sums()[1]

    def luminosity_function(self) -> tuple[Floats, Integers]:
        """Return rates from the highest down, and how many clumps are at least so bright."""
        steps = sorted(self.by_rate.keys() - {_ZERO}, reverse=True)
        return _values(np.array(steps)), np.cumsum([self.by_rate[step] for step in steps])


@dataclass(frozen=True)
class ClumpCensus:
    field: Population
    subhaloes: Population
    sample: Points  # all the clumps of a sparse bin of mass, and some of a crowded one

    def __add__(self, other: Self) -> Self:
        sample = _sampled(Points.concatenate([self.sample, other.sample]))
        return type(self)(self.field + other.field, self.subhaloes + other.subhaloes, sample)


def take_census(points: Points) -> ClumpCensus:
    kinds = points[~points.is_subhalo], points[points.is_subhalo]
    field, subhaloes = (take_population(x.masses, x.rates, x.boosts) for x in kinds)
    return ClumpCensus(field, subhaloes, _sampled(points[points.masses > 0]))


def take_population(masses: Floats, rates: Floats, boosts: Floats) -> Population:
    def spread(values: Floats) -> MassHistogram:
        known = (masses > 0) & np.isfinite(masses) & np.isfinite(values)
        bins, steps = _mass_bins(masses[known]), _steps(values[known])
        return MassHistogram(Counter(zip(bins.tolist(), steps.tolist(), strict=True)))

    by_rate = Counter(_steps(rates[np.isfinite(rates)]).tolist())
    boosted_rates = np.where(np.isfinite(boosts) & (rates > 0), rates, np.nan)
    return Population(spread(rates), spread(boosts * boosted_rates), spread(boosted_rates), by_rate)


def boosts_of_haloes(boosts: Floats, m200: Floats, has_units: bool) -> Floats:
    """Blank the boosts of objects too diffuse to have an M200. In file units no halo has one."""
    return np.where(m200 > 0, boosts, np.nan) if has_units else boosts


def _merged_bins(bins: Integers, counts: Integers) -> list[list[int]]:
    """Group the bins from the heaviest down, so that each group has enough clumps."""
    groups: list[list[int]] = []
    pending: list[int] = []
    for place in np.unique(bins)[::-1]:
        pending.append(place)
        if counts[np.isin(bins, pending)].sum() >= _FEWEST_PER_BIN:
            groups.insert(0, pending)
            pending = []
    if groups:
        groups[0] += pending
    return groups


def _sampled(points: Points) -> Points:
    bins = _mass_bins(points.masses)
    order = np.lexsort([points.places, points.places * _GOLDEN_STEP % 1, bins])
    within_bin = np.arange(len(order)) - np.searchsorted(bins[order], bins[order])
    return points[order[within_bin < _SAMPLED_PER_BIN]]


def _mass_bins(masses: Floats) -> Integers:
    return np.floor(_MASS_BINS_PER_DECADE * np.log10(masses)).astype(np.int64)


def _steps(values: Floats) -> Integers:
    steps = np.full(len(values), _ZERO)
    steps[values > 0] = np.round(_STEPS_PER_DECADE * np.log10(values[values > 0]))
    return steps


def _values(steps: Integers) -> Floats:
    return np.where(steps == _ZERO, 0, 10 ** (steps / _STEPS_PER_DECADE))


@dataclass(frozen=True)
class Overview:
    """What the figures of one run show of its clumps."""

    census: ClumpCensus  # of the clumps that are not contaminated; only rank 0's is whole
    brightest: Columns  # their places and rates
    marked: Columns  # the brightest within the first aperture, in order: their ids and angles
    particle_mass: float | None  # the least
    host_radius: float  # within which a clump is a subhalo
    dwarfs: Columns | None  # the brightest clean ones within the first aperture, if they are seen


def overview(
    world: World,
    part: TablePart,
    particle_mass: float | None,
    host_radius: float,
    has_units: bool,
    apertures: Columns | None = None,
) -> Overview:
    """Put the ranks' parts together, with their rows of apertures.csv. Collective."""
    columns = part.columns
    # The host has no row, so its subhaloes name no parent.
    is_in_host = columns["distance_from_center"] < host_radius
    points = Points(
        places=part.places,
        masses=columns["mass"],
        rates=columns["rate"],
        lows=columns["rate_low"],
        highs=columns["rate_high"],
        boosts=boosts_of_haloes(columns["boost"], columns["m200"], has_units),
        is_subhalo=is_in_host | ~np.ma.getmaskarray(columns["parent"]),
        is_underresolved=columns["status"] == UNDERRESOLVED,
    )
    is_clean = columns["status"] != CONTAMINATED
    mapped = {name: columns[name][part.places < _MOST_MAPPED] for name in ("x", "y", "z", "rate")}
    census = sum_on_root(world, take_census(points[is_clean]))
    seen = {
        name: columns[name][is_clean]
        for name in ("id", "j_aperture", "east", "north", "angular_size", "j_factor")
    }
    marked = brightest_in_aperture(gathered(world, brightest_in_aperture(seen)))
    dwarfs = None
    if apertures:
        is_first = apertures["angle"] == apertures["angle"][:1]
        dwarfs = {name: apertures[name][is_first] for name in _OF_APERTURES}
        dwarfs |= {name: columns[name] for name in ("distance", "stellar_mass")}
        is_shown = is_clean & (part.places < _MOST_MAPPED)
        dwarfs = gathered(world, {name: values[is_shown] for name, values in dwarfs.items()})
    return Overview(census, gathered(world, mapped), marked, particle_mass, host_radius, dwarfs)


def brightest_in_aperture(columns: Columns) -> Columns:
    j_factors = columns["j_aperture"].astype(float)
    order = np.argsort(-j_factors, kind="stable")[: min(_MARKED, np.count_nonzero(j_factors > 0))]
    return {name: values[order] for name, values in columns.items()}


@dataclass(frozen=True)
class SourceCounts:
    """How many clumps are brighter than each J, apart from the contaminated ones.

    Each J is within the first aperture, centred on the clump.
    """

    thresholds: Floats
    by_view: Floats  # the number of clumps above each threshold
    low: Floats  # the same for the first view, with every clump at one end of its range
    high: Floats


def count_sources(
    world: World, clumps: Clumps, views: Sequence[View], degrees: float
) -> SourceCounts | None:
    """Return None if no clump is seen. Collective."""
    is_clean = clumps.reasons != Reason.CONTAMINATED
    seen = np.array([j_within(clumps, view, degrees) * is_clean for view in views])
    lows, highs = (x[:, 0] for x in range_in_cones(clumps, views[0], seen[0][:, None]))
    least, most = world.span(
        min(x[x > 0].min(initial=np.inf) for x in (seen, lows)),
        max(seen.max(initial=0), highs.max(initial=0)),
    )
    if not most > 0:
        return None
    first, last = _THRESHOLDS_PER_DECADE * np.log10([max(least, most / 10**_MOST_DECADES), most])
    thresholds = 10 ** (np.arange(math.floor(first), math.ceil(last) + 1) / _THRESHOLDS_PER_DECADE)

    def above(values: Floats) -> Integers:
        return len(values) - np.searchsorted(np.sort(values), thresholds, "right")

    low, high, *by_view = world.sum(np.array([above(x) for x in (lows, highs, *seen)]))
    return SourceCounts(thresholds, np.array(by_view), low, high)
