"""How the system is seen: x is east, y north, and z away from the observer.

Maps live in the plane z = 0 through the centre, in kpc. An observer at distance D sees a point
at (x, y) D / (D + z) there, which is the gnomonic (TAN) projection. With no observer, lines of
sight are parallel.
"""

from dataclasses import dataclass

import numpy as np

from hpcrate.arrays import Flags, Floats
from hpcrate.errors import HpcrateError
from hpcrate.estimators.elements import Elements
from hpcrate.space import Box, Space


@dataclass(frozen=True)
class View:
    space: Space
    distance: float | None

    @property
    def bounds(self) -> Box | None:
        """The volume of the integral, relative to the centre."""
        return self.space.bounds and self.space.bounds.relative_to(self.space.center)

    def distance2(self, positions: Floats) -> Floats:
        assert self.distance is not None
        offsets = positions - (self.space.center - [0, 0, self.distance])
        distance2 = np.einsum("ij,ij->i", offsets, offsets)
        if not distance2.all():
            raise HpcrateError("the observer sits exactly on a particle or cell; change --distance")
        return distance2

    def magnification(self, z: Floats) -> Floats:
        """What multiplies x and y at depth ``z`` from the centre; NaN behind the observer."""
        if self.distance is None:
            return np.ones_like(z)
        depth = self.distance + z
        return self.distance / np.where(depth > 0, depth, np.nan)

    def in_square(self, positions: Floats, side: float) -> Flags:
        """Which points are seen within a square around the centre."""
        offsets = positions - self.space.center
        reach = side / 2 / self.magnification(offsets[:, 2])
        return (np.abs(offsets[:, 0]) < reach) & (np.abs(offsets[:, 1]) < reach)

    def share_in_square(self, elements: Elements, side: float) -> Floats:
        if not elements.sharp:  # smoothing would leak a steep cusp's emission out of the square
            return self.in_square(elements.position, side).astype(np.float64)
        offsets = elements.position - self.space.center
        reach = side / 2 / self.magnification(offsets[:, 2])
        share = np.ones(len(offsets))
        for x, width in zip(offsets.T[:2], elements.extent.T[:2], strict=True):
            overlap = np.minimum(x + width / 2, reach) - np.maximum(x - width / 2, -reach)
            share *= np.fmax(overlap, 0) / width
        return share

    def outline(self, box: Box) -> Box:
        """The rectangle that a box, relative to the centre, covers in the map plane."""
        depths = np.array([box.lo[2], box.hi[2]])
        if self.distance is not None:
            depths = np.maximum(depths, -0.9 * self.distance)  # no flat map holds the whole sky
        corners = np.array([box.lo[:2], box.hi[:2]]) * self.magnification(depths)[:, None, None]
        return Box(corners.min(axis=(0, 1)), corners.max(axis=(0, 1)))
