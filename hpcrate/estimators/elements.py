"""What every estimator yields, so that boost, maps and output need know no estimator."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats, Integers

UNIT_BALL = 4 / 3 * np.pi


@dataclass(frozen=True)
class Elements:
    """A chunk of the terms of the Riemann sum. Each is a box around a position."""

    position: Floats  # (n, 3), unwrapped
    extent: Floats  # (n, 3), the sides
    density: Floats
    rate: Floats  # the contribution to Γ
    index: Integers | None  # the particle's row in the input, or the cube's in the grid
    sharp: bool  # the box is a real cell; otherwise it only stands for a particle's volume
    noise: Floats | None = None  # variance that no other element shares, over the term's square


@dataclass(frozen=True)
class Estimate:
    """This rank's ``count`` elements. All ranks must run through ``chunks``, and only once."""

    count: int
    chunks: Iterable[Elements]
    density: Floats  # at every particle of the field, which the error bar is judged from
    details: dict[str, Any] = field(default_factory=dict)
    systematic: float = 0.0  # a relative error of the method itself, where one is known


def sphere_volume(radius2: Floats) -> Floats:
    return UNIT_BALL * radius2 * np.sqrt(radius2)
