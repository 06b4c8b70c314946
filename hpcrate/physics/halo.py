"""The smooth halo: its integrals over a volume, and its cross term with the particles."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats, chunks
from hpcrate.base.errors import HpcrateError
from hpcrate.base.space import Box
from hpcrate.estimators.elements import Elements
from hpcrate.physics.profiles import Profile
from hpcrate.physics.quadrature import gauss_legendre

_ORDER = 6
# In scale radii: the smallest box at a cusp, and a radius that stands for all of space.
_SMALLEST = 1e-11
_LARGEST = 1e5


@dataclass(frozen=True)
class Slopes:
    default: float
    least: float
    most: float


PROFILES = {
    "nfw": None,
    "gnfw": Slopes(1.0, 0, 2),
    "einasto": Slopes(0.17, 0.05, 1),
    "burkert": None,
}
_STEEPEST_CUSP = 1.3  # the rate diverges at 1.5, and converges too slowly to integrate before


def check_slope(family: str, slope: float | None) -> None:
    if slope is None:
        return
    if (slopes := PROFILES[family]) is None:
        raise HpcrateError(f"the {family} profile has no slope; drop --halo-slope")
    if not slopes.least <= slope <= slopes.most:
        raise HpcrateError(f"--halo-slope of {family} must be from {slopes.least} to {slopes.most}")


@dataclass(frozen=True)
class Halo:
    """A function of x = (r + core) / radius, centred on the origin."""

    scale_density: float
    radius: float
    core: float = 0.0
    profile: str = "nfw"
    slope: float | None = None

    def __post_init__(self) -> None:
        check_slope(self.profile, self.slope)
        if self.has_cusp and self._slope > _STEEPEST_CUSP:
            raise HpcrateError(
                f"a cusp steeper than {_STEEPEST_CUSP} needs a core; add --halo-core"
            )

    @property
    def has_cusp(self) -> bool:
        return not self.core and self.profile in ("nfw", "gnfw") and self._slope > 0

    @property
    def reach(self) -> float:
        """Return the radius that stands for all of space."""
        return _LARGEST * self.radius

    @property
    def _slope(self) -> float:
        if self.slope is not None:
            return self.slope
        slopes = PROFILES[self.profile]
        return slopes.default if slopes else 1.0

    def density(self, r: Floats) -> Floats:
        """Return the density at the distances ``r`` from the centre."""
        shape = Profile(self.profile, self._slope if PROFILES[self.profile] else None)
        return self.scale_density * shape.density((r + self.core) / self.radius)


def integrate_box(halo: Halo, bounds: Box, observer: Floats | None) -> Floats:
    """Return ∫ρ² dV and ∫ρ²/d² dV over ``bounds``, to 1e-8. With no observer the second is 0."""
    poles = np.array([np.zeros(3)] if observer is None else [np.zeros(3), observer])
    lo, hi = _boxes_clear_of(poles, bounds, _SMALLEST * min(halo.radius, bounds.size.max()))
    totals = np.zeros(2)
    for part in chunks(len(lo), 256):
        nodes, weights = gauss_legendre(lo[part], hi[part], _ORDER)
        x, y, z = _outer(nodes)
        wx, wy, wz = _outer(weights)
        rates = halo.density(np.sqrt(x**2 + y**2 + z**2)) ** 2 * (wx * wy * wz)
        totals[0] += rates.sum()
        if observer is not None:
            distance2 = (x - observer[0]) ** 2 + (y - observer[1]) ** 2 + (z - observer[2]) ** 2
            totals[1] += (rates / distance2).sum()
    return totals


def integrate_sphere(halo: Halo, radius: float, distance: float | None) -> Floats:
    """Return the same two integrals within ``radius``, over shells."""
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


def enclosed_mass(halo: Halo, radius: float) -> float:
    edges = np.append(0, radius * 2.0 ** np.arange(-40, 1))
    r, weights = gauss_legendre(edges[:-1], edges[1:], _ORDER)
    return float((4 * np.pi * r**2 * halo.density(r) * weights).sum())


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


def halo_density_at(halo: Halo, offsets: Floats) -> Floats:
    """Return the halo's density at offsets from its centre; infinite on a cusp."""
    with np.errstate(divide="ignore"):
        return halo.density(np.sqrt(np.einsum("ij,ij->i", offsets, offsets)))


def cross_rates(halo: Halo, offsets: Floats, masses: Floats) -> Floats:
    """Return the terms of 2 Σ m ρ_h, a sum over particles that needs no density estimate."""
    density = halo_density_at(halo, offsets)
    if not np.isfinite(density).all():
        raise HpcrateError(
            "a particle sits exactly on the halo's cusp, which makes the cross term infinite; "
            "give the halo a core with --halo-core"
        )
    return 2 * density * masses


def cell_boost(cells: Elements, halo_density: Floats) -> Floats:
    """Return (2 ρ_h ρ_s + ρ_s²) / ρ_h², with ρ_s² from the estimator and not from squaring ρ_s."""
    density2 = cells.rate / cells.volume
    return (2 * cells.density + density2 / halo_density) / halo_density
