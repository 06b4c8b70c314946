"""The one-dimensional warm caustic of Sanderson & Bertschinger (2010)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hpcrate.base.arrays import Floats
from hpcrate.base.space import Box
from hpcrate.physics.quadrature import gauss_legendre

PEAK = 1.0211365847  # of the profile, in f₀ √(width / κ)
_ASYMPTOTIC = 1e7  # SciPy's Bessel functions give up near 1e9
_GAUSSIAN_REACH = 12  # in widths
_MARGIN = 0.5  # of the sample around the region


def caustic_profile(x: ArrayLike, x_c: float, width: float, kappa: float, f0: float) -> Floats:
    """Return the density near a fold at ``x_c``, with its two streams at smaller x.

    The fold is x = x_c − κ v² in phase space, blurred by ``width``, at phase-space density f₀.
    """
    from scipy.special import ive, kve

    offset = (np.asarray(x, dtype=np.float64) - x_c) / width
    gap = np.maximum(np.abs(offset), 1e-30)
    u = np.minimum(gap, 2 * math.sqrt(_ASYMPTOTIC)) ** 2 / 4
    behind = np.sqrt(np.pi * gap / 8) * (ive(-0.25, u) + ive(0.25, u))
    behind = np.where(u < 0.99 * _ASYMPTOTIC, behind, (1 + 3 / 8 / gap / gap) / np.sqrt(gap))
    # Ahead, the difference of the two I cancels; it is a multiple of K.
    ahead = np.sqrt(np.sqrt(u) / (2 * np.pi)) * kve(0.25, u) * np.exp(-2 * u)
    return f0 * math.sqrt(width / kappa) * np.where(offset <= 0, behind, ahead)


@dataclass(frozen=True)
class Caustic:
    """Uniform matter that has drifted for a time t, at v = −α q² plus a Gaussian of ``sigma``.

    The sample extends beyond ``region``, where its rate is known, to keep its edges away.
    """

    sigma: float
    density: float = 625.0
    alpha: float = 0.5
    time: float = 1.0
    period: None = None

    @property
    def region(self) -> Box:
        return Box(np.array([self.x_c - 1, -0.5, -0.5]), np.array([self.x_c + 1.5, 0.5, 0.5]))

    @property
    def x_c(self) -> float:
        return 1 / (4 * self.alpha * self.time)

    @property
    def width(self) -> float:
        return self.sigma * self.time

    @property
    def mass(self) -> float:
        return self.density * 2 * self._reach * (1 + 2 * _MARGIN) ** 2

    @cached_property
    def true_rate(self) -> float:
        """Return the rate of the finite sample, which is a double integral."""
        x, weights = self._nodes()
        return float(weights @ self.sampled_density(x) ** 2)

    @property
    def endless_rate(self) -> float:
        """Return the rate if the matter filled all space. For a narrow caustic it is the same."""
        x, weights = self._nodes()
        kappa, f0 = self.alpha * self.time**3, self.density / self.sigma
        return float(weights @ caustic_profile(x, self.x_c, self.width, kappa, f0) ** 2)

    def sampled_density(self, x: Floats) -> Floats:
        """Sum the streams, by quadrature over the starting points that can arrive at x."""
        bend, behind = self.alpha * self.time, self.x_c - x
        lo, hi = (
            np.minimum(np.sqrt(np.maximum(behind + side * self.width, 0) / bend), self._reach)
            for side in (-_GAUSSIAN_REACH, _GAUSSIAN_REACH)
        )
        u, weights = gauss_legendre(lo, hi, 96)
        arriving = np.exp(-0.5 * ((bend * u**2 - behind[:, None]) / self.width) ** 2)
        return self.density * math.sqrt(2 / math.pi) / self.width * (arriving * weights).sum(axis=1)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        points = rng.uniform(-1, 1, (count, 3)) * [self._reach, 0.5 + _MARGIN, 0.5 + _MARGIN]
        cold = self.x_c - self.alpha * self.time * points[:, 0] ** 2
        points[:, 0] = cold + self.width * rng.standard_normal(count)
        return points

    @property
    def _reach(self) -> float:
        """Return how far the starting points reach from the one that ends at the fold."""
        return math.sqrt((self.x_c - self.region.lo[0] + _MARGIN) / (self.alpha * self.time))

    def _nodes(self) -> tuple[Floats, Floats]:
        """Return nodes and weights along x, crowded at the fold. The region's other sides are 1."""
        first, last = np.arcsinh((np.array(self.region.as_pairs()[0]) - self.x_c) / self.width)
        edges = self.x_c + self.width * np.sinh(np.linspace(first, last, 65))
        x, weights = gauss_legendre(edges[:-1], edges[1:], 10)
        return x.ravel(), weights.ravel()
