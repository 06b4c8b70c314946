from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats

def field(host: Any, positions: Floats, out: Floats) -> None: ...
def advance(
    host: Any,
    positions: Floats,
    velocities: Floats,
    extremes: Floats,
    turns: NDArray[np.int32],
    step: float,
    steps: int,
) -> None: ...
