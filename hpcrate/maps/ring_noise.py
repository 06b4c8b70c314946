"""How the sampling noise of J or D is shared among the rings, for the bands of figures.

A sum's variance is taken to follow the sum of its squared terms.
"""

from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.parallel.world import World


@dataclass(frozen=True)
class RingErrors:
    within: Floats  # each ring's outer angle
    in_ring: Floats

    def scaled_to(self, whole_sky: float) -> "RingErrors":
        unit = self.within[-1] or 1.0
        return RingErrors(self.within / unit * whole_sky, self.in_ring / unit * whole_sky)


class RingNoise:
    """This rank's squares, in units of the largest term so far, which keeps them within float64."""

    def __init__(self, rings: int) -> None:
        self.squares, self._unit = np.zeros((2, rings)), 0.0

    def make_room(self, terms: Floats) -> float:
        """Returns the unit for their squares."""
        if unit := max(self._unit, float(terms.max(initial=0))):
            self.squares *= (self._unit / unit) ** 2
            self._unit = unit
        return unit or 1.0

    def errors(self, world: World) -> RingErrors:
        """Of a sum of independent terms. Collective."""
        unit = world.max(self._unit) or 1.0
        steps, in_ring = world.sum(self.squares * (self._unit / unit) ** 2)
        return RingErrors(unit * np.sqrt(np.cumsum(steps)), unit * np.sqrt(in_ring))
