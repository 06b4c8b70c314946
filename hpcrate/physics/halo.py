"""The smooth halo, and its integrals over a volume."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from hpcrate.arrays import Floats, chunks
from hpcrate.physics.quadrature import gauss_legendre
from hpcrate.space import Box

_ORDER = 6
# In scale radii: the smallest box at a cusp, and a half-side that stands for all of space.
_SMALLEST = 1e-11
_LARGEST = 1e5


@dataclass(frozen=True)
class NFWHalo:
    """ρ = ρ₀ / [x (1 + x)²] with x = (r + core) / radius, centred on the origin."""

    scale_density: float
    radius: float
    core: float = 0.0

    def density(self, r: Floats) -> Floats:
        x = (r + self.core) / self.radius
        return self.scale_density / (x * (1 + x) ** 2)


def integrate_halo(halo: NFWHalo, bounds: Box | None, distance: float | None) -> Floats:
    """∫ρ² dV and ∫ρ²/d² dV over ``bounds`` (None: everywhere), to about 1e-8.

    d is measured from (0, 0, −distance). Without an observer the second integral is 0.
    """
    if bounds is None:
        reach = np.full(3, _LARGEST * halo.radius)
        bounds = Box(-reach, reach)
    poles = np.array([[0, 0, 0]] if distance is None else [[0, 0, 0], [0, 0, -distance]])
    lo, hi = _boxes_clear_of(poles, bounds, _SMALLEST * min(halo.radius, bounds.size.max()))
    totals = np.zeros(2)
    for part in chunks(len(lo), 256):
        nodes, weights = gauss_legendre(lo[part], hi[part], _ORDER)
        x, y, z = _outer(nodes)
        wx, wy, wz = _outer(weights)
        across2 = x**2 + y**2
        rates = halo.density(np.sqrt(across2 + z**2)) ** 2 * (wx * wy * wz)
        totals[0] += rates.sum()
        if distance is not None:
            totals[1] += (rates / (across2 + (z + distance) ** 2)).sum()
    return totals


def integrate_sphere(halo: NFWHalo, radius: float, distance: float | None) -> Floats:
    """The same two integrals within ``radius``, over shells."""
    octaves = 2.0 ** np.arange(math.log2(_SMALLEST), 0.1, 0.5)
    edges = [radius * octaves, min(radius, halo.radius) * octaves, np.array([0, radius])]
    if distance is not None:  # the mean of 1/d² over a shell has a logarithmic peak there
        edges += [distance * (1 - octaves), distance * (1 + octaves)]
    bounds = np.unique(np.clip(np.concatenate(edges), 0, radius))
    r, weights = gauss_legendre(bounds[:-1], bounds[1:], 2 * _ORDER)
    rates = 4 * np.pi * (r * halo.density(r)) ** 2 * weights
    if distance is None:
        return np.array([rates.sum(), 0])
    nearness = np.minimum(np.minimum(r / distance, distance / r), 1 - 1e-16)
    return np.array([rates.sum(), (rates * np.arctanh(nearness) / (r * distance)).sum()])


def _outer(per_axis: Floats) -> tuple[Floats, Floats, Floats]:
    x, y, z = per_axis.transpose(1, 0, 2)
    return x[:, :, None, None], y[:, None, :, None], z[:, None, None, :]


def _boxes_clear_of(poles: Floats, bounds: Box, smallest: float) -> tuple[Floats, Floats]:
    """Halve boxes until none is larger than its distance to a pole; drop those that remain."""
    upper_half = np.array(list(itertools.product([False, True], repeat=3)))[:, None]
    lo, hi = bounds.lo[None], bounds.hi[None]
    done = []
    while len(lo):
        gaps = np.maximum(np.maximum(lo - poles[:, None], poles[:, None] - hi), 0)
        clearance = np.linalg.norm(gaps, axis=2).min(axis=0)
        longest = (hi - lo).max(axis=1)
        clear = longest <= clearance
        done.append((lo[clear], hi[clear]))
        # The second floor is where float64 can no longer halve a box.
        split = ~clear & (longest > np.maximum(smallest, 1e-13 * np.abs(lo).max(axis=1)))
        lo, hi = lo[split], hi[split]
        middle = np.where(hi - lo > longest[split, None] / 2, (lo + hi) / 2, hi)
        lo, hi = np.where(upper_half, middle, lo), np.where(upper_half, hi, middle)
        real = (hi > lo).all(axis=2)
        lo, hi = lo[real], hi[real]
    return np.concatenate([box[0] for box in done]), np.concatenate([box[1] for box in done])
