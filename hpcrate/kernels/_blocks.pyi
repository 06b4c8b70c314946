from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Flags, Floats

BLOCK: np.dtype[Any]

def describe_blocks(
    positions: Floats, size: int
) -> tuple[NDArray[Any], NDArray[np.uint8], Floats, int]: ...
def blocks_in_spheres(
    records: NDArray[Any], cells: NDArray[np.uint8], spheres: Floats, period: Floats
) -> Flags: ...
