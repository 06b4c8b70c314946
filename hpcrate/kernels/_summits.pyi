from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats

def highest_in_nodes(
    tree: Any, heights: NDArray[np.float32], highest: NDArray[np.float32]
) -> None: ...
def lower_isolation(
    tree: Any,
    heights: NDArray[np.float32],
    highest: NDArray[np.float32],
    origins: Floats,
    own_heights: NDArray[np.float32],
    isolation2: Floats,
) -> None: ...
def own_isolation(
    tree: Any,
    heights: NDArray[np.float32],
    highest: NDArray[np.float32],
    first: int,
    enough2: Floats,
    isolation2: Floats,
) -> None: ...
