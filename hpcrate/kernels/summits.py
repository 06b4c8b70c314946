"""The isolation of a point: its distance to the nearest point of a tree that is higher."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats, Integers
from hpcrate.kernels import _summits, _tree
from hpcrate.kernels.tree import Tree

Heights = NDArray[np.float32]  # coarse, so that the rounding of a sum seldom decides between two


@dataclass(frozen=True)
class Relief:
    """A tree whose points each have a height of 0 or more."""

    tree: Tree
    heights: Heights
    highest: Heights  # in each node

    @classmethod
    def of(cls, tree: Tree, heights: Heights) -> "Relief":
        highest = np.zeros(len(tree.nodes) // _tree.NODE_BYTES, np.float32)
        if len(tree):
            _summits.highest_in_nodes(tree, heights, highest)
        return cls(tree, heights, highest)

    def isolation2(
        self,
        origins: Floats,
        heights: Heights,
        enough2: Floats,
        bound2: Floats,
        own_rows: Integers | None = None,
    ) -> Floats:
        """Squared, and at most ``bound2``. A value up to ``enough2`` may not be the least."""
        found = np.array(bound2, np.float64)
        if len(self.tree) and len(origins):
            origins = np.ascontiguousarray(origins)
            _summits.lower_isolation(
                self.tree, self.heights, self.highest, origins, heights, enough2, own_rows, found
            )
        return found
