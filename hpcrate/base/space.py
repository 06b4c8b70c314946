"""Where an integral is taken: the region, the periodic box, and the origin."""

from dataclasses import dataclass, replace

import numpy as np

from hpcrate.base.arrays import Flags, Floats, Integers, chunks
from hpcrate.base.errors import HpcrateError

# A region typed to four digits should still mean the whole box.
_WHOLE_BOX_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Box:
    """An axis-aligned box that includes its lower faces and not its upper ones."""

    lo: Floats
    hi: Floats

    @property
    def size(self) -> Floats:
        return self.hi - self.lo

    @property
    def center(self) -> Floats:
        return (self.lo + self.hi) / 2

    def relative_to(self, origin: Floats) -> "Box":
        return Box(self.lo - origin, self.hi - origin)

    def at_least(self, side: float) -> "Box":
        """Widened where it is thinner, which gives a flat sample some depth."""
        padding = np.maximum(side - self.size, 0) / 2
        return Box(self.lo - padding, self.hi + padding)

    def as_pairs(self) -> list[list[float]]:
        return np.column_stack([self.lo, self.hi]).tolist()


def make_region(limits: object) -> Box:
    """A box from ``((x0, x1), (y0, y1), (z0, z1))``, or the same six numbers in a row."""
    try:
        lo, hi = np.array(limits, dtype=np.float64).reshape(3, 2).T
    except (TypeError, ValueError):
        raise HpcrateError(f"a region is ((x0, x1), (y0, y1), (z0, z1)), not {limits!r}") from None
    for axis, low, high in zip("xyz", lo, hi, strict=True):
        if not -np.inf < low < high < np.inf:
            raise HpcrateError(
                f"the region runs from {low:g} to {high:g} in {axis}; give finite limits, "
                "the lower first, in the order X0 X1 Y0 Y1 Z0 Z1"
            )
    return Box(lo, hi)


def nearest_image(points: Floats, period: Floats, to: Floats | float = 0.0) -> Floats:
    """Of each point's periodic images, the one nearest ``to``."""
    return points - period * np.round((points - to) / period)


def separations(points: Floats, origin: Floats, period: Floats | None) -> Floats:
    """The distance of each point from ``origin``, by the nearest image."""
    offsets = points - origin if period is None else nearest_image(points - origin, period)
    return np.sqrt(np.einsum("ij,ij->i", offsets, offsets))


def wrap(positions: Floats, period: Floats | None) -> Floats:
    """Positions moved into [0, period). A copy is made only if one has to move."""
    if period is None or not len(positions):
        return positions
    if positions.min() >= 0 and positions.max() < period.min():
        return positions
    wrapped = np.array(positions, dtype=np.float64)
    for part in chunks(len(wrapped)):
        some = wrapped[part]
        if some.min() < 0 or some.max() >= period.min():
            np.mod(some, period, out=some)
            some[some >= period] = 0  # a tiny negative number rounds up to the period
    return wrapped


@dataclass(frozen=True)
class Space:
    """The volume of an integral.

    ``bounds`` is the region or, without one, a single copy of the periodic box around
    ``center`` or an observer; it is None for all of open space. With a ``radius`` the volume is
    the sphere around ``center`` that fills the bounds.
    """

    period: Floats | None
    bounds: Box | None
    center: Floats
    radius: float | None = None

    @classmethod
    def define(
        cls,
        period: Floats | None,
        region: Box | None,
        center: Floats | None = None,
        radius: float | None = None,
    ) -> "Space":
        if radius is not None:
            if center is None:
                center = np.zeros(3) if period is None else period / 2
            return replace(
                cls.define(period, Box(center - radius, center + radius), center), radius=radius
            )
        if period is None:
            return cls(None, region, np.zeros(3) if center is None else center)
        if center is None:
            center = period / 2 if region is None else region.center
        if region is None:
            region = Box(center - period / 2, center + period / 2)
        if np.any(region.size > period * (1 + _WHOLE_BOX_TOLERANCE)):
            raise HpcrateError(
                f"the region measures {_triple(region.size)}, more than the periodic box "
                f"({_triple(period)}); shrink it, or leave it out to take the whole box"
            )
        whole = region.size > period * (1 - _WHOLE_BOX_TOLERANCE)
        bounds = Box(region.lo, np.where(whole, region.lo + period, region.hi))
        return cls(period, bounds, nearest_image(center, period, bounds.center))

    def around(self, observer: Floats, whole: float = 0.0) -> "Space":
        """Return the periodic box as the images nearest an observer. The centre stays.

        A face that would cut the sphere of radius ``whole`` around the centre moves out past it.
        """
        assert self.period is not None
        half = self.period / 2
        slack = np.maximum(half - whole, 0)
        middle = nearest_image(observer, self.period, self.center)
        lo = np.clip(middle, self.center - slack, self.center + slack) - half
        return Space(self.period, Box(lo, lo + self.period), self.center)

    @property
    def is_everything(self) -> bool:
        if self.bounds is None or self.period is None:
            return self.bounds is None
        return self.radius is None and bool(np.all(self.bounds.hi == self.bounds.lo + self.period))

    def unwrap(self, positions: Floats) -> Floats:
        """Of each position's periodic images, the one that could lie in the bounds."""
        if self.period is None or self.bounds is None:
            return positions
        lo = self.bounds.lo
        if (
            positions.size
            and lo.max() <= positions.min()
            and positions.max() < (lo + self.period).min()
        ):
            return positions
        return positions - self.period * np.floor((positions - lo) / self.period)

    def find_inside(self, positions: Floats) -> Flags:
        """The same as ``contains``, for any number of positions in the periodic box."""
        inside = np.ones(len(positions), dtype=bool)
        if not self.is_everything:
            for part in chunks(len(positions)):
                inside[part] = self.contains(self.unwrap(positions[part]))
        return inside

    def contains(self, positions: Floats) -> Flags:
        """Which of the unwrapped ``positions`` count towards the integral."""
        inside = np.ones(len(positions), dtype=bool)
        if self.bounds is not None:
            lo, hi = self.bounds.lo, self.bounds.hi
            for axis in range(3):
                # Along a whole period everything is inside, whatever rounding says.
                if self.period is None or hi[axis] != lo[axis] + self.period[axis]:
                    inside &= (positions[:, axis] >= lo[axis]) & (positions[:, axis] < hi[axis])
        if self.radius is not None:
            offsets = positions - self.center
            inside &= np.einsum("ij,ij->i", offsets, offsets) < self.radius**2
        return inside


def _triple(values: Floats) -> str:
    return " x ".join(f"{value:.6g}" for value in values)


@dataclass(frozen=True)
class Sphere:
    center: Floats
    radius: float

    def rows_within(self, positions: Floats, period: Floats | None) -> Integers:
        """For a small sphere among many positions: one axis alone rules out most of them."""
        rows = [np.empty(0, np.int64)]
        for part in chunks(len(positions)):
            along = positions[part, 0] - self.center[0]
            if period is not None:
                along -= period[0] * np.rint(along / period[0])
            near = part.start + np.flatnonzero(np.abs(along) < self.radius)
            rows.append(near[separations(positions[near], self.center, period) < self.radius])
        return np.concatenate(rows)
