from typing import Any

from hpcrate.base.arrays import Floats, Integers

def add_moments(
    tree: Any,
    weights: Floats | None,
    centers: Floats,
    radii: Floats,
    counts: Floats,
    masses: Floats,
    moments: Floats,
) -> None: ...
def add_shells(
    tree: Any,
    weights: Floats | None,
    centers: Floats,
    radii: Floats,
    bits: int,
    counts: Floats,
    masses: Floats,
) -> None: ...
def find_pairs(tree: Any, centers: Floats, radii: Floats) -> Integers: ...
