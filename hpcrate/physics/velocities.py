"""Annihilation whose cross-section goes with a power of the relative speed."""

import math
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.units import LIGHT_SPEED

_MAXWELLIANS = 400  # 4% apart in speed
_TAIL = 8  # rms speeds, beyond which a Maxwellian holds under 1e-40
_LEAST = 1e-300  # stands for 0 in a logarithm


@dataclass(frozen=True)
class Dependence:
    power: int  # of v/c
    mean: str  # the search's sum that gives the mean of v to that power

    def maxwellian_weights(
        self, variances: Floats, drifts: Floats | float = 0.0, saturation: float = 0.0
    ) -> Floats:
        """Return the mean of (v/c)^n, for relative velocities that are Gaussian about a drift.

        ``variances`` are along one axis: twice σ² for two particles of one halo. ``saturation`` is
        the speed below which 1/v grows no more. It cannot be combined with a drift.
        """
        from scipy.special import erf

        assert not (saturation and np.any(drifts))
        drifts2 = np.square(drifts)
        if self.power == 2:
            means = 3 * variances + drifts2
        elif self.power == 4:
            means = 15 * variances**2 + 10 * variances * drifts2 + drifts2**2
        else:  # A drift and a saturation speed happen to enter in the same way.
            widths = math.sqrt(2) * np.sqrt(variances)
            speeds = np.maximum(drifts + saturation, 1e-8 * widths)
            means = erf(speeds / widths) / speeds
        return np.asarray(means / LIGHT_SPEED**self.power)


P_WAVE = "p-wave"
DEPENDENCES = {
    P_WAVE: Dependence(2, "speed2"),
    "d-wave": Dependence(4, "speed4"),
    "sommerfeld": Dependence(-1, "inverse_speed"),
}


@dataclass(frozen=True)
class MaxwellianMeans:
    """The mean of a table's weights over a Maxwellian of speeds, which is smooth in its ⟨v²⟩."""

    mean_squares: Floats
    means: Floats

    @classmethod
    def of(cls, speeds: Floats, weights: Floats) -> "MaxwellianMeans":
        grid, squares = np.geomspace(speeds[0], speeds[-1], _MAXWELLIANS) ** 2, speeds**2
        volumes, means = squares * np.gradient(speeds), np.empty(len(grid))
        for row, mean_square in enumerate(grid):
            reach = slice(np.searchsorted(squares, _TAIL**2 * mean_square))
            odds = volumes[reach] * np.exp(-1.5 / mean_square * squares[reach])
            means[row] = (odds * weights[reach]).sum() / odds.sum()
        return cls(grid, means)

    def at(self, mean_squares: Floats) -> Floats:
        wanted = np.log(np.maximum(mean_squares, self.mean_squares[0]))
        found = np.exp(np.interp(wanted, np.log(self.mean_squares), np.log(self.means + _LEAST)))
        return np.where(found > 2 * _LEAST, found, 0)


def jeans_pressures(radii: Floats, shell_masses: Floats, circular_speeds2: Floats) -> Floats:
    """Return ρσ² in the middle of each shell, by the isotropic Jeans equation.

    Shells run along the last axis, and there is no pressure beyond the last.
    """
    weights = shell_masses * circular_speeds2 / (4 * math.pi * radii**3)  # on a unit of area
    return np.cumsum(weights[..., ::-1], axis=-1)[..., ::-1] - weights / 2
