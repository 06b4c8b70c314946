"""Finds candidate folds in the r–v_r plane: a peak in radius, with a parabola behind it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.paper.shells.debris import Debris

_BIN_WIDTHS = 0.001 * 2.0 ** np.arange(7)  # in ln r
_SIGMAS = 5
_DEPTH = 8  # of the window behind a peak, in bins
_GUESSES = 1000
_MOST_POINTS = 3000


@dataclass(frozen=True)
class Parabola:
    """r = radius − κ (v − velocity)², give or take ``width``."""

    radius: float
    velocity: float
    kappa: float
    width: float

    def at(self, v: Floats) -> Floats:
        return self.radius - self.kappa * (v - self.velocity) ** 2


def find_peaks(r: Floats) -> Iterator[tuple[float, float]]:
    """The radius and bin width of each significant peak of dN/dr, the strongest first."""
    logs = np.log(r)
    lo, hi = max(logs.min(), np.median(logs) - 10), logs.max()
    peaks = []
    for step in _BIN_WIDTHS:
        counts, edges = np.histogram(logs, np.arange(lo - step, hi + 5 * step, step / 2))
        counts = np.convolve(counts, [1, 1], "valid")  # bins that overlap by half
        here, behind, ahead = counts[8:-4], counts[:-12], counts[12:]
        sigmas = np.minimum(*((here - x) / np.sqrt(here + x + 1) for x in (behind, ahead)))
        edge = (sigmas > _SIGMAS) & (here > 1.3 * behind) & (here > 2 * ahead)
        peaks += [(sigmas[i], edges[i + 9], step) for i in np.flatnonzero(edge)]
    taken: list[tuple[float, float]] = []
    for _, place, step in sorted(peaks, reverse=True):
        if all(abs(place - other) > min(step, width) for other, width in taken):
            taken.append((place, step))
            yield float(np.exp(place)), float(np.exp(place) * step)


def guess_parabola(debris: Debris, peak: float, step: float) -> Parabola | None:
    """Of many parabolas that turn at the peak and pass through two particles, the fullest."""
    rng = np.random.default_rng(0)
    near = np.flatnonzero((debris.r > peak - _DEPTH * step) & (debris.r < peak + 2 * step))
    near = rng.permutation(near)[:_MOST_POINTS]
    r, v = debris.r[near], debris.v[near]
    if len(deep := np.flatnonzero(r < peak - step)) < 2:
        return None
    one, other = rng.choice(deep, (2, _GUESSES))
    radius = peak + step * rng.uniform(-0.5, 1, _GUESSES)
    reach = np.sqrt(radius - r[one]), np.sqrt(radius - r[other])
    velocity = (v[one] * reach[1] + v[other] * reach[0]) / (reach[0] + reach[1])
    kappa = (reach[0] + reach[1]) ** 2 / np.maximum((v[one] - v[other]) ** 2, 1e-30)
    misses = r - radius[:, None] + kappa[:, None] * (v - velocity[:, None]) ** 2
    best = np.count_nonzero(np.abs(misses) < step / 2, axis=1).argmax()
    return Parabola(radius[best], velocity[best], kappa[best], step / 2)
