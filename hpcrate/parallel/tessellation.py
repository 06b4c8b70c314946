"""The FiEstAS tree of Ascasibar & Binney (2005): one box a particle, over all ranks.

Cycling through the axes, a node's particles are parted at their mean coordinate, by a plane midway
between the two that flank it. The ranks cut the top levels together, then each finishes some
subtrees. The mean is summed in integers, so no order of the particles can move it, even on a
lattice.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.space import Box
from hpcrate.kernels._cells import THINNEST, split_cells
from hpcrate.parallel.layout import Layout
from hpcrate.parallel.world import World

_FAMILY_SIZE = 16
_SUBTREES_PER_RANK = 8


@dataclass(frozen=True)
class WayBack:
    """From the cells to the ranks and rows that gave their particles."""

    order: Integers
    layout: Layout | None

    def carry(self, values: NDArray[Any]) -> NDArray[Any]:
        arrived = np.empty_like(values)
        arrived[self.order] = values
        del values
        return arrived if self.layout is None else self.layout.gather(arrived)


@dataclass(frozen=True)
class Tessellation:
    """The cells that this rank finished, in tree order."""

    positions: Floats  # of their particles
    faces: list[Floats]  # the three of lo, then of hi; apart, so that each can be freed
    copies: NDArray[np.int32]  # coincident particles, which share one cell
    families: Integers  # the first row of each largest subtree of up to 16 cells
    way_back: WayBack

    @classmethod
    def build(cls, world: World, positions: Floats, root: Box) -> "Tessellation":
        return cls.take_over(world, [np.array(positions, order="C")], root)

    @classmethod
    def take_over(cls, world: World, arrays: list[Floats], root: Box) -> "Tessellation":
        """The same, from a list of the positions alone, which it empties and may reorder."""
        positions = arrays.pop()
        total = int(world.sum(len(positions)))
        top = _Top(np.zeros(len(positions), dtype=np.int64), total, root)
        layout, own = None, np.full(1, total > 0)
        if world.size == 1:
            order = np.arange(len(positions))
        else:
            top.grow(world, positions, max(_FAMILY_SIZE, total // _SUBTREES_PER_RANK // world.size))
            owners = (np.cumsum(top.counts) - top.counts / 2) * world.size // total
            layout = Layout.plan(world, owners.astype(np.int32)[top.node])
            own = owners == world.rank
            positions = layout.exchange(positions)
            nodes = layout.exchange(top.node.astype(np.min_scalar_type(len(owners))))
            order = np.argsort(nodes, kind="stable")
            positions = positions.take(order, axis=0)
        subtrees = np.cumsum(top.counts[own]), top.boxes[own], top.axes[own]
        del top
        faces = [np.empty(len(order)) for _ in range(6)]
        copies, opens_family = np.empty(len(order), np.int32), np.zeros(len(order), np.uint8)
        split_cells(positions, order, *subtrees, _FAMILY_SIZE, faces, copies, opens_family)
        return cls(positions, faces, copies, np.flatnonzero(opens_family), WayBack(order, layout))

    def cells(self, rows: slice = slice(None)) -> Floats:
        """As (n, 6): lo, then hi."""
        return np.column_stack([face[rows] for face in self.faces])


class _Top:
    """The leaves of the shared levels, in tree order, and the leaf of each local particle."""

    def __init__(self, node: Integers, total: int, root: Box) -> None:
        self.node = node
        self.counts = np.array([total])
        self.boxes = np.array([[*root.lo, *root.hi]])
        self.axes = np.zeros(1, dtype=np.int64)

    def grow(self, world: World, positions: Floats, most: int) -> None:
        axis, idle = 0, 0
        while idle < 3 and self.counts.max() > most:  # coincident particles never part
            idle = 0 if self._cut(world, positions[:, axis], axis, most) else idle + 1
            axis = (axis + 1) % 3

    def _cut(self, world: World, x: Floats, axis: int, most: int) -> bool:
        """The same arithmetic as the kernel's, for a whole level at once."""
        node, counts = self.node, self.counts

        def least(values: Floats, bins: Integers, size: int) -> Floats:
            found = np.full(size, np.inf)
            np.minimum.at(found, bins, values)
            return world.min(found)

        lo, hi = least(x, node, len(counts)), -least(-x, node, len(counts))
        cut = (counts > most) & (hi - lo > THINNEST)
        scale = 2.0**62 / counts / np.where(cut, hi - lo, np.inf)
        sums = np.zeros(len(counts), dtype=np.int64)
        np.add.at(sums, node, ((x - lo[node]) * scale[node]).astype(np.int64))
        mean = lo + (hi - lo) * (world.sum(sums) * 2.0**-62)
        upper = x > np.where(cut, np.where(mean >= hi, lo, mean), np.inf)[node]

        first = np.cumsum(1 + cut) - 1 - cut
        self.node, size, lower = first[node] + upper, len(counts) + cut.sum(), first[cut]
        flanks = least(np.where(upper, x, -x), self.node, size)
        self.counts = world.sum(np.bincount(self.node, minlength=size))
        self.axes = np.repeat(np.where(cut, (axis + 1) % 3, self.axes), 1 + cut)
        self.boxes = np.repeat(self.boxes, 1 + cut, axis=0)
        planes = (flanks[lower + 1] - flanks[lower]) / 2
        self.boxes[lower, 3 + axis] = self.boxes[lower + 1, axis] = planes
        return bool(cut.any())
