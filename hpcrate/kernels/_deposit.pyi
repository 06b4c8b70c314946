import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats, Integers

BLOCK: int

def deposit(
    image: Floats,
    corner: Floats,
    pixel_size: float,
    distance: float,
    walls: Floats,
    offsets: Floats,
    widths: Floats,
    weights: Floats,
    smooth: bool,
) -> None: ...
def deposit_each(
    images: list[Floats],
    corner: Floats,
    pixel_size: float,
    distance: float,
    walls: Floats,
    offsets: Floats,
    widths: Floats,
    weights: Floats,
    smooth: bool,
    blocks: NDArray[np.uint8] | None = None,
) -> None: ...
def add_blocks(blocks: Floats, places: Integers, values: Floats) -> None: ...
