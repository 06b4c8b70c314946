from typing import Any

from hpcrate.base.arrays import Floats

def add_sectors(
    tree: Any,
    weights: Floats | None,
    centers: Floats,
    radii: Floats,
    shape_matrices: Floats | None,
    reaches: Floats,
    sums: Floats,
) -> None: ...
def scale_by_shell(
    tree: Any,
    centers: Floats,
    radii: Floats,
    shape_matrices: Floats | None,
    reaches: Floats,
    factors: Floats,
    values: Floats,
) -> None: ...
def spread_with_bias(
    tree: Any,
    weights: Floats | None,
    centers: Floats,
    radii: Floats,
    knees: Floats,
    powers: Floats,
    scales: Floats | None,
    values: Floats | None,
    sums: Floats,
) -> None: ...
def add_inertia(
    tree: Any,
    weights: Floats | None,
    centers: Floats,
    radii: Floats,
    shape_matrices: Floats | None,
    reaches: Floats,
    inner_radii: Floats,
    tensors: Floats,
) -> None: ...
def add_bound(
    tree: Any,
    weights: Floats | None,
    velocities: Any,
    centers: Floats,
    radii: Floats,
    bulk_velocities: Floats,
    escape2: Floats,
    speed_steps: Floats,
    sums: Floats,
) -> None: ...
def add_motions(
    tree: Any,
    weights: Floats | None,
    velocities: Any,
    centers: Floats,
    radii: Floats,
    bulk_velocities: Floats,
    sums: Floats,
) -> None: ...
def add_directions(
    tree: Any, weights: Floats | None, center: Floats, radius: Floats, sums: Floats
) -> None: ...
