"""Finds R200 and Vmax from the mass within some radii, for one halo or a row for each."""

from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Flags, Floats
from hpcrate.base.rows import Rows
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.haloes.measure.shells import excess_significance

OVERDENSITY = 200

_FEWEST_FOR_A_DENSITY = 16  # particles
_FEWEST_FOR_VMAX = 30  # particles within a radius for it to count, or half of a smaller halo's
# A halo was cut out of a snapshot if this share of its mass lies within this share of its radius.
_CUT_OUT_MASS, _CUT_OUT_RADIUS = 0.99, 0.85
_FEWEST_FOR_AN_END = 200  # particles; a smaller halo's last shell can be empty by chance
_PLATEAU = 0.94  # of the greatest M/r: the top of the curve, which a parabola is fitted to
_FEWEST_ON_THE_PLATEAU = 5  # radii


@dataclass(frozen=True)
class Sizes(Rows):
    """Holds what is measured of each halo in spheres, without any model."""

    radii: Floats  # R200, or where a halo that has none ends
    m200: Floats  # NaN unless that radius is a true R200
    counts: Floats  # of its own particles within that radius
    peak_mass_over_r: Floats  # Vmax² / G
    rmax: Floats

    @classmethod
    def blank(cls, count: int) -> "Sizes":
        return cls(*np.full((5, count), np.nan))


@dataclass(frozen=True)
class SizedHaloes(Rows):
    """Holds some of this rank's haloes, centred and sized, before they are fitted."""

    centers: Floats
    sizes: Sizes
    is_subhalo: Flags
    backgrounds: Floats  # the density that each sits on
    fitted_radii: Floats  # beyond which other mass swamps it
    data_radii: Floats  # the distance at which the particles end, as those of a cut-out do


@dataclass(frozen=True)
class MassProfile:
    """Holds the number and the mass of the particles within each of some ascending radii."""

    radii: Floats
    counts: Floats
    masses: Floats

    def __add__(self, other: "MassProfile") -> "MassProfile":
        return MassProfile(self.radii, self.counts + other.counts, self.masses + other.masses)

    def mass_within(self, radius: float) -> float:
        return float(np.interp(radius, self.radii, self.masses))

    def count_within(self, radius: float) -> float:
        return float(np.interp(radius, self.radii, self.counts))

    def radius_holding(self, mass: float) -> float:
        """Return the first radius that encloses ``mass``, or the last radius if none does."""
        return float(self.radii[min(int(np.searchsorted(self.masses, mass)), len(self.radii) - 1)])

    def radius_of_count(self, count: float) -> float:
        """Return the first radius that holds ``count`` particles, or else the last."""
        return float(self.radii[np.searchsorted(self.counts[:-1], count)])

    def overdensity_radius(self, density: float) -> float | None:
        """Return the radius at which the mean enclosed density first falls to ``density``.

        Return None if the profile starts below that density, or never falls to it.
        """
        (radius,) = overdensity_radii(
            self.radii[None], self.counts[None], self.masses[None], density
        )
        return None if np.isnan(radius) else float(radius)


def significance(profile: MassProfile, radius: float) -> float:
    """Return by how many σ a sphere is denser than the shell out to twice its radius."""
    inner, both = np.array([profile.count_within(radius), profile.count_within(2 * radius)])
    return float(excess_significance(inner, both - inner))


def radius_and_m200(profile: MassProfile, radius: float) -> tuple[float, float | None]:
    """Return ``radius``, which is R200, and the mass within it.

    If the particles end sooner, as those of a cut-out do, return the radius where they end and
    None.
    """
    rows = profile.radii[None], profile.counts[None], profile.masses[None], np.array([radius])
    (end,) = particle_ends(*rows)
    return (radius, profile.mass_within(radius)) if np.isnan(end) else (float(end), None)


def on_common_grid(reaches: Floats) -> Floats:
    """Round up the ends of some profiles, so that a host's and a row's have the same shells."""
    return np.exp2(np.ceil(2 * np.log2(reaches)) / 2)


def overdensity_radii(radii: Floats, counts: Floats, masses: Floats, density: float) -> Floats:
    """Return the radius at which each halo's mean density first falls to ``density``.

    It is NaN if the profile starts below that density, or never falls to it.
    """
    rows, columns = np.arange(len(radii)), np.arange(radii.shape[1])
    excess = masses / (UNIT_BALL * radii * radii * radii) / density
    is_counted = counts >= _FEWEST_FOR_A_DENSITY
    is_above = is_counted & (excess >= 1)
    first, start = is_counted.argmax(axis=1), is_above.argmax(axis=1)
    is_below = (columns > start[:, None]) & (excess < 1)
    # In a shallow core the first few particles may be too far apart, by chance.
    starts_soon = counts[rows, start] <= 8 * np.maximum(counts[rows, first], 1)
    rows = np.flatnonzero(is_above.any(axis=1) & starts_soon & is_below.any(axis=1))

    end, found = is_below[rows].argmax(axis=1), np.full(len(radii), np.nan)
    inside, outside = np.log(excess[rows, end - 1]), np.log(excess[rows, end])
    inner, outer = radii[rows, end - 1], radii[rows, end]
    found[rows] = inner * (outer / inner) ** (inside / (inside - outside))
    return found


def particle_ends(radii: Floats, counts: Floats, masses: Floats, r200: Floats) -> Floats:
    """Return where each halo's particles end, as a cut-out's do, or NaN if they reach its R200."""
    rows = np.arange(len(radii))

    def within(values: Floats, limits: Floats) -> Floats:
        return values[rows, np.maximum((radii <= limits[:, None]).sum(axis=1) - 1, 0)]

    empty_to = np.where(within(counts, r200) >= _FEWEST_FOR_AN_END, r200, 2 * r200)
    has_ended = within(masses, _CUT_OUT_RADIUS * r200) > _CUT_OUT_MASS * within(masses, empty_to)
    last = (masses < _CUT_OUT_MASS * within(masses, r200)[:, None]).sum(axis=1)
    return np.where(has_ended & np.isfinite(r200), radii[rows, last], np.nan)


def circular_peaks(
    radii: Floats, counts: Floats, masses: Floats, limits: Floats
) -> tuple[Floats, Floats]:
    """Return the greatest M/r within each halo's limit, and rmax, at which it is reached.

    The top of the curve is flat and noisy, so a parabola in log r places it.
    """
    rows, columns = np.arange(len(radii)), np.arange(radii.shape[1])
    last = np.maximum((radii <= limits[:, None]).sum(axis=1) - 1, 0)
    fewest = np.minimum(_FEWEST_FOR_VMAX, counts[rows, last] / 2)
    is_usable = (counts >= fewest[:, None]) & (columns <= last[:, None])
    levels = np.where(is_usable, masses / radii, 0)
    top = np.where(levels.max(axis=1, initial=0) > 0, levels.argmax(axis=1), last)
    peaks = levels[rows, top]

    dips = np.cumsum(levels < _PLATEAU * peaks[:, None], axis=1)
    on_plateau = is_usable & (levels >= _PLATEAU * peaks[:, None]) & (dips == dips[rows, top, None])
    fitted = np.flatnonzero((on_plateau.sum(axis=1) >= _FEWEST_ON_THE_PLATEAU) & (peaks > 0))
    offsets = np.log(radii[fitted] / radii[fitted, top[fitted], None]) * on_plateau[fitted]
    heights = levels[fitted] / peaks[fitted, None]
    shifts = np.zeros(len(radii))
    shifts[fitted] = _vertices(offsets, heights, on_plateau[fitted].astype(np.float64))
    return peaks, radii[rows, top] * np.exp(shifts)


def _vertices(offsets: Floats, heights: Floats, weights: Floats) -> Floats:
    """Return where each row's best parabola peaks, or 0 if that is not among its offsets."""
    powers = np.stack([weights, offsets, offsets * offsets], axis=1)
    normal, moments = (
        np.einsum("hir,hjr->hij", powers, powers),
        np.einsum("hir,hr->hi", powers, heights),
    )
    _, slopes, curvatures = np.linalg.solve(normal, moments[:, :, None])[:, :, 0].T
    vertices = np.divide(-slopes, 2 * curvatures, out=np.zeros(len(slopes)), where=curvatures < 0)
    is_among = (offsets.min(axis=1, initial=0) < vertices) & (
        vertices < offsets.max(axis=1, initial=0)
    )
    return np.where(is_among, vertices, 0)
