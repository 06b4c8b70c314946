"""The sides of tree cells, and the shape that each family of them has on average."""

from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats, Integers, chunks
from hpcrate.base.space import Box
from hpcrate.estimators.trimming import trim_cells
from hpcrate.kernels.tree import box_metric
from hpcrate.parallel.tessellation import Tessellation

_THINNEST_SHAPE = 1e-3
_FAMILIES_AT_A_TIME = 4096


def cell_sides(cells: Floats) -> Floats:
    """Never 0, even between particles that differ in their last bit."""
    sides = cells[:, 3:] - cells[:, :3]
    flat = sides <= 0
    sides[flat] = np.maximum(1e-16 * np.abs(cells[:, 3:][flat]), 1e-100)
    return sides


@dataclass(frozen=True)
class FamilyShapes:
    """Boxes shaped like the geometric mean of each family's cells, which are trimmed for this."""

    metrics: Floats  # a row a family
    sizes: Integers

    @classmethod
    def of(cls, tessellation: Tessellation, root: Box) -> "FamilyShapes":
        firsts = tessellation.families
        sizes = np.diff(firsts, append=len(tessellation.positions))
        metrics = np.empty((len(firsts), 3))
        for part in chunks(len(firsts), _FAMILIES_AT_A_TIME):
            start = firsts[part.start]
            rows = slice(start, start + sizes[part].sum())
            cells = trim_cells(tessellation.cells(rows), tessellation.positions[rows], root, "all")
            logs = np.add.reduceat(np.log(cell_sides(cells)), firsts[part] - start)
            logs /= sizes[part, None]
            shapes = np.exp(logs - logs.max(axis=1, keepdims=True))
            metrics[part] = box_metric(np.maximum(shapes, _THINNEST_SHAPE))
        return cls(metrics, sizes)

    def metric(self, axes: int | slice = slice(None)) -> Floats:
        """For each cell."""
        return np.repeat(self.metrics[:, axes], self.sizes, axis=0)
