"""A map of one term, filled element by element."""

import numpy as np

from hpcrate.estimators.elements import Elements
from hpcrate.kernels._deposit import deposit
from hpcrate.maps.pixels import Pixels
from hpcrate.maps.view import View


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
        corner, size = self._pixels.corner, self._pixels.size
        lo, hi = self._view.footprints(elements)
        deposit(self.image, (lo - corner) / size, (hi - corner) / size, weights, not elements.sharp)
