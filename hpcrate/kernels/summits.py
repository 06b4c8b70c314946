"""The isolation of a point: its distance to the nearest point of a tree that is higher."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats
from hpcrate.kernels import _summits, _tree
from hpcrate.kernels.tree import Tree

Heights = NDArray[np.float32]  # coarse, so that the rounding of a sum seldom decides between two


@dataclass(frozen=True)
class Relief:
    """Holds a tree whose points each have a height of 0 or more, such as their density."""

    tree: Tree
    heights: Heights
    highest: Heights  # the greatest height in each node of the tree

    @classmethod
    def of(cls, tree: Tree, heights: Heights) -> "Relief":
        highest = np.zeros(len(tree.nodes) // _tree.NODE_BYTES, np.float32)
        if len(tree):
            _summits.highest_in_nodes(tree, heights, highest)
        return cls(tree, heights, highest)

    def isolation2(self, origins: Floats, heights: Heights, bound2: Floats) -> Floats:
        """Return the squared distance from each origin to the nearest point above its height.

        The result is at most ``bound2``.
        """
        found = np.array(bound2, np.float64)
        if len(self.tree) and len(origins):
            origins = np.ascontiguousarray(origins)
            _summits.lower_isolation(self.tree, self.heights, self.highest, origins, heights, found)
        return found

    def own_isolation2(self, first: int, enough2: Floats) -> Floats:
        """Return the same for some consecutive points of the tree.

        The search stops at any higher point within ``enough2``, so a result up to that may not be
        the least.
        """
        found = np.empty(len(enough2))
        if len(found):
            _summits.own_isolation(self.tree, self.heights, self.highest, first, enough2, found)
        return found
