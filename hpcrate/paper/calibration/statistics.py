"""Bias, scatter and RMS error with their uncertainties, and the fit of the bias against k."""

import math

import numpy as np

from hpcrate.base.arrays import Floats

POWERS = 5
_RESAMPLES = 1000


def power_sums(values: Floats) -> Floats:
    """Σx⁰ to Σx⁴ over the first axis: all that the errors and their own errors need."""
    return np.array([(values**power).sum(axis=0) for power in range(POWERS)])


def errors(sums: Floats, correction: float) -> dict[str, float]:
    """Of ratios Γ̂/Γ with these power sums, once divided by ``correction``."""
    count = float(sums[0])
    moments = sums / count / correction ** np.arange(POWERS)

    def root_mean_square(center: float) -> tuple[float, float]:
        second, fourth = (
            sum(math.comb(n, i) * moments[i] * (-center) ** (n - i) for i in range(n + 1))
            for n in (2, 4)
        )
        return math.sqrt(second), math.sqrt(max(fourth - second**2, 0) / (4 * count * second))

    (scatter, scatter_error), (rms, rms_error) = map(root_mean_square, (moments[1], 1))
    scatter *= math.sqrt(count / (count - 1))
    return {
        "bias": float(moments[1] - 1),
        "bias_error": scatter / math.sqrt(count),
        "scatter": scatter,
        "scatter_error": scatter_error,
        "rms": rms,
        "rms_error": rms_error,
    }


def bias_curve(k: Floats | int, b1: float, b2: float, b3: float) -> Floats:
    return np.asarray(b1 * k**2 / ((k - b2) * (k - b3)))


def fit_bias_curve(k: Floats, ratios: Floats) -> Floats:
    """b₁ and b₂ ≥ b₃. The curve's reciprocal is a parabola in 1/k, so the fit is linear."""
    a0, a1, a2 = np.polynomial.polynomial.polyfit(1 / k, 1 / ratios, 2, w=ratios)
    middle = -a1 / (2 * a0)
    if (spread2 := middle**2 - a2 / a0) >= 0:
        return np.array([1 / a0, middle + math.sqrt(spread2), middle - math.sqrt(spread2)])
    a0, a1 = np.polynomial.polynomial.polyfit(1 / k, ratios**-0.5, 1, w=ratios**0.5)
    return np.array([a0**-2, -a1 / a0, -a1 / a0])  # the nearest real roots are equal


def fit_with_intervals(k: Floats, counts: Floats, totals: Floats) -> Floats:
    """Rows of best fit, 2.5% and 97.5% limits, from each batch's count and ``totals[batch, k]``.

    All k share their realizations, so the limits come from resampling batches, not from residuals.
    """
    rng = np.random.default_rng(0)
    repeats = rng.multinomial(len(counts), np.full(len(counts), 1 / len(counts)), _RESAMPLES)
    fits = [fit_bias_curve(k, times @ totals / (times @ counts)) for times in repeats]
    best = fit_bias_curve(k, totals.sum(axis=0) / counts.sum())
    return np.array([best, *np.percentile(fits, [2.5, 97.5], axis=0)])


def power_law_slope(x: Floats, y: Floats, y_error: Floats) -> tuple[float, float]:
    (slope, _), covariance = np.polyfit(np.log(x), np.log(y), 1, w=y / y_error, cov="unscaled")
    return float(slope), math.sqrt(covariance[0, 0])
