"""Sums of a tree's points by radial shell and by angular sector, on one rank.

A shape matrix has a determinant of 1, and maps an offset from a centre into the
frame in which that centre's ellipsoidal shells are spheres. Where none is given, the shells are
spheres.
"""

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats
from hpcrate.kernels import _sectors, _tree
from hpcrate.kernels.simd import simd_path
from hpcrate.kernels.spheres import spheres_in
from hpcrate.kernels.tree import Tree

SECTORS = 24  # the directions into which each shell is divided
SHELLS_PER_DOUBLING = 4  # of the radius
MOTION_SHELLS_PER_DOUBLING = 8

_SPEED_BITS = 16


def sphere_counts(tree: Tree, centers: Floats, radii: Floats) -> Floats:
    """Count the points within each sphere."""
    return _census(tree, centers, radii, columns=1)[:, 0]


def centroid_sums(tree: Tree, centers: Floats, radii: Floats) -> Floats:
    """Return each sphere's count, and the sum of its points' offsets in units of its radius.

    The four columns are exact sums, so they do not depend on the order of the points.
    """
    return _census(tree, centers, radii, columns=4)


def sector_sums(
    tree: Tree,
    weights: Floats | None,
    centers: Floats,
    radii: Floats,
    shape_matrices: Floats | None = None,
    *,
    shells: int,
) -> Floats:
    """Sum the weights in each sector of each shell, out to ``radii``.

    The result has the shape (centres, shells, SECTORS + 1), and its last column counts the shell's
    points. The innermost shell reaches down to the centre.
    """
    sums = np.zeros((len(centers), shells, SECTORS + 1))
    if len(tree) and len(centers):
        _sectors.add_sectors(
            tree, weights, *_ellipsoids(tree, centers, radii, shape_matrices), sums
        )
    return sums


def direction_sums(
    tree: Tree, weights: Floats | None, center: Floats, radius: float, shells: int, squares: int
) -> Floats:
    """Sum the weights by shell and by direction, around one centre.

    The directions are the squares on the faces of a cube, so many along each side.
    """
    sums = np.zeros((shells, 6, squares, squares))
    if len(tree):
        sphere = spheres_in(tree, center[None], np.array([radius]))
        _sectors.add_directions(tree, weights, *sphere, sums)
    return sums.reshape(shells, -1)


def cube_directions(squares: int, parts: int) -> tuple[Floats, Floats]:
    """Cut each of those squares into parts² patches, and return their places and solid angles."""
    side = 2 / (squares * parts)
    steps = (side * (np.arange(squares * parts) + 0.5) - 1).reshape(squares, parts)
    first, second = np.broadcast_arrays(steps[:, None, :, None], steps[None, :, None, :])
    faces = [
        np.roll(np.stack([np.full(first.shape, sign), first, second], axis=-1), axis, axis=-1)
        for axis in range(3)
        for sign in (-1.0, 1.0)
    ]
    places = np.reshape(faces, (-1, parts**2, 3))
    return places, side**2 / np.linalg.norm(places, axis=2) ** 3


def scale_by_shell(
    tree: Tree,
    values: Floats,
    centers: Floats,
    radii: Floats,
    shape_matrices: Floats | None,
    factors: Floats,
) -> None:
    """Multiply the ``values`` of the points in each shell by its factor, in place."""
    if len(tree) and len(centers):
        ellipsoids = _ellipsoids(tree, centers, radii, shape_matrices)
        _sectors.scale_by_shell(tree, *ellipsoids, np.ascontiguousarray(factors), values)


def spread_with_bias(
    tree: Tree,
    weights: Floats | None,
    centers: Floats,
    radii: Floats,
    knees: Floats,
    powers: Floats,
    scales: Floats | None = None,
    values: Floats | None = None,
) -> Floats:
    """Return each sphere's sum of w / [1 + (knee / x)^power], where x is r over its radius.

    With ``values``, each point's term is added to its value, times the sphere's scale.
    """
    sums = np.zeros(len(centers))
    if len(tree) and len(centers):
        spheres = spheres_in(tree, centers, radii)
        _sectors.spread_with_bias(tree, weights, *spheres, knees, powers, scales, values, sums)
    return sums


def reduced_inertia(
    tree: Tree,
    weights: Floats | None,
    centers: Floats,
    radii: Floats,
    shape_matrices: Floats,
    inner_radii: Floats,
) -> Floats:
    """Return the reduced inertia tensor, Σ w û û, of the points between two radii.

    û is a point's direction, in the frame in which the shells are spheres.
    """
    tensors = np.zeros((len(centers), 3, 3))
    if len(tree) and len(centers):
        ellipsoids = _ellipsoids(tree, centers, radii, shape_matrices)
        _sectors.add_inertia(tree, weights, *ellipsoids, np.ascontiguousarray(inner_radii), tensors)
    return tensors


def bound_sums(
    tree: Tree,
    weights: Floats | None,
    velocities: NDArray[np.float32],
    centers: Floats,
    radii: Floats,
    bulk_velocities: Floats,
    escape2: Floats,
    usual_speeds: Floats,
) -> Floats:
    """Sum the points of each spherical shell whose squared speed from the bulk is under escape2.

    The last axis has their count, their weight, and the three sums of their velocities from the
    bulk's. Those are exact, in steps far below each centre's usual speed.
    """
    sums = np.zeros((*escape2.shape, 5))
    if len(tree) and len(centers):
        steps = np.ldexp(1.0, np.frexp(usual_speeds)[1] - _SPEED_BITS)
        motions = np.ascontiguousarray(bulk_velocities), np.ascontiguousarray(escape2), steps
        _sectors.add_bound(
            tree, weights, velocities, *spheres_in(tree, centers, radii), *motions, sums
        )
    return sums


def motion_sums(
    tree: Tree,
    weights: Floats | None,
    velocities: NDArray[np.float32],
    centers: Floats,
    radii: Floats,
    bulk_velocities: Floats,
    *,
    shells: int,
) -> Floats:
    """Sum the moments of the velocities v, from the bulk's, in spherical shells.

    The last axis has the count, the weight, the three sums of v, and those of v², v_r², v⁴,
    v² v_r² and v_r⁴.
    """
    sums = np.zeros((len(centers), shells, 10))
    if len(tree) and len(centers):
        spheres, bulk = spheres_in(tree, centers, radii), np.ascontiguousarray(bulk_velocities)
        _sectors.add_motions(tree, weights, velocities, *spheres, bulk, sums)
    return sums


def stretch(shape_matrices: Floats) -> Floats:
    """Return the longest semi-axis of each ellipsoid of radius 1."""
    squares = shape_matrices @ np.swapaxes(shape_matrices, -1, -2)
    return np.asarray(1 / np.sqrt(np.linalg.eigvalsh(squares)[..., 0]), np.float64)


def _census(tree: Tree, centers: Floats, radii: Floats, columns: int) -> Floats:
    sums = np.zeros((len(centers), columns))
    if len(tree) and len(centers):
        _tree.add_census(simd_path(), tree, *spheres_in(tree, centers, radii), sums)
    return sums


def _ellipsoids(
    tree: Tree, centers: Floats, radii: Floats, shape_matrices: Floats | None
) -> tuple[Floats, Floats, Floats | None, Floats]:
    """Return the centres, radii and matrices for a kernel, and the radii of bounding spheres."""
    centers, radii = spheres_in(tree, centers, radii)
    if shape_matrices is None:
        return centers, radii, None, radii
    return centers, radii, np.ascontiguousarray(shape_matrices), radii * stretch(shape_matrices)
