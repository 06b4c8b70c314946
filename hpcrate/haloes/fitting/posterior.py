"""Weighs each model, given the counts of some haloes in radial bins.

A model is a profile, a scale radius and a hypothesis of the damage. The likelihood is Poisson's,
with each model's amplitude at its best. Real haloes stray from any formula, so a bin counts for
less as its Poisson noise falls below that scatter.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.rows import Rows
from hpcrate.haloes.fitting.counting import ShellCounts
from hpcrate.haloes.fitting.damage import (
    CONVERGED_BEYOND,
    Damage,
    DamageModel,
    blur_reach,
    damaged_masses,
)
from hpcrate.haloes.fitting.profile_grid import POINTS_PER_DOUBLING, ProfileGrid, log_student

SCALES_PER_DOUBLING = 12
_POINTS_PER_SHELL = POINTS_PER_DOUBLING // 4
_POINTS_PER_SCALE = POINTS_PER_DOUBLING // SCALES_PER_DOUBLING

_POINTS_PER_BIN = 2 * _POINTS_PER_SHELL
_DEPTH = 2.0**-7  # of the least damage length, within which a blur finds no mass to speak of
_LEAST_SHARE = 1e-9  # of the enclosed mass in one bin, below which the difference is rounding

_FEWEST_CENTRAL = 10  # particles in the first bin, lest it be just those that placed the centre
_BACKGROUND_SCATTER = 0.15  # of a host's density across a subhalo
_SHARE_IN_A_BIN = 0.3  # of the mass within it, for M ∝ r
_SCALE_TAILS = 6
_LEAST_LOG_ODDS = -500  # which keeps every model's probability above 0
_LOG_2 = np.log(2)


@dataclass(frozen=True)
class ModelTable:
    """Holds the mass that each model leaves in each bin, for a density of 1 at its scale.

    The arrays are indexed by bin, scale, damage and profile. Lengths are in units of the
    convergence radius that the damage sets: shell k ends at 2^(k / 4), a bin is two shells and ends
    at 2^(bin / 2), and scale j is 2^(j / 12).
    """

    grid: ProfileGrid
    first_bin: int
    scales: Integers
    enclosed: Floats  # the damaged mass within the edge of each bin that may be a halo's first
    in_bin: Floats
    log_in_bin: Floats
    log_true_in_bin: Floats  # which has no axis for the damage


def tabulate_models(
    grid: ProfileGrid, damage: DamageModel, bins: range, central_bins: int, scales: range
) -> ModelTable:
    """Tabulate some bins, of which the first few may be central, at some scales."""
    unit = CONVERGED_BEYOND * damage.length
    hypotheses = [Damage(x.length / unit, x.strength, prior=1) for x in damage.hypotheses]
    return _tabulate(grid, tuple(hypotheses), bins, int(central_bins), scales)


@lru_cache(maxsize=1)  # Like haloes in a row share a table. It is too large to keep many.
def _tabulate(
    grid: ProfileGrid, hypotheses: tuple[Damage, ...], bins: range, central_bins: int, steps: range
) -> ModelTable:
    scales = np.array(steps)
    edge_points = _POINTS_PER_BIN * np.arange(bins.start - 1, bins.stop)
    edges = np.exp2(edge_points / POINTS_PER_DOUBLING)
    farthest = edges[-1] + max(map(blur_reach, hypotheses))
    # The first point does not depend on the bins, so that a halo's row does not depend on others.
    nearest = min(_DEPTH * min(case.length for case in hypotheses), edges[0])
    first, last = POINTS_PER_DOUBLING * np.log2([nearest, farthest])
    points = np.arange(math.floor(first), math.ceil(last) + 2)

    # In units of the scale radius cubed, each scale's masses are a window on one table.
    shifts, scale_radii = _POINTS_PER_SCALE * scales, np.exp2(scales / SCALES_PER_DOUBLING)
    offsets = np.arange(points[0] - shifts[-1], points[-1] - shifts[0] + 1)
    windows = sliding_window_view(np.exp(grid.log_masses(offsets)), len(points), axis=0)
    masses = windows[:: shifts[0] - shifts[1]].transpose(2, 0, 1)
    radii = np.exp2(points / POINTS_PER_DOUBLING)
    volumes = np.repeat(scale_radii[:, None] ** 3, len(grid.members), axis=1)

    shape = len(scales), len(hypotheses), len(grid.members)
    enclosed, in_bin = np.empty((central_bins, *shape)), np.empty((len(bins), *shape))
    for number, case in enumerate(hypotheses):
        within = damaged_masses(case, radii, masses, edges, scale_radii)
        within *= volumes
        in_bin[:, :, number] = _between_edges(within)
        enclosed[:, :, number] = _settle(within[1 : 1 + central_bins])
    true_in_bin = _between_edges(masses[edge_points - points[0]] * volumes)
    return ModelTable(
        grid, bins.start, scales, enclosed, in_bin, np.log(in_bin), np.log(true_in_bin)
    )


def _between_edges(within: Floats) -> Floats:
    between = within[1:] - within[:-1]
    return _settle(np.maximum(between, _LEAST_SHARE * within[1:], out=between))


def _settle(masses: Floats) -> Floats:
    """Round in place to 24 bits, as ``settled`` does, lest a table's extent sway its values."""
    bits = masses.view(np.int64)
    bits += 1 << 28
    bits &= -1 << 29
    return masses


def each_times(rows: Floats, matrix: Floats) -> Floats:
    """Multiply row by row, which adds in one order however many haloes there are."""
    return np.asarray(rows.reshape(len(rows), 1, len(matrix)) @ matrix)[:, 0]


def row_products(first: Floats, second: Floats) -> Floats:
    """Return each halo's sum of products, over all other axes."""
    count, size = len(first), math.prod(first.shape[1:])
    return np.asarray(first.reshape(count, 1, size) @ second.reshape(count, size, 1))[:, 0, 0]


@dataclass(frozen=True)
class BinnedCounts(Rows):
    """Holds the shells in pairs, less the background. The first bin in use has all within it."""

    last_columns: Integers  # the bin of the last column
    first_bins: Integers
    last_bins: Integers
    counts: Floats
    weights: Floats
    log_likeliest: Floats  # The prior of the scale radius, in the table's units.
    log_width: Floats
    log_least: Floats
    log_most: Floats


def bin_counts(shells: ShellCounts, scatter: float, smallest_damage: float) -> BinnedCounts:
    """Prepare the counts. ``smallest_damage`` is the least length that any hypothesis has."""

    def paired(values: Floats) -> Floats:
        return values[:, ::2] + values[:, 1::2]

    volumes = shells.volumes
    background = paired(volumes) * shells.backgrounds[:, None]
    counts = paired(shells.counts) - background
    coverage, edges = paired(shells.coverage * volumes) / paired(volumes), shells.edges[:, 1::2]
    bins, columns = shells.shells[:, 1::2] // 2, np.arange(counts.shape[1])
    within, background_within = np.cumsum(counts, axis=1), np.cumsum(background, axis=1)

    reach = np.clip(2 * np.log2(shells.fitted_radii[:, None] / edges), 0, 1)
    is_central = (within + background_within < _FEWEST_CENTRAL) | (edges < 2 * smallest_damage)
    first = np.minimum(is_central.sum(axis=1), len(columns) - 2)[:, None]
    reach = np.where(columns <= first + 1, 1, reach)  # Two bins are the least that show a shape.
    counts = np.maximum(np.where(columns == first, within, counts), 0)
    background = np.where(columns == first, background_within, background)

    # The weights must not follow a bin's own noise, so the background's share is of a smooth count.
    expected = np.maximum(np.where(columns == first, 1, _SHARE_IN_A_BIN) * within, 1)
    dispersion = (1 + background / expected) / np.maximum(coverage, 0.1)
    dispersion += scatter**2 * counts + (_BACKGROUND_SCATTER * background) ** 2 / expected
    weights = np.where(columns >= first, reach / dispersion, 0)
    prior, units = shells.prior, shells.units
    return BinnedCounts(
        last_columns=bins[:, -1],
        first_bins=bins[:, 0] + first[:, 0],
        last_bins=bins[:, 0] + first[:, 0] + np.count_nonzero(weights, axis=1) - 1,
        counts=counts,
        weights=weights,
        log_likeliest=np.log(prior.likeliest / units),
        log_width=prior.width,
        log_least=np.log(prior.least / units),
        log_most=np.log(prior.most / units),
    )


def scale_windows(binned: BinnedCounts) -> tuple[Integers, Integers]:
    """Return the whole doublings between which each halo's scale radius may lie."""
    least, most = np.floor(binned.log_least / _LOG_2), np.ceil(binned.log_most / _LOG_2)
    return least.astype(np.int64), most.astype(np.int64)


@dataclass(frozen=True)
class Posterior:
    """Holds the probability of each model, by halo, scale, damage and profile.

    Lengths are in the table's unit, and masses in particles.
    """

    table: ModelTable
    scales: slice  # of the table's
    probabilities: Floats
    by_model: Floats  # summed over the damages
    by_shape: Floats  # summed over the scales
    log_amplitudes: Floats  # of the density at the scale radius
    information: Floats  # the number of particles that each amplitude is worth
    deviances: Floats  # of each halo's best model, whatever its prior
    misfits: Floats  # how far that exceeds chance, as a factor on the variances
    divergent_shares: Floats  # the probability of cusps of no finite rate, before they were cut
    log_evidence: Floats  # by halo, profile and damage, whatever their priors

    @property
    def log_scales(self) -> Floats:
        return self.table.scales[self.scales] * (_LOG_2 / SCALES_PER_DOUBLING)

    def log_rates(self, shells: Integers) -> Floats:
        """Return ln ∫ρ² dV within a shell of each halo, by scale and profile, at unit density."""
        return self.table.grid.log_rates(self._points(shells)) + 3 * self.log_scales[:, None]

    def model_log_rates(self, shells: Integers) -> Floats:
        """Return the same for each model, at its own amplitude."""
        logs = 2 * self.log_amplitudes
        logs += self.log_rates(shells)[:, :, None]
        return logs

    def log_masses(self, shells: Integers) -> Floats:
        return self.table.grid.log_masses(self._points(shells)) + 3 * self.log_scales[:, None]

    def _points(self, shells: Integers) -> Integers:
        return (
            _POINTS_PER_SHELL * shells[:, None] - _POINTS_PER_SCALE * self.table.scales[self.scales]
        )


def weigh_models(binned: BinnedCounts, table: ModelTable, priors: Floats) -> Posterior:
    """Return the posteriors of haloes that share their bins and their window of scales.

    ``priors`` are by profile and damage.
    """
    first, last = int(binned.first_bins[0]), int(binned.last_bins[0])
    columns = np.arange(first, last + 1) - binned.last_columns[:, None] - 1
    counts, weights = (
        np.take_along_axis(x, columns, axis=1) for x in (binned.counts, binned.weights)
    )
    # Any halo has a particle.
    counts[:, 0] = np.maximum(counts[:, 0], 1 - counts[:, 1:].sum(axis=1))
    window = [SCALES_PER_DOUBLING * int(ends[0]) for ends in scale_windows(binned)]
    scales = slice(*np.searchsorted(table.scales, [window[0], window[1] + 1]))

    central = table.enclosed[first - table.first_bin, scales]
    outer = slice(first + 1 - table.first_bin, last + 1 - table.first_bin)
    masses = np.concatenate([central[None], table.in_bin[outer, scales]])
    log_masses = np.concatenate([np.log(central)[None], table.log_in_bin[outer, scales]])
    weighted = weights * counts
    totals = weighted.sum(axis=1)
    log_amplitudes = each_times(weights / totals[:, None], masses.reshape(len(masses), -1))
    np.negative(np.log(log_amplitudes, out=log_amplitudes), out=log_amplitudes)
    log_likelihoods = each_times(weighted, log_masses.reshape(len(masses), -1))
    log_likelihoods += totals[:, None] * log_amplitudes

    best = log_likelihoods.max(axis=1)
    deviances = 2 * ((weighted * np.log(np.maximum(counts, 1e-300))).sum(axis=1) - best)
    misfits = np.maximum(deviances / (last + 1 - first), 1)
    log_likelihoods -= best[:, None]
    log_likelihoods *= 1 / misfits[:, None]
    np.maximum(log_likelihoods, _LEAST_LOG_ODDS, out=log_likelihoods)
    odds = np.exp(log_likelihoods, out=log_likelihoods).reshape(-1, *central.shape)

    log_scales = table.scales[scales] * (_LOG_2 / SCALES_PER_DOUBLING)
    odds *= _scale_odds(binned, log_scales)[:, :, None, None]
    evidence = odds.sum(axis=1)
    by_profile = (evidence * priors.T).sum(axis=1)
    is_divergent = table.grid.is_divergent
    is_kept = ~is_divergent | is_divergent.all()
    kept_odds = (by_profile * is_kept).sum(axis=1)
    factors = np.ascontiguousarray(is_kept * priors.T) / kept_odds[:, None, None]
    odds *= factors[:, None]
    return Posterior(
        table=table,
        scales=scales,
        probabilities=odds,
        by_model=np.einsum("hsdp->hsp", odds),
        by_shape=evidence * factors,
        log_amplitudes=log_amplitudes.reshape(odds.shape),
        information=totals / misfits,
        deviances=deviances,
        misfits=misfits,
        divergent_shares=(by_profile * is_divergent).sum(axis=1) / by_profile.sum(axis=1),
        log_evidence=np.log(evidence).swapaxes(1, 2),
    )


def _scale_odds(binned: BinnedCounts, log_scales: Floats) -> Floats:
    """Return the prior of each scale radius. It fades at its ends, so that nothing jumps."""
    sigmas = (log_scales - binned.log_likeliest[:, None]) / binned.log_width[:, None]
    inside = np.minimum(
        log_scales - binned.log_least[:, None], binned.log_most[:, None] - log_scales
    )
    return np.exp(log_student(sigmas, _SCALE_TAILS)) * np.clip(inside / 0.3, 0, 1)
