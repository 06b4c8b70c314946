"""One term of the signal, filled element by element: its totals, its rings and its map."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.maps.pixels import Pixels
from hpcrate.maps.radial import DEGREES, rings_of
from hpcrate.maps.sky import SkyPixels
from hpcrate.maps.view import Projected, View
from hpcrate.parallel.world import World


class Sum(Enum):
    """Of the emission, or of the emission over d²; whole, or without the central square."""

    RATE = auto()
    J_FACTOR = auto()
    EXCISED_RATE = auto()
    EXCISED_J_FACTOR = auto()


@dataclass(frozen=True)
class Observation:
    """What is recorded of each term."""

    view: View
    excised_side: float | None = None
    pixels: Pixels | SkyPixels | None = None

    @property
    def sums(self) -> list[Sum]:
        return list(self.weights(np.empty((0, 3)), np.empty(0)))

    def weights(self, positions: Floats, volumes: Floats) -> dict[Sum, Floats]:
        """What an element counts for in each sum, judged by its centre."""
        everything = np.ones(len(positions))
        if self.view.distance is None and self.excised_side is None:
            return {Sum.RATE: everything}
        offsets, kept = self.view.offsets(positions), None
        if self.excised_side is not None:
            kept = np.where(self.view.in_square(offsets, self.excised_side), 0.0, 1.0)
        return _by_sum(everything, self.view.nearness(offsets, volumes), kept)


class Tally:
    """This rank's share. The rings and the image hold emission over d², if there is an observer."""

    def __init__(self, observation: Observation) -> None:
        self._observation = observation
        self._sums = dict.fromkeys(observation.sums, 0.0)
        self.rings = np.zeros(len(DEGREES))
        self.image = np.zeros(observation.pixels.shape) if observation.pixels else None

    def add(self, seen: Projected, rates: Floats) -> None:
        view, side = self._observation.view, self._observation.excised_side
        kept = None if side is None else 1 - view.share_in_square(seen, side)
        terms = _by_sum(rates, seen.nearness, kept)
        for key, values in terms.items():
            self._sums[key] += values.sum()
        if Sum.J_FACTOR in terms:
            self.rings += np.bincount(rings_of(view, seen), terms[Sum.J_FACTOR], len(DEGREES))
        if self._observation.pixels and self.image is not None:
            self._observation.pixels.deposit(self.image, view, seen, terms.get(Sum.J_FACTOR, rates))

    def totals(self, world: World) -> dict[Sum, float]:
        """Over all ranks. Collective."""
        return dict(zip(self._sums, world.sum(list(self._sums.values())).tolist(), strict=True))


def _by_sum(rates: Floats, nearness: Floats | None, kept: Floats | None) -> dict[Sum, Floats]:
    terms = {Sum.RATE: rates}
    if nearness is not None:
        terms[Sum.J_FACTOR] = rates * nearness
    if kept is not None:
        terms[Sum.EXCISED_RATE] = rates * kept
        if nearness is not None:
            terms[Sum.EXCISED_J_FACTOR] = terms[Sum.J_FACTOR] * kept
    return terms
