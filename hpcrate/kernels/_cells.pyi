import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats, Integers

THINNEST: float

def split_cells(
    positions: Floats,
    order: Integers,
    ends: Integers,
    boxes: Floats,
    axes: Integers,
    family_size: int,
    faces: list[Floats],
    copies: NDArray[np.int32],
    opens_family: NDArray[np.uint8],
) -> None: ...
