"""Shares out the wide discs of an all-sky map, which the few ranks around the observer hold.

Each rank gets as many pixels to fill, and in one patch of the sky. The very widest discs go to the
first ranks, since rank 0 holds the whole map anyway.
"""

import math
from collections.abc import Sequence

import numpy as np

from hpcrate.base.arrays import Floats, Integers
from hpcrate.maps.canvas import Canvas
from hpcrate.maps.pixels import SkyPixels
from hpcrate.parallel.layout import Layout
from hpcrate.parallel.world import World

_WIDE = 12  # pixels: a disc that covers more takes longer to draw than to send
_OVERHEAD = 100  # of a disc, in pixels
_WIDEST = 0.4  # a chord
_TILES_A_RANK = 16
_AT_ONCE = 1 << 20  # numbers
_GOLDEN_STEP = (5**0.5 - 1) / 2  # Its multiples, modulo 1, spread evenly over any run of rows.


class WideDiscs:
    """Holds them back from one list of canvases, until ``share``."""

    def __init__(self, world: World, pixels: SkyPixels, canvases: Sequence[Canvas]) -> None:
        self._world, self._pixels, self.canvases = world, pixels, canvases
        self._held: list[Floats] = []  # rows of a vector, a radius and the weights

    def add(self, vectors: Floats, radii: Floats, weights: Floats) -> None:
        """Draw the narrow discs, and hold the others. Each canvas has a row of weights."""
        areas = self._areas(vectors, radii)
        if len(wide := np.flatnonzero(areas > _WIDE)):
            rows = np.column_stack([vectors[wide], radii[wide], weights.take(wide, 1).T])
            self._held.append(rows)
            narrow = np.flatnonzero(areas <= _WIDE)
            vectors, weights = vectors.T.take(narrow, 1).T, weights.take(narrow, 1)
            radii = radii[narrow]
        self._pixels.draw(self.canvases, vectors, radii, weights)

    def share(self) -> None:
        """Draw all that the ranks have held back. Collective."""
        while self._world.sum(len(self._held)):
            batch = [np.empty((0, 4 + len(self.canvases)))]
            while self._held and sum(part.size for part in batch) < _AT_ONCE:
                batch.append(self._held.pop())
            rows = np.concatenate(batch)
            del batch
            rows = Layout.plan(self._world, self._ranks(rows[:, :3], rows[:, 3])).exchange(rows)
            self._pixels.draw(self.canvases, rows[:, :3], rows[:, 3], rows[:, 4:].T)

    def _areas(self, vectors: Floats, radii: Floats) -> Floats:
        """Return how many pixels each disc covers."""
        x, y, z = vectors.T
        squares = radii * radii
        chords2 = squares / np.maximum(x * x + y * y + z * z, squares / 4)
        return chords2 * (math.pi / self._pixels.solid_angle)

    def _ranks(self, vectors: Floats, radii: Floats) -> Integers:
        """Line the discs up by tile, and cut the line into parts of equal cost."""
        world, areas = self._world, self._areas(vectors, radii)
        bands = math.ceil(math.sqrt(world.size) / 2)
        sectors = _TILES_A_RANK * world.size // bands
        # In units of the radius, single precision has the range, and it is the faster.
        x, y, z = np.divide(vectors.T, radii, order="C").astype(np.float32)
        heights = (1 + z / np.maximum(np.sqrt(x * x + y * y + z * z), 1e-9)) / 2
        turns = 0.5 + np.arctan2(y, x) / (2 * math.pi)
        tiles = 1 + _bin(heights, bands) * sectors + _bin(turns, sectors)
        widest = np.flatnonzero(areas * self._pixels.solid_angle > math.pi * _WIDEST**2)
        tiles[widest], areas[widest] = 0, 2 * areas[widest]  # They outgrow the cache.

        costs = world.sum(np.bincount(tiles, areas + _OVERHEAD, 1 + bands * sectors).astype(float))
        shares = (world.rank + np.arange(len(tiles))) * _GOLDEN_STEP
        shares -= np.floor(shares)
        places = np.cumsum(costs)[tiles] - shares * costs[tiles]
        return _bin(places / costs.sum(), world.size)


def _bin(shares: Floats, count: int) -> Integers:
    return np.clip((shares * count).astype(np.int64), 0, count - 1)
