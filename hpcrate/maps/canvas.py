"""One term of the signal, filled element by element: its totals, its rings and its map."""

import numpy as np

from hpcrate.arrays import Flags, Floats
from hpcrate.maps.pixels import Pixels
from hpcrate.maps.radial import DEGREES, rings_of
from hpcrate.maps.sky import SkyPixels
from hpcrate.maps.view import Sight, View


class Canvas:
    """This rank's share of ∫ρ²/d² dV or, with no observer, of ∫ρ² dV.

    ``sums`` has rows for everything and for what the excision keeps; columns Γ and ∫ρ²/d².
    """

    def __init__(
        self, view: View, excised_side: float | None, pixels: Pixels | SkyPixels | None
    ) -> None:
        self._view, self._side, self._pixels = view, excised_side, pixels
        self.sums = np.zeros((2, 2))
        self.rings = np.zeros(len(DEGREES))
        self.image = np.zeros(pixels.shape if pixels else 0)

    @property
    def used(self) -> Flags:
        """Which of the sums mean something."""
        return np.outer([True, self._side is not None], [True, self._view.distance is not None])

    def weights(self, positions: Floats, volumes: Floats) -> Floats:
        """What an element counts for in each of the sums that are used."""
        rows = [np.ones(len(positions))]
        if self.used.sum() > 1:
            offsets = self._view.offsets(positions)
            if (nearness := self._view.nearness(offsets, volumes)) is not None:
                rows.append(nearness)
            if self._side is not None:
                kept = ~self._view.in_square(offsets, self._side)
                rows += [row * kept for row in rows]
        return np.array(rows)

    def add(self, sight: Sight, rates: Floats) -> None:
        seen = rates if sight.nearness is None else rates * sight.nearness
        self.sums[0] += rates.sum(), seen.sum()
        if self._side is not None:
            kept = 1 - self._view.share_in_square(sight, self._side)
            self.sums[1] += rates @ kept, seen @ kept
        if sight.nearness is not None:
            self.rings += np.bincount(rings_of(self._view, sight), seen, len(DEGREES))
        if self._pixels:
            self._pixels.deposit(self.image, self._view, sight, seen)
