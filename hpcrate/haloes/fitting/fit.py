"""The one fit of every halo: counts in shells and a few facts in, a rate with its range out.

It averages over a fixed grid of profiles, each damaged as a simulation would damage it. No best
one is chosen, so the answer is continuous in the data. Within the convergence radius the rate is
the models'. Beyond it the rate is the measured one, less what the damage has added there.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats, Integers, chunks
from hpcrate.base.rows import Rows
from hpcrate.estimators.value import RANGE_SIGMAS
from hpcrate.haloes.fitting.assumptions import Assumptions
from hpcrate.haloes.fitting.counting import ShellCounts
from hpcrate.haloes.fitting.damage import CONVERGED_BEYOND, DamageModel
from hpcrate.haloes.fitting.posterior import (
    SCALES_PER_DOUBLING,
    Posterior,
    bin_counts,
    each_times,
    row_products,
    scale_windows,
    tabulate_models,
    weigh_models,
)
from hpcrate.haloes.fitting.profile_grid import full_grid
from hpcrate.haloes.measure.shells import BINS_PER_DOUBLING, bin_above, radius_of
from hpcrate.kernels._quantiles import add_histograms

FEWEST_CONVERGED = 200  # particles; within fewer, the estimators miss a part of a cusp's rate
_SHELL_GRADIENT = 1.01  # ⟨ρ²⟩ / ⟨ρ⟩² in one shell, where ρ ∝ r⁻²
_ESTIMATOR_BIAS = 0.01
# Counts that are worth fewer particles cannot tell near models apart, and a coarser grid then gives
# their rate to a few percent.
_FEW_PARTICLES = 400
_COARSE_STRIDE = 4
_MODELS_AT_ONCE = 1 << 17
_PROFILE_STEPS = np.array([-40, -24, -16, -12, -8, -4, 0])  # in shells, from the last inner one

_LEVELS = (0.05, 0.5, 0.95)

_CELLS, _HISTOGRAM_REACH = 128, 6  # of a histogram, and how many σ it spans either way


@dataclass(frozen=True)
class HaloFits(Rows):
    """Holds a row for each halo, and where there are columns, one for each shell of its counts."""

    rates: Floats  # the median, of the smooth halo alone and out to its radius
    lows: Floats
    highs: Floats
    errors: Floats  # from sampling alone
    inner_rates: Floats  # the part that the models give
    inner_errors: Floats
    inner_shells: Integers  # the last shell of that part
    convergence_radii: Floats
    shell_rates: Floats
    shell_masses: Floats
    density_correction: Floats  # the true density over the simulated one, beyond the inner shells
    scale_radii: Floats  # the geometric mean
    damage_lengths: Floats  # the same
    likeliest: Integers  # the most probable profile, by its place in the grid
    profiles: np.ndarray  # its family
    divergent_shares: Floats
    undamaged_shares: Floats  # the probability that its centre is as it was drawn
    information: Floats  # the number of particles that each one's amplitude is worth


def fit_haloes(shells: ShellCounts, assumptions: Assumptions) -> HaloFits:
    """Fit any number of haloes. Each one's row depends on its own counts alone."""
    if not len(shells):
        return _no_fits(shells.counts.shape[1])
    rows, fits = [], []
    for part, posterior in posteriors(shells, assumptions):
        rows.append(part)
        fits.append(summarise_fits(shells[part], posterior, assumptions))
    return HaloFits.concatenate(fits)[np.argsort(np.concatenate(rows))]


def fit_costs(shells: ShellCounts) -> Floats:
    """Return about how much work each fit is, with that of a halo of few particles as 1."""
    return np.where(shells.counts.sum(axis=1) > 2 * _FEW_PARTICLES, 2.0 * _COARSE_STRIDE, 1.0)


def _no_fits(shell_count: int) -> HaloFits:
    numbers, whole, by_shell = np.empty(0), np.empty(0, np.int64), np.empty((0, shell_count))
    columns: dict[str, Any] = {field.name: numbers for field in fields(HaloFits)}
    columns |= dict.fromkeys(("shell_rates", "shell_masses", "density_correction"), by_shell)
    columns |= {"inner_shells": whole, "likeliest": whole, "profiles": np.empty(0, "U8")}
    return HaloFits(**columns)


def posteriors(
    shells: ShellCounts, assumptions: Assumptions
) -> Iterator[tuple[Integers, Posterior]]:
    """Yield some rows at a time with their posteriors."""
    binned = bin_counts(shells, assumptions.shell_scatter, assumptions.damage.least_length)
    is_coarse = (binned.counts * binned.weights).sum(axis=1) < _FEW_PARTICLES
    windows = scale_windows(binned)
    keys = np.column_stack([binned.first_bins, binned.last_bins, *windows])
    for coarse in np.unique(is_coarse).tolist():
        rows = np.flatnonzero(is_coarse == coarse)
        least, most = keys[rows].min(axis=0), keys[rows].max(axis=0)
        stride = _COARSE_STRIDE if coarse else 1
        scales = range(SCALES_PER_DOUBLING * least[2], SCALES_PER_DOUBLING * most[3] + 1, stride)
        bins = range(least[0], most[1] + 2)  # One more holds the last shell that is corrected.
        grid = assumptions.grid or full_grid(is_coarse=coarse)
        table = tabulate_models(grid, assumptions.damage, bins, most[0] + 1 - least[0], scales)
        priors = assumptions.damage.profile_odds(table.grid) * assumptions.damage.priors
        alike, groups = np.unique(keys[rows], axis=0, return_inverse=True)
        for number, (_, _, first, last) in enumerate(alike):
            members = rows[groups.ravel() == number]
            models = (last - first) * SCALES_PER_DOUBLING // stride * table.in_bin[0, 0].size
            for part in chunks(len(members), max(_MODELS_AT_ONCE // models, 1)):
                yield members[part], weigh_models(binned[members[part]], table, priors)


def summarise_fits(shells: ShellCounts, posterior: Posterior, assumptions: Assumptions) -> HaloFits:
    probabilities, units, masses = posterior.probabilities, shells.units, shells.particle_masses
    by_model, by_shape = posterior.by_model, posterior.by_shape
    damage_lengths, undamaged_shares = _damage_lengths(by_shape.sum(axis=2), assumptions.damage)
    excess = shells.counts - shells.background_counts
    converged, inner_shells = _inner_shells(shells, excess, damage_lengths)

    log_rates = posterior.model_log_rates(inner_shells)
    low, inner, high = enclosed_rates(
        shells, posterior, log_rates, inner_shells, damage_lengths, assumptions
    )
    inner_errors = inner * np.sqrt(
        _variance_at_fixed_shape(probabilities, by_shape, log_rates) + 4 / posterior.information
    )

    density_correction = _density_correction(shells, posterior, inner_shells)
    outer_rates, outer_errors = _measured_rates(shells, excess, inner_shells, density_correction)
    outer = np.maximum(outer_rates.sum(axis=1), 0)
    noise = RANGE_SIGMAS * np.hypot(outer_errors, _ESTIMATOR_BIAS * (inner + outer))
    inner_rates, inner_masses = _mean_profiles(shells, posterior, inner_shells)
    likeliest = by_model.sum(axis=1).argmax(axis=1)
    return HaloFits(
        rates=inner + outer,
        lows=np.maximum(inner + outer - np.hypot(inner - low, noise), low),
        highs=inner + outer + np.hypot(high - inner, noise),
        errors=np.hypot(inner_errors, outer_errors),
        inner_rates=inner,
        inner_errors=inner_errors,
        inner_shells=inner_shells,
        convergence_radii=converged,
        shell_rates=inner[:, None] * inner_rates + outer_rates,
        shell_masses=masses[:, None]
        * np.where(
            shells.shells <= inner_shells[:, None], inner_masses, excess * density_correction
        ),
        density_correction=density_correction,
        scale_radii=units * np.exp((by_model.sum(axis=2) * posterior.log_scales).sum(axis=1)),
        damage_lengths=damage_lengths,
        likeliest=likeliest,
        profiles=posterior.table.grid.families[likeliest],
        divergent_shares=posterior.divergent_shares,
        undamaged_shares=undamaged_shares,
        information=posterior.information,
    )


def _damage_lengths(odds: Floats, damage: DamageModel) -> tuple[Floats, Floats]:
    """Return each halo's mean damage length, and the probability that it has none."""
    undamaged, damaged = odds[:, damage.is_undamaged].sum(axis=1), odds * ~damage.is_undamaged
    logs = (damaged * np.log(damage.lengths)).sum(axis=1) / np.maximum(damaged.sum(axis=1), 1e-300)
    return (1 - undamaged) * np.exp(logs) + undamaged * damage.undamaged_length, undamaged


def rate_unit(shells: ShellCounts) -> Floats:
    return shells.particle_masses / shells.units**3 * shells.particle_masses


def enclosed_rates(
    shells: ShellCounts,
    posterior: Posterior,
    log_rates: Floats,
    within: Integers,
    damage_lengths: Floats,
    assumptions: Assumptions,
) -> Floats:
    """Return the low end, the median and the high end of the rate within a shell of each halo.

    ``log_rates`` has that rate for each model. If the softening is unknown, the low end allows
    that a flat centre is no damage but real, however rare such cores are.
    """
    widths = _model_widths(shells, posterior, within, damage_lengths, assumptions)
    flat = len(shells), -1
    logs = widened_quantiles(log_rates.reshape(flat), posterior.probabilities.reshape(flat), widths)
    if not assumptions.damage.softening_is_known:
        least = int(assumptions.damage.lengths.argmin())
        weights = posterior.probabilities[:, :, least].reshape(flat)
        weights = weights / weights.sum(axis=1, keepdims=True)
        undamaged = widened_quantiles(
            log_rates[:, :, least].reshape(flat), weights, 2 / np.sqrt(posterior.information)
        )
        logs[0] = np.minimum(logs[0], undamaged[0])
    return rate_unit(shells) * np.exp(logs)


def _model_widths(
    shells: ShellCounts,
    posterior: Posterior,
    within: Integers,
    damage_lengths: Floats,
    assumptions: Assumptions,
) -> Floats:
    """Return the error in ln Γ within some shells that the grid leaves out.

    It has two parts: the noise of the amplitude, and the model's error where the damage is.
    """
    damaged = np.minimum(bin_above(CONVERGED_BEYOND * damage_lengths / shells.units), within)
    share, rows = np.ones(len(shells)), np.flatnonzero(damaged < within)
    log_shares = posterior.log_rates(damaged[rows]) - posterior.log_rates(within[rows])
    share[rows] = np.exp(row_products(posterior.by_model[rows], log_shares))
    return np.sqrt(4 / posterior.information + (assumptions.model_error * share) ** 2)


def _inner_shells(
    shells: ShellCounts, excess: Floats, damage_lengths: Floats
) -> tuple[Floats, Integers]:
    """Return the convergence radius, and the last shell within both it and the halo."""
    ends = bin_above(shells.radii / shells.units)
    has_enough = np.maximum.accumulate(np.cumsum(excess, axis=1), axis=1) >= FEWEST_CONVERGED
    by_count = np.minimum(shells.last_shells + 1 - has_enough.sum(axis=1), ends)
    by_damage = np.round(
        BINS_PER_DOUBLING * np.log2(CONVERGED_BEYOND * damage_lengths / shells.units)
    )
    converged = np.maximum(by_count, by_damage.astype(np.int64))
    return shells.units * radius_of(converged), np.minimum(converged, ends)


def _variance_at_fixed_shape(probabilities: Floats, by_shape: Floats, values: Floats) -> Floats:
    """Return the variance that is left if the profile and the damage are known."""
    weighted = probabilities * values
    first = weighted.sum(axis=1)
    second = row_products(weighted, values)
    return np.maximum(second - (first**2 / np.maximum(by_shape, 1e-300)).sum(axis=(1, 2)), 0)


def _density_correction(
    shells: ShellCounts, posterior: Posterior, inner_shells: Integers
) -> Floats:
    """Return the true density over the simulated one, in each shell beyond the inner ones."""
    table = posterior.table
    places = np.clip((shells.shells + 1) // 2 - table.first_bin, 0, len(table.in_bin) - 1)
    is_corrected = (shells.shells > inner_shells[:, None]) & (
        shells.edges < shells.fitted_radii[:, None]
    )
    if not is_corrected.any():
        return np.ones(is_corrected.shape)
    first, last = places[is_corrected].min(), places[is_corrected].max()
    true, damaged = (
        logs[first : last + 1, posterior.scales].reshape(last + 1 - first, -1).T
        for logs in (table.log_true_in_bin, table.log_in_bin)
    )
    by_bin = each_times(posterior.by_model, true) - each_times(posterior.probabilities, damaged)
    logs = np.take_along_axis(by_bin, np.clip(places, first, last) - first, axis=1)
    return np.exp(np.where(is_corrected, logs, 0))


def _measured_rates(
    shells: ShellCounts, excess: Floats, inner_shells: Integers, density_correction: Floats
) -> tuple[Floats, Floats]:
    """Return the rate in each shell between the inner ones and the halo's edge, and their error."""
    within_edge = np.clip(
        BINS_PER_DOUBLING * np.log2(shells.radii[:, None] / shells.edges) + 1, 0, 1
    )
    share = np.where(shells.shells > inner_shells[:, None], within_edge, 0)
    per_pair = (
        share
        * _SHELL_GRADIENT
        * (density_correction * shells.particle_masses[:, None]) ** 2
        / shells.volumes
    )
    variances = shells.counts / np.maximum(shells.coverage, 0.1)
    # Poisson noise adds a count's own variance to its square.
    errors = np.hypot.reduce(per_pair * np.sqrt(4 * excess**2 * variances), axis=1)
    return per_pair * (excess**2 - variances), errors


def _mean_profiles(
    shells: ShellCounts, posterior: Posterior, inner_shells: Integers
) -> tuple[Floats, Floats]:
    """Return each inner shell's share of the inner rate, and its mass in particles.

    They are geometric means over the models at a few radii, between which they are power laws.
    """
    logs = np.empty((len(shells), 2 * len(_PROFILE_STEPS)))
    for inner_shell in np.unique(inner_shells):
        rows, within = inner_shells == inner_shell, inner_shell + _PROFILE_STEPS
        tables = np.concatenate([posterior.log_rates(within), posterior.log_masses(within)])
        logs[rows] = each_times(posterior.by_model[rows], tables.reshape(len(tables), -1).T)
    log_rates, log_masses = np.hsplit(logs, 2)
    log_masses += row_products(posterior.probabilities, posterior.log_amplitudes)[:, None]
    steps = np.minimum(shells.shells - inner_shells[:, None], 0)
    below = np.clip(np.searchsorted(_PROFILE_STEPS, steps) - 1, 0, len(_PROFILE_STEPS) - 2)
    shares = (steps - _PROFILE_STEPS[below]) / np.diff(_PROFILE_STEPS)[below]

    def by_shell(logs: Floats) -> Floats:
        lower, upper = (np.take_along_axis(logs, below + step, axis=1) for step in (0, 1))
        return np.diff(np.exp(lower + shares * (upper - lower)), axis=1, prepend=0)

    return by_shell(log_rates - log_rates[:, -1:]), by_shell(log_masses)


def widened_quantiles(values: Floats, weights: Floats, widths: Floats) -> Floats:
    """Return the 5th, 50th and 95th percentiles of each row, as three rows.

    Each row's weights add up to 1. The answer is a continuous function of them.
    """
    count, means = len(values), row_products(weights, values)
    squares = values - means[:, None]
    spreads = np.sqrt(row_products(weights, np.square(squares, out=squares)) + widths**2)
    steps = 2 * _HISTOGRAM_REACH * spreads / _CELLS
    # As many empty cells again keep the two ends apart in the Fourier transform.
    histograms = np.zeros((count, 2 * _CELLS))
    values, weights = np.ascontiguousarray(values), np.ascontiguousarray(weights)
    add_histograms(values, weights, means, steps, histograms)

    frequencies = 2 * np.pi * np.fft.rfftfreq(2 * _CELLS)
    kernels = np.exp(-np.square(frequencies * (widths / steps)[:, None]) / 2)
    widened = np.fft.irfft(np.fft.rfft(histograms) * kernels)
    cumulative, rows = np.cumsum(widened, axis=1), np.arange(count)
    quantiles = []
    for level in _LEVELS:
        cell = (cumulative >= level).argmax(axis=1)
        overshoot = (cumulative[rows, cell] - level) / widened[rows, cell]
        quantiles.append(means + steps * (cell + 0.5 - overshoot - _CELLS))
    return np.array(quantiles)
