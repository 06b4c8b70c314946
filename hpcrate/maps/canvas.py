"""One rank's share of a map. Only rank 0 holds all of a large one."""

import math
import mmap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats, Integers
from hpcrate.kernels import _deposit
from hpcrate.parallel.layout import by_destination
from hpcrate.parallel.world import World

BLOCK: int = _deposit.BLOCK  # consecutive pixels, which fill a page of memory
_SMALL = 1 << 18  # pixels, which are summed sooner than they are sorted out
_BLOCKS_AT_ONCE = 1 << 12
_MOST_RECEIVED = 3  # maps' worth of blocks, beyond which the ranks first sum among themselves
_MESSAGE = np.dtype([("block", np.int64), ("values", np.float64, BLOCK)])


class Canvas:
    """Off rank 0, the image takes memory only where it is drawn on, so nothing may scan it."""

    def __init__(self, shape: tuple[int, ...], is_root: bool = True) -> None:
        size = math.prod(shape)
        count, is_whole = -(-size // BLOCK), is_root or size <= _SMALL
        pixels = np.zeros(count * BLOCK) if is_whole else _unused_pages(count * BLOCK)
        self.image = pixels[:size].reshape(shape)
        self._blocks = pixels.reshape(count, BLOCK)
        self._touched = None if is_whole else np.zeros(count, np.bool_)

    @staticmethod
    @contextmanager
    def drawing(
        canvases: Sequence["Canvas"],
    ) -> Iterator[tuple[list[Floats], NDArray[np.uint8] | None]]:
        """Lend a kernel the images, and the flags in which it marks the blocks that it touches."""
        records = [canvas._touched for canvas in canvases if canvas._touched is not None]
        flags = np.zeros(len(records[0]), np.uint8) if records else None
        yield [canvas.image for canvas in canvases], flags
        for touched in records:
            touched[np.flatnonzero(flags)] = True  # type: ignore[arg-type]

    def add_at(self, pixels: Integers, values: Floats) -> None:
        """Add to pixels, which may repeat, by their places in the flattened image."""
        np.add.at(self._blocks.reshape(-1), pixels.ravel(), values.ravel())
        if self._touched is not None:
            self._touched[pixels // BLOCK] = True

    def sum_to_root(self, world: World) -> Floats | None:
        """Return the sum of all ranks' images on rank 0, and use the canvas up. Collective."""
        if world.size == 1 or self.image.size <= _SMALL:
            world.sum_to_root(self.image)
            return self.image if world.is_root else None
        count, sent = len(self._blocks), int(world.sum(len(self._held)))
        if sent > _MOST_RECEIVED * count:
            self._hand_over(world, world.size, count)
            sent = count
        self._hand_over(world, 1, sent)
        return self.image if world.is_root else None

    @property
    def _held(self) -> Integers:
        """Return the blocks that have yet to reach rank 0."""
        return np.empty(0, np.int64) if self._touched is None else np.flatnonzero(self._touched)

    def _hand_over(self, world: World, keepers: int, most_blocks: int) -> None:
        """Add each block to that of its keeper, among the first ranks, a part at a time."""
        leaving, rounds = self._held, -(-most_blocks // _BLOCKS_AT_ONCE)
        leaving = leaving[leaving % keepers != world.rank]
        for blocks in np.array_split(leaving, rounds) if rounds else ():
            order, outgoing = by_destination(world, blocks % keepers)
            message = np.empty(len(blocks), _MESSAGE)
            message["block"], message["values"] = blocks[order], self._blocks[blocks[order]]
            message, _ = world.send_rows(message, outgoing)
            _deposit.add_blocks(self._blocks, message["block"], message["values"])
            if self._touched is not None:
                self._touched[blocks], self._touched[message["block"]] = False, True


def _unused_pages(count: int) -> Floats:
    """Return zeros. NumPy's would come in huge pages, of which a patch of a map touches many."""
    pages = mmap.mmap(-1, 8 * count, mmap.MAP_PRIVATE)
    if hasattr(mmap, "MADV_NOHUGEPAGE"):
        with suppress(OSError):  # The system may have none.
            pages.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(pages, np.float64)
