import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats

SMALLEST_DISC: float

def directions(nside: int, part: slice = ...) -> Floats: ...
def merge(image: Floats, nside: int, coarse_nside: int) -> Floats: ...
def deposit(image: Floats, nside: int, vectors: Floats, radii: Floats, weights: Floats) -> None: ...
def deposit_each(
    images: list[Floats],
    nside: int,
    vectors: Floats,
    radii: Floats,
    weights: Floats,
    blocks: NDArray[np.uint8] | None = None,
) -> None: ...
