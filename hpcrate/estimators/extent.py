"""Where the emission lies and on what scale: the basis of the default grid and field of view.

Histograms on rounded bins stand in for quantiles. They need no sort across ranks, and their
answer does not move with rounding, so it is the same on any number of ranks.
"""

from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.space import Box
from hpcrate.estimators.density_field import DensityField
from hpcrate.kernels._numbers import add_to_bins

# The share of Γ that may be left beyond each face.
_LEFT_OUT = 1e-4

_END_SHARE = 0.2
_STEP = 0.02  # in asinh(offset / scale): bins are 2% of the offset wide
_REACH = 1500  # bins on each side
_STEPS_PER_OCTAVE = 8
_OCTAVES = 400  # on each side of 1


def emission_box(field: DensityField, with_mass: bool = False) -> Box:
    """Return a box that holds all but 0.06% of Γ, and no more than the particles in the region.

    ``with_mass`` makes it hold as much of the mass too, for emission that follows the mass.
    """
    world = field.world
    lo, hi, sums = np.full(3, np.inf), np.full(3, -np.inf), np.zeros(4)
    for part in field.elements():
        lo = np.minimum(lo, part.position.min(axis=0, initial=np.inf))
        hi = np.maximum(hi, part.position.max(axis=0, initial=-np.inf))
        sums += [*(part.rate @ part.position), part.rate.sum()]
    lo, hi, sums = world.min(lo), world.max(hi), world.sum(sums)

    # Offsets count from the centre of emission, rounded to a typical particle spacing.
    scale = 2 ** np.round(np.log2(Spacings.of(field).median()))
    origin = scale * np.round(sums[:3] / sums[3] / scale + 1 / np.pi)
    histograms = np.zeros((2 if with_mass else 1, 3, 2 * _REACH))
    edges = origin[:, None] + scale * np.sinh(np.arange(1 - _REACH, _REACH) * _STEP)
    for rows, part in zip(field.row_chunks(), field.elements(), strict=True):
        for axis, column in enumerate(part.position.T):
            add_to_bins(column, part.rate, edges[axis], histograms[0, axis])
            if with_mass:
                add_to_bins(column, field.particles.masses[rows], edges[axis], histograms[1, axis])
    below = np.cumsum(world.sum(histograms), axis=2)
    below = below / below[..., -1:]
    first = (below < _LEFT_OUT).sum(axis=2).min(axis=0)
    last = (below < 1 - _LEFT_OUT).sum(axis=2).max(axis=0) + 1
    low, high = origin + scale * np.sinh((np.array([first, last]) - _REACH) * _STEP)
    return Box(np.maximum(low, lo), np.minimum(high, hi))


def spans_box(field: DensityField, bounds: Box) -> bool:
    """Say whether there is emission near both ends of a box in x, which is quick to tell.

    If so, ``emission_box`` is more than half as wide as the box.
    """
    inset, at_ends = _END_SHARE * bounds.size[0], np.zeros(2)
    for part in field.elements():
        x = part.position[:, 0]
        at_ends += [part.rate @ (x < bounds.lo[0] + inset), part.rate @ (x > bounds.hi[0] - inset)]
    return bool(field.world.sum(at_ends).min() > 10 * _LEFT_OUT * field.rate)


@dataclass(frozen=True)
class Spacings:
    """The share of Γ from particles spaced no wider than each of ``lengths``."""

    lengths: Floats
    share_below: Floats

    @classmethod
    def of(cls, field: DensityField) -> "Spacings":
        middle = _OCTAVES * _STEPS_PER_OCTAVE
        histogram = np.zeros(2 * middle)
        for part in field.elements():
            bins = np.round(np.log2(part.volume) * (_STEPS_PER_OCTAVE / 3)).astype(np.int64)
            histogram += np.bincount(
                np.clip(bins + middle, 0, 2 * middle - 1), part.rate, 2 * middle
            )
        below = np.cumsum(field.world.sum(histogram))
        return cls(2 ** ((np.arange(2 * middle) - middle) / _STEPS_PER_OCTAVE), below / below[-1])

    def median(self) -> float:
        return float(self.lengths[np.searchsorted(self.share_below, 0.5)])

    def share_closer_than(self, length: float) -> float:
        return float(np.interp(length, self.lengths, self.share_below))
