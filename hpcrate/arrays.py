"""Array types and small helpers that every layer shares."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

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
