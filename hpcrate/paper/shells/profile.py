"""Fits the caustic profile to a shell's particles, and checks the fit by other estimates."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.kernels.tree import Tree, Wanted
from hpcrate.mocks.caustic import PEAK, Caustic, caustic_profile
from hpcrate.paper.calibration.plan import Experiment
from hpcrate.paper.calibration.trial import run_trial
from hpcrate.paper.nbody.host import HostPotential
from hpcrate.paper.shells.fold import Fold, NoFit
from hpcrate.physics.quadrature import gauss_legendre

_EDGE = 3  # in widths: how far ahead the fit reaches, and how far short of the members' end
_HALVINGS = 3
_LARGEST_MISFIT = 0.15  # RMS, beyond the Poisson noise
_LARGEST_ERROR = 0.25

_GRID = 2048

_K = 10
_TEST_PARTICLES = 10_000
_REALIZATIONS = 300
_WIDEST_SIGMA = 0.2  # resolved in any case; wider, the test caustic fades away
_RESOLVED_BIAS = 0.02


@dataclass(frozen=True)
class CausticFit:
    """``best`` and its standard ``errors`` are x_c, δr and f₀; dN/dx is r² times the profile."""

    edges: Floats
    counts: Floats
    expected: Floats
    best: Floats
    errors: Floats
    chi2: float  # for each degree of freedom

    @classmethod
    def fit(cls, fold: Fold) -> "CausticFit":
        """Fit with κ held, in Wand's bins, which are halved until the parameters stop moving."""
        x, width = fold.x, fold.parabola.width
        lo, hi = _EDGE * width - fold.parabola.kappa * fold.parabola.speed_range**2, _EDGE * width
        x = x[(x > lo) & (x < hi)]
        bins = max(8, int(np.ceil((hi - lo) / wand_width(x))))
        profile = cls._fit_bins(fold, x, np.linspace(lo, hi, bins + 1))
        for _ in range(_HALVINGS):
            finer = cls._fit_bins(fold, x, np.linspace(lo, hi, 2 * len(profile.counts) + 1))
            if np.all(np.abs(finer.best - profile.best) < profile.errors / 2):
                break
            profile = finer
        misfit = np.sqrt(max(profile.chi2 - 1, 0) * len(profile.counts) / len(x))
        if misfit > _LARGEST_MISFIT and profile.chi2 > 2:
            raise NoFit(f"its radial profile is {misfit:.0%} away from a caustic's")
        if not np.all(profile.errors[1:] < _LARGEST_ERROR * profile.best[1:]):
            raise NoFit("its particles are too few to fix the width")
        return profile

    @classmethod
    def _fit_bins(cls, fold: Fold, x: Floats, edges: Floats) -> "CausticFit":
        from scipy.optimize import least_squares
        from scipy.special import xlogy

        parabola, counts = fold.parabola, np.histogram(x, edges)[0].astype(float)
        nodes, weights = gauss_legendre(edges[:-1], edges[1:], 5)

        def expected(x_c: float, width: float, f0: float) -> Floats:
            density = caustic_profile(nodes, x_c, width, parabola.kappa, f0)
            return np.maximum(parabola.radius**2 * (density * weights).sum(axis=1), 1e-9)

        scales = np.array(
            [parabola.width, parabola.width, len(x) / expected(0, parabola.width, 1).sum()]
        )

        def deviances(scaled: Floats) -> Floats:
            """Return residuals whose least squares is the peak of the Poisson likelihood."""
            model = expected(*scaled * scales)
            squares = 2 * (model - counts + xlogy(counts, counts / model))
            return np.sign(counts - model) * np.sqrt(np.maximum(squares, 0))

        result = least_squares(deviances, [0, 1, 1], bounds=([-5, 0.1, 0.01], [5, 10, 100]))
        if not result.success or result.active_mask.any():
            raise NoFit("the fit of its radial profile does not converge")
        best, chi2 = result.x * scales, 2 * result.cost / (len(counts) - 3)
        variances = np.diag(np.linalg.pinv(result.jac.T @ result.jac)) * max(chi2, 1) * scales**2
        variances[2] += (best[2] * fold.kappa_error / (2 * parabola.kappa)) ** 2
        return cls(edges, counts, expected(*best), best, np.sqrt(variances), chi2)


@dataclass(frozen=True)
class Shell:
    pericenters: int | None
    fold: Fold
    profile: CausticFit


def wand_width(values: Floats) -> float:
    """Return the best width of a histogram's bins, by the two-stage rule of Wand (1997)."""
    count, quartiles = len(values), np.percentile(values, [25, 75])
    counts, edges = np.histogram(values, _GRID)
    pairs = np.correlate(counts, counts, "full") / count**2
    lags = np.arange(1 - _GRID, _GRID) * (edges[1] - edges[0])

    def functional(order: int, bandwidth: float) -> float:
        """Return the mean of the density's derivative of this even order, by a Gaussian kernel."""
        u = lags / bandwidth
        kernel = np.polynomial.HermiteE.basis(order)(u) * np.exp(-(u**2) / 2)
        return float(pairs @ kernel) / (math.sqrt(2 * math.pi) * bandwidth ** (order + 1))

    scale = min(values.std(), (quartiles[1] - quartiles[0]) / 1.349)
    fourth = functional(4, math.sqrt(2) * scale * (2 / (5 * count)) ** (1 / 7))
    second = functional(2, (math.sqrt(2 / math.pi) / (fourth * count)) ** (1 / 5))
    return float((6 / (-second * count)) ** (1 / 3))


def from_gravity(fold: Fold, host: HostPotential) -> tuple[float, float | None]:
    """Return κ = 1 / 2|g|, and the width that the spread of E = Φ + v_r²/2 at the fold implies."""
    parabola, members = fold.parabola, fold.members
    turning = parabola.kappa * (members.v - parabola.velocity) ** 2 < parabola.width
    apex = members[np.flatnonzero(turning)]
    pulls, potentials = host.field(apex.positions)
    gravity = abs(np.mean(np.einsum("ij,ij->i", pulls, apex.positions) / apex.r))
    spread2 = np.var(potentials + apex.v**2 / 2) - np.var(apex.v**2 / 2)
    return float(0.5 / gravity), float(math.sqrt(spread2) / gravity) if spread2 > 0 else None


def f0_from_mass(fold: Fold) -> float:
    """Estimate f₀ from the count: a unit of velocity along the fold holds f₀ δr r² particles."""
    parabola = fold.parabola
    return len(fold.members.r) / (2 * parabola.speed_range * parabola.width * parabola.radius**2)


def solid_angle(directions: Floats) -> float:
    """Return 1 / ∫p² dΩ: the area of an even patch that is as crowded. A cap has π chord²."""
    tree = Tree.build(directions)
    chord2 = tree.search(tree.positions, Wanted((_K + 1,))).distance2[0]
    return float((len(directions) - 1) / np.mean((_K - 1) / (math.pi * np.maximum(chord2, 1e-20))))


def resolution(fold: Fold, profile: CausticFit) -> dict[str, Any]:
    """Measure the bias of ``particle`` on a test caustic with as many particles in δr³."""
    _, width, f0 = profile.best
    patch = solid_angle(fold.members.positions / fold.members.r[:, None])
    crowding = PEAK * f0 * math.sqrt(width / fold.parabola.kappa) / patch * width**3
    unit = Caustic(1.0)  # its peak density falls as 1/√σ
    at_unit_width = PEAK * _TEST_PARTICLES * unit.density / unit.mass / math.sqrt(unit.alpha)
    log_sigma = round(math.log10(min((crowding / at_unit_width) ** 0.4, _WIDEST_SIGMA)), 2)
    test = Experiment("shell", log_sigma, _TEST_PARTICLES, [("particle", None)], [_K], 1, 1, 0)
    ratios = np.array([run_trial(test, number) for number in range(_REALIZATIONS)])
    return {
        "solid_angle": patch,
        "particles_in_width_cubed": float(crowding),
        "log_sigma": log_sigma,
        "bias": float(ratios.mean() - 1),
        "bias_error": float(ratios.std() / math.sqrt(_REALIZATIONS)),
        "resolved": bool(abs(ratios.mean() - 1) < _RESOLVED_BIAS),
    }
