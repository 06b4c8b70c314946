"""A tree's points by shell and by sector, on one rank.

``rounding`` is a matrix of determinant 1 that turns an offset into one in a frame where the shells
are round. Without it they are spheres.
"""

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.kernels import _sectors
from hpcrate.kernels.spheres import spheres_in
from hpcrate.kernels.tree import Tree

SECTORS = 24
SHELLS_AN_OCTAVE = 4


def centroid_sums(tree: Tree, centers: Floats, radii: Floats) -> Floats:
    """For each sphere its count, and the sum of its offsets over its radius. Both are exact."""
    sums = np.zeros((len(centers), 4))
    if len(tree) and len(centers):
        _sectors.add_centroids(tree, *spheres_in(tree, centers, radii), sums)
    return sums


def sector_sums(
    tree: Tree,
    weights: Floats | None,
    centers: Floats,
    radii: Floats,
    shells: int,
    rounding: Floats | None = None,
) -> Floats:
    """By centre and shell: the weight of each sector, and last the shell's count.

    The first shell also holds all that is within it.
    """
    sums = np.zeros((len(centers), shells, SECTORS + 1))
    if len(tree) and len(centers):
        spheres = spheres_in(tree, centers, radii)
        _sectors.add_sectors(tree, weights, *spheres, *_frame(rounding), sums)
    return sums


def scale_by_shell(
    tree: Tree,
    values: Floats,
    centers: Floats,
    radii: Floats,
    factors: Floats,
    rounding: Floats | None = None,
) -> None:
    """Multiply the ``values`` of the points in each shell by its factor, in place."""
    if len(tree) and len(centers):
        spheres, factors = spheres_in(tree, centers, radii), np.ascontiguousarray(factors)
        _sectors.scale_by_shell(tree, *spheres, *_frame(rounding), factors, values)


def reduced_inertia(
    tree: Tree, weights: Floats | None, center: Floats, inner: float, outer: float, rounding: Floats
) -> Floats:
    """Σ w û û between two radii, with û the direction in the round frame."""
    tensor = np.zeros((3, 3))
    if len(tree):
        (center,), _ = spheres_in(tree, center[None], np.array(outer))
        matrix = np.ascontiguousarray(rounding)
        _sectors.add_inertia(tree, weights, center, inner, outer, matrix, stretch(matrix), tensor)
    return tensor


def stretch(rounding: Floats) -> float:
    """The longest semi-axis of a shell of radius 1."""
    return float(1 / np.linalg.svd(rounding, compute_uv=False).min())


def _frame(rounding: Floats | None) -> tuple[Floats | None, float]:
    return (None, 1.0) if rounding is None else (np.ascontiguousarray(rounding), stretch(rounding))
