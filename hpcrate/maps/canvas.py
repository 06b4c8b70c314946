"""A map of one term, filled element by element."""

import numpy as np

from hpcrate.estimators.elements import Elements
from hpcrate.kernels._deposit import deposit
from hpcrate.maps.pixels import Pixels
from hpcrate.maps.view import View

# A particle's bell is twice as wide as its cube, which gives them about the same spread.
_BELL_WIDTH = 2
_NO_WALLS = np.array([[-np.inf] * 3, [np.inf] * 3])


class Canvas:
    """``image[y, x]`` is this rank's ∫ρ²/d² dV in each pixel or, with no observer, ∫ρ² dV."""

    def __init__(self, view: View, pixels: Pixels) -> None:
        self._view = view
        self._pixels = pixels
        self.image = np.zeros((pixels.count, pixels.count))

    def add(self, elements: Elements) -> None:
        weights = elements.rate
        if self._view.distance is not None:
            weights = weights / self._view.distance2(elements.position)
        bounds = self._view.bounds
        deposit(
            self.image,
            self._pixels.corner,
            self._pixels.size,
            self._view.distance or np.inf,
            _NO_WALLS if bounds is None else np.array([bounds.lo, bounds.hi]),
            elements.position - self._view.space.center,
            elements.extent if elements.sharp else _BELL_WIDTH * elements.extent,
            weights,
            not elements.sharp,
        )
