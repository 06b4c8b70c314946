"""A value with its standard error and its 90% range, and how two such values add up."""

import math
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

import numpy as np

from hpcrate.base.arrays import Floats

# Every range is from the 5th to the 95th percentile, which for a Gaussian is so many σ either way.
RANGE_SIGMAS = 1.6449

Distance = TypeVar("Distance", float, Floats)


@dataclass(frozen=True)
class Margins(Generic[Distance]):
    """The distances from a value, or a curve, to the ends of its range. They add in quadrature."""

    below: Distance
    above: Distance

    @classmethod
    def of_log_error(cls, value: Distance, log_error: float) -> Self:
        """Return the margins of a value whose logarithm has this standard error."""
        reach = RANGE_SIGMAS * log_error
        return cls(-math.expm1(-reach) * value, math.expm1(reach) * value)

    def __add__(self, other: Self) -> Self:
        return type(self)(np.hypot(self.below, other.below), np.hypot(self.above, other.above))


@dataclass(frozen=True)
class Value:
    """A value with its standard error from sampling, which is None if the variance is infinite.

    ``low`` and ``high`` are None until it is given a range. In a sum, its error then stands in.
    ``shared`` is the part of the error that rises and falls with the particles' Σ m ρ. The
    covariance of two values is the product of theirs.
    """

    value: float
    error: float | None = 0.0
    low: float | None = None
    high: float | None = None
    shared: float = 0.0

    @property
    def range(self) -> list[float] | None:
        return None if self.low is None or self.high is None else [self.low, self.high]

    @property
    def margins(self) -> Margins[float] | None:
        """Return the margins of its range or, if it has none, of its error."""
        if self.low is not None and self.high is not None:
            return Margins(self.value - self.low, self.high - self.value)
        if self.error is None:
            return None
        return Margins(RANGE_SIGMAS * self.error, RANGE_SIGMAS * self.error)

    def with_margins(self, *parts: Margins[float] | None) -> "Value":
        """Give it the range that these margins add up to, if any of them is known."""
        if not (known := [part for part in parts if part]):
            return self
        total = sum(known[1:], known[0])
        low, high = float(self.value - total.below), float(self.value + total.above)
        return replace(self, low=low, high=high)

    def widened(self, log_error: float) -> "Value":
        """Widen any range by an uncertain factor, whose logarithm has this standard error."""
        if self.margins is None:
            return self
        return self.with_margins(self.margins, Margins.of_log_error(self.value, log_error))

    def with_error_scaled(self, factor: float) -> "Value":
        """Scale the error, and with it the part of any range that is due to it."""
        if not self.error:
            return self
        scaled = replace(self, error=factor * self.error, shared=factor * self.shared)
        if not (self.range and (margins := self.margins)):
            return scaled
        change = (RANGE_SIGMAS * self.error) ** 2 * (factor**2 - 1)
        below, above = (math.sqrt(max(x**2 + change, 0)) for x in (margins.below, margins.above))
        return scaled.with_margins(Margins(below, above))

    def scaled(self, factor: float) -> "Value":
        error, low, high = (x and x * factor for x in (self.error, self.low, self.high))
        return Value(self.value * factor, error, low, high, self.shared * factor)

    def __add__(self, other: "Value") -> "Value":
        total = Value(self.value + other.value, None)
        if self.error is not None and other.error is not None:
            if error := math.hypot(self.error, other.error):
                error *= math.sqrt(max(1 + 2 * (self.shared / error) * (other.shared / error), 0))
            total = Value(total.value, error, shared=self.shared + other.shared)
        if self.range or other.range:
            return total.with_margins(self.margins, other.margins)
        return total
