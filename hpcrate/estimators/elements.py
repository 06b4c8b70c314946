"""What every estimator yields, so that boost, maps and output need know no estimator."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats, Integers
from hpcrate.kernels._numbers import cube_roots

UNIT_BALL = 4 / 3 * np.pi


@dataclass(frozen=True)
class Elements:
    """A chunk of the terms of the Riemann sum. Each is a box around a position."""

    position: Floats  # (n, 3), unwrapped
    size: Floats  # (n, 3) sides if sharp; otherwise the (n,) volumes of cubes
    density: Floats
    rate: Floats  # the contribution to Γ
    index: Integers | None  # the particle's row in the input, or the cube's in the grid
    sharp: bool  # the box is a real cell; otherwise it only stands for a particle's volume
    noise: Floats | None = None  # variance that no other element shares, over the term's square

    @property
    def extent(self) -> Floats:
        return sides_of(self.size)

    @property
    def volume(self) -> Floats:
        return self.size[:, 0] * self.size[:, 1] * self.size[:, 2] if self.sharp else self.size


@dataclass(frozen=True)
class Estimate:
    """This rank's ``count`` elements. All ranks must run through ``chunks``, and only once."""

    count: int
    chunks: Iterable[Elements]
    density: Floats  # at every particle of the field, which the error bar is judged from
    details: dict[str, Any] = field(default_factory=dict)
    systematic: float = 0.0  # a relative error of the method itself, where one is known


def sides_of(size: Floats) -> Floats:
    """Return the sides of elements of this size. Cube roots are slow, and totals need none."""
    return size if size.ndim == 2 else np.broadcast_to(cube_roots(size)[:, None], (len(size), 3))


def sphere_volume(radius2: Floats) -> Floats:
    return UNIT_BALL * radius2 * np.sqrt(radius2)
