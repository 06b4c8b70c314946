"""The potential of an exponential disk, ρ ∝ exp(−R/length − |z|/height), as a spline table."""

import math
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats

_STEP = 0.03  # in asinh of each coordinate
_REACH = 1000  # scale lengths; beyond, the disk is a point to 1e-6
_LOG_STEP = 0.25  # trapezoids in a logarithm converge fast for these integrands


@dataclass(frozen=True)
class DiskTable:
    """For GM = 1, over asinh(R / scales[0]) and asinh(|z| / scales[1])."""

    table: Floats
    scales: tuple[float, float]
    step: float = _STEP

    @classmethod
    def of(cls, length: float, height: float) -> "DiskTable":
        from scipy.ndimage import spline_filter

        scales, reach = (length / 5, height / 2), _REACH * max(length, height)
        # The spline's mirror is wrong at the far end, so that end is grown and then cut off.
        radii, heights = (
            scale * np.sinh(np.arange(0, math.asinh(reach / scale) + 20 * _STEP, _STEP))
            for scale in scales
        )
        table = spline_filter(_potential(radii, heights, length, height), mode="mirror")
        return cls(np.pad(table[:-20, :-20], (1, 0), mode="reflect"), scales)


def _potential(radii: Floats, heights: Floats, length: float, height: float) -> Floats:
    """With 1/r = (2/√π) ∫exp(−t² r²) dt, the integral over the disk splits into R and z."""
    t = np.exp(
        np.arange(-math.log(1e9 * radii[-1]), math.log(1e5 / min(length, height)), _LOG_STEP)
    )
    across, up = _blurred(radii, length, 2, t), _blurred(heights, height, 1, t)
    return -2 / math.sqrt(math.pi) * _LOG_STEP * (across * t) @ up.T


def _blurred(x: Floats, scale: float, dimensions: int, t: Floats) -> Floats:
    """An exponential of unit mass, convolved with exp(−t² x²); a row for each x.

    The exponential is a mixture of Gaussians, whose variances have a gamma distribution.
    """
    shape, result = (dimensions + 1) / 2, np.zeros((len(x), len(t)))
    for v in np.exp(np.arange(-32, 4, _LOG_STEP)):
        widening = 1 + 4 * scale**2 * v * t**2
        weight = _LOG_STEP * v**shape * math.exp(-v) / math.gamma(shape)
        result += weight * np.exp(-np.outer(x**2, t**2 / widening)) / widening ** (dimensions / 2)
    return result
