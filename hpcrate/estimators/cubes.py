"""A regular grid of Riemann cubes, walked block by block and never held whole."""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hpcrate.base.arrays import Floats, Integers, chunks
from hpcrate.base.space import Box

_BLOCK_CUBES = 1 << 18

Block = tuple[Integers, ...]  # the cube numbers that it takes along each axis


@dataclass(frozen=True)
class Cubes:
    box: Box
    shape: tuple[int, ...]

    @classmethod
    def tiling(cls, box: Box, cell_size: float) -> "Cubes":
        """Cells shrink along each axis until a whole number of them fills the box."""
        counts = np.ceil(np.minimum(box.size / cell_size, 1e100) * (1 - 1e-9))
        return cls(box, tuple(max(1, int(count)) for count in counts))

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def cell(self) -> Floats:
        return self.box.size / self.shape

    def centers(self, numbers: Integers) -> Floats:
        """The centres of the cubes with the given (n, 3) numbers."""
        return self.box.lo + (numbers + 0.5) * self.cell

    def sample(self, count: int) -> Floats:
        """The centres of random cubes, the same on every rank."""
        return self.centers(np.random.default_rng(0).integers(self.shape, size=(count, 3)))

    def blocks_in(self, domain: Box, period: Floats | None) -> list[Block]:
        """Compact blocks that hold, once each, the cubes whose centres lie in ``domain``."""
        owned = []
        for axis, count in enumerate(self.shape):
            centers = self.box.lo[axis] + (np.arange(count) + 0.5) * self.cell[axis]
            if period is not None:
                centers %= period[axis]
            owned.append(np.flatnonzero((centers >= domain.lo[axis]) & (centers < domain.hi[axis])))
        sides = [max(1, len(numbers)) for numbers in owned]
        while math.prod(sides) > _BLOCK_CUBES:
            longest = sides.index(max(sides))
            sides[longest] = 2 * math.ceil(sides[longest] / 4)
        runs = [
            [n[part] for part in chunks(len(n), side)] for n, side in zip(owned, sides, strict=True)
        ]
        return list(itertools.product(*runs))


def block_size(block: Block) -> int:
    return math.prod(map(len, block))


def cube_numbers(block: Block) -> Integers:
    """The (n, 3) numbers of a block's cubes, in groups of 2 x 2 x 2 that suit the search."""
    places = _grouped_places(tuple(map(len, block)))
    return np.array([numbers[place] for numbers, place in zip(block, places, strict=True)]).T


@lru_cache(maxsize=8)
def _grouped_places(shape: tuple[int, ...]) -> Integers:
    groups = np.indices([(side + 1) // 2 for side in shape]).reshape(3, -1, 1)
    places = (2 * groups + np.indices((2, 2, 2)).reshape(3, 1, 8)).reshape(3, -1)
    return np.ascontiguousarray(places[:, (places < np.array(shape)[:, None]).all(axis=0)])
