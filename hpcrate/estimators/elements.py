"""What every estimator yields, so that boost, maps and output need know no estimator."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcrate.arrays import Floats, Integers
from hpcrate.parallel.world import World


@dataclass(frozen=True)
class Elements:
    """A chunk of the terms of the Riemann sum. Each is a box around a position."""

    position: Floats  # (n, 3), unwrapped
    extent: Floats  # (n, 3), the sides
    density: Floats
    rate: Floats  # the contribution to Γ
    index: Integers | None  # the particle's row in the input, or the cube's in the grid
    sharp: bool  # the box is a real cell; otherwise it only stands for a particle's volume


@dataclass(frozen=True)
class Estimate:
    """This rank's ``count`` elements. All ranks must run through ``chunks``, and only once."""

    count: int
    chunks: Iterable[Elements]
    particle_noise: float | None  # relative standard error from sampling the density field
    element_noise: float = 0.0  # further variance, as a share of the sum of squared terms
    details: dict[str, Any] = field(default_factory=dict)


class RateSum:
    """Adds elements up to Γ and its standard error."""

    def __init__(self, estimate: Estimate) -> None:
        self._estimate = estimate
        self._rate = 0.0
        self._norm = 0.0

    def add(self, elements: Elements) -> None:
        self._rate += elements.rate.sum()
        if self._estimate.element_noise:
            self._norm = math.hypot(self._norm, root_sum_square(elements.rate))

    def total(self, world: World) -> tuple[float, float | None]:
        rate = float(world.sum(self._rate))
        norm = math.hypot(*world.allgather(self._norm))
        if self._estimate.particle_noise is None:
            return rate, None
        return rate, math.hypot(
            self._estimate.particle_noise * rate, math.sqrt(self._estimate.element_noise) * norm
        )


def root_sum_square(values: Floats) -> float:
    """√Σx² of non-negative values, safe from overflow in any units."""
    scale = values.max(initial=0)
    return float(scale * np.sqrt(np.square(values / scale).sum())) if scale else 0.0


def sphere_volume(radius2: Floats) -> Floats:
    return 4 / 3 * np.pi * radius2 * np.sqrt(radius2)
