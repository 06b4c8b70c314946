"""Array types and small helpers that every layer shares."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

# Rows handled at a time: enough to hide Python's overhead, few enough to stay in cache.
CHUNK = 1 << 16


def chunks(count: int, size: int = CHUNK) -> Iterator[slice]:
    """Consecutive slices that cover ``range(count)``."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def repeated(value: float, count: int) -> Floats:
    """``count`` copies of a value, in the memory of one."""
    return np.broadcast_to(np.float64(value), (count,))


def extent_of(positions: Floats) -> tuple[Floats, Floats]:
    """The least and greatest x, y and z, or NaN; inside out if there are no positions."""
    lo, hi = np.full(3, np.inf), np.full(3, -np.inf)
    for part in chunks(len(positions), CHUNK // 4):
        rows = positions[part]
        # NumPy is slow to reduce rows of three, so fold them into long ones first.
        wide = rows.reshape(-1, 3 * math.gcd(len(rows), 128))
        lo = np.minimum(lo, wide.min(axis=0).reshape(-1, 3).min(axis=0))
        hi = np.maximum(hi, wide.max(axis=0).reshape(-1, 3).max(axis=0))
    return lo, hi


def scrambled(coordinates: Floats) -> Floats:
    """A number in [0, 1) for each column, by a multiplicative hash of its bits."""
    state = np.zeros(coordinates.shape[1], np.uint64)
    for bits in (*coordinates.view(np.uint64), np.uint64(0)):
        state ^= bits
        state ^= state >> np.uint64(32)
        state *= np.uint64(0x9E3779B97F4A7C15)
    return (state >> np.uint64(11)).astype(np.float64) * 2.0**-53


def settled(values: ArrayLike) -> Floats:
    """Rounded to seven digits, so that the order of a sum over ranks cannot sway a choice."""
    fraction, exponent = np.frexp(np.asarray(values, np.float64))
    return np.ldexp(np.round(fraction * 2**24) / 2**24, exponent)
