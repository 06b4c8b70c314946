"""Turns a campaign's sums into tables of bias, scatter and RMS error, with their fits."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.estimators import ESTIMATORS
from hpcrate.paper import published
from hpcrate.paper.calibration.plan import CalibrateSettings, Experiment
from hpcrate.physics.quadrature import gauss_legendre

Row = dict[str, Any]
Tables = dict[str, list[Row]]

_LEAST_KS_TO_FIT = 4

POWERS = 5
_RESAMPLES = 1000


def make_tables(settings: CalibrateSettings, plan: list[Experiment], sums: list[Floats]) -> Tables:
    tables: Tables = {}
    for experiment, part in zip(plan, sums, strict=True):
        rows = _rows(experiment, part.sum(axis=0), settings.calibration)
        tables.setdefault(experiment.campaign, []).extend(rows)
        if experiment.campaign == "poisson" and len(experiment.ks) >= _LEAST_KS_TO_FIT:
            tables["fits"] = list(_fits(experiment, part))
    tables["slopes"] = list(_slopes(tables.get("convergence", [])))
    if "resolution" in settings.campaigns:
        sizes = settings.particles or [10**power for power in range(2, 6)]
        tables["resolution"] = list(_resolution(sizes, settings.k or range(10, 51, 5)))
    return {name: rows for name, rows in tables.items() if rows}


def select(rows: list[Row], **values: Any) -> list[Row]:
    return [row for row in rows if all(row[name] == value for name, value in values.items())]


def column(rows: list[Row], name: str) -> Floats:
    return np.array([row[name] for row in rows])


def distinct(rows: list[Row], name: str) -> list[Any]:
    return list(dict.fromkeys(row[name] for row in rows))


def _rows(experiment: Experiment, sums: Floats, calibration: Path | None) -> Iterator[Row]:
    for variant, (name, trim) in enumerate(experiment.variants):
        for place, k in enumerate(experiment.ks):
            own = sums[:, variant, place]
            correction = _correction(name, k, calibration) or float(own[1] / own[0])
            yield {
                "estimator": name,
                "trim": trim,
                "k": k,
                "particles": experiment.particles,
                "log_sigma": experiment.log_sigma,
                "realizations": experiment.realizations,
                "uncorrected": float(own[1] / own[0]),
                "uncorrected_error": errors(own, 1)["bias_error"],
                "correction": correction,
                **errors(own, correction),
            }


def _correction(name: str, k: int, calibration: Path | None) -> float | None:
    try:
        return ESTIMATORS[name].correction(k, calibration)
    except HpcrateError:  # a k that is being calibrated for the first time
        return None


def _fits(experiment: Experiment, sums: Floats) -> Iterator[Row]:
    k = np.array(experiment.ks, dtype=float)
    for variant, (name, _) in enumerate(experiment.variants):
        if name not in published.BIAS_FITS:
            continue
        counts, totals = sums[:, 0, variant, 0], sums[:, 1, variant]
        if name == "grid":  # which has no bias to fit until its own factor is taken out
            totals = totals * k**2 / ((k - 1) * (k - 2))
        best, low, high = fit_with_intervals(k, counts, totals)
        residuals = totals.sum(axis=0) / counts.sum() / bias_curve(k, *best) - 1
        row: Row = {"estimator": name}
        for i, paper in enumerate(published.BIAS_FITS[name]):
            values = {"": best[i], "_low": low[i], "_high": high[i], "_paper": paper}
            row |= {f"b{i + 1}{suffix}": float(value) for suffix, value in values.items()}
        yield row | {"largest_residual": float(np.abs(residuals).max())}


def _slopes(convergence: list[Row]) -> Iterator[Row]:
    keys = ("estimator", "k", "log_sigma")
    for values in dict.fromkeys(tuple(row[key] for key in keys) for row in convergence):
        which = dict(zip(keys, values, strict=True))
        if len(rows := select(convergence, **which)) > 2:
            x, y, y_error = (column(rows, name) for name in ("particles", "rms", "rms_error"))
            fit, covariance = np.polyfit(np.log(x), np.log(y), 1, w=y / y_error, cov="unscaled")
            yield which | {"slope": float(fit[0]), "slope_error": math.sqrt(covariance[0, 0])}


def _resolution(sizes: Sequence[int], ks: Sequence[int]) -> Iterator[Row]:
    for size in sizes:
        distances = [expected_minimum_distance(size, k) for k in ks]
        slope = float(np.polyfit(np.log(ks), np.log(distances), 1)[0]) if len(ks) > 1 else None
        for k, distance in zip(ks, distances, strict=True):
            yield {
                "particles": size,
                "k": k,
                "minimum_distance": distance,
                "slope_in_k": slope,
                "highest_density": highest_density(size, k),
            }


def power_sums(values: Floats) -> Floats:
    """Return Σx⁰ to Σx⁴ over the first axis: all that the errors and their own errors need."""
    return np.array([(values**power).sum(axis=0) for power in range(POWERS)])


def errors(sums: Floats, correction: float) -> dict[str, float]:
    """Return the bias, scatter and RMS error of Γ̂/Γ over ``correction``, from its power sums."""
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
    """Return b₁ and b₂ ≥ b₃. The curve's reciprocal is a parabola in 1/k, so the fit is linear."""
    a0, a1, a2 = np.polynomial.polynomial.polyfit(1 / k, 1 / ratios, 2, w=ratios)
    middle = -a1 / (2 * a0)
    if (spread2 := middle**2 - a2 / a0) >= 0:
        return np.array([1 / a0, middle + math.sqrt(spread2), middle - math.sqrt(spread2)])
    a0, a1 = np.polynomial.polynomial.polyfit(1 / k, ratios**-0.5, 1, w=ratios**0.5)
    return np.array([a0**-2, -a1 / a0, -a1 / a0])  # the nearest real roots are equal


def fit_with_intervals(k: Floats, counts: Floats, totals: Floats) -> Floats:
    """Return the best fit and its 2.5% and 97.5% limits, from ``totals[batch, k]``.

    All k share their realizations, so the limits come from resampling batches, not from residuals.
    """
    rng = np.random.default_rng(0)
    repeats = rng.multinomial(len(counts), np.full(len(counts), 1 / len(counts)), _RESAMPLES)
    fits = [fit_bias_curve(k, times @ totals / (times @ counts)) for times in repeats]
    best = fit_bias_curve(k, totals.sum(axis=0) / counts.sum())
    return np.array([best, *np.percentile(fits, [2.5, 97.5], axis=0)])


def expected_minimum_distance(particles: float, k: int) -> float:
    """Return E(r_min), the least of N independent k-th neighbour distances in unit volume.

    A positive variable's mean is the integral of its chance to exceed r. One distance does so
    if fewer than k points lie within r.
    """
    from scipy.special import gammainc, gammainccinv

    farthest = np.cbrt(gammainccinv(k, math.exp(-40 / particles)))
    edges = np.linspace(0, farthest, 65)
    root, weights = gauss_legendre(edges[:-1], edges[1:], 10)  # of the expected count within r
    with np.errstate(divide="ignore"):
        all_beyond = np.exp(particles * np.log1p(-gammainc(k, root**3)))
    return float((weights * all_beyond).sum() / np.cbrt(4 / 3 * math.pi * particles))


def highest_density(particles: float, k: int) -> float:
    """Return the density of k points within E(r_min), which an estimate cannot expect to pass."""
    return k / (4 / 3 * math.pi * expected_minimum_distance(particles, k) ** 3)
