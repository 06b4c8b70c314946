"""How the sampling noise of J(<θ) or D(<θ) grows with the angle, for the bands of figures.

The variance within an angle is taken to follow the sum of the squared terms there. That is a
little high at angles which hold only parts of elements.
"""

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.maps.radial import DEGREES, add_to_rings
from hpcrate.maps.view import Projected, View
from hpcrate.parallel.world import World


class RingNoise:
    """This rank's squares, in units of the largest term so far, which keeps them within float64."""

    def __init__(self) -> None:
        self._squares, self._unit = np.zeros(len(DEGREES)), 0.0

    def add(self, view: View, seen: Projected, terms: Floats) -> None:
        if unit := max(self._unit, float(terms.max(initial=0))):
            self._squares *= (self._unit / unit) ** 2
            self._unit = unit
            add_to_rings(self._squares, view, seen, np.square(terms / unit))

    def within(self, world: World) -> Floats:
        """The root of the sum of squares within each angle. Collective."""
        unit = world.max(self._unit) or 1.0
        return unit * np.sqrt(np.cumsum(world.sum(self._squares * (self._unit / unit) ** 2)))

    def share_out(self, world: World, error: float) -> Floats:
        """The error within each angle, given that over the whole sky. Collective."""
        within = self.within(world)
        return within / (within[-1] or 1) * error
