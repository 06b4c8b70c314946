"""A telescope's point-spread function."""

import math
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats

_TAILS = np.geomspace(1e-4, 10, 2000)  # 1 / (γ − 1) of King's profile; 0 would be a Gaussian


@dataclass(frozen=True, eq=False)
class PointSpread:
    angles: Floats  # radians
    enclosed: Floats  # the share of the counts within each

    def within(self, angles: Floats) -> Floats:
        # Within the first angle the PSF is flat, where a straight line would give it a spike.
        return np.interp(angles, self.angles, self.enclosed) * np.minimum(
            angles / self.angles[1], 1
        )

    def radius(self, share: float) -> float:
        return math.degrees(np.interp(share, self.enclosed, self.angles))


def king_mixture(inner: Floats, outer: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Return angles and the share within each, for King profiles weighted by their ``counts``.

    They hold 68% and 95% within the radii ``inner`` and ``outer``, in radians.
    """
    tail = np.interp(outer / inner, np.sqrt((0.05**-_TAILS - 1) / (0.32**-_TAILS - 1)), _TAILS)
    angles = np.append(0, np.geomspace(inner.min() / 100, math.pi, 600))

    def within(part: Floats) -> Floats:
        return (1 - (1 + (0.32**-tail - 1) * (part[:, None] / inner) ** 2) ** (-1 / tail)) @ counts

    enclosed = np.concatenate([within(part) for part in np.split(angles[1:], 10)])
    return angles, np.append(0, enclosed / enclosed[-1])
