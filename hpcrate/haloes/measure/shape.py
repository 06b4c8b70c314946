"""Haloes' shapes, by the iterated, reduced inertia tensor.

A shape is held as a shape matrix (see kernels.sectors), whose stretch keeps volumes and the rate.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.kernels.sectors import reduced_inertia, stretch
from hpcrate.parallel.spheres import SphereRouter

# Lengthens each step of the iteration, since a plain one covers less than half the way.
_OVERSHOOT = 1.5
_FLATTEST = 0.15  # the least ratio of the shortest axis to the longest
_LEAST_TOLERANCE, _MOST_STEPS = 2e-3, 25


def round_shapes(count: int) -> Floats:
    """Return the shape matrices of so many spheres."""
    return np.tile(np.eye(3), (count, 1, 1))


def measure_shapes(
    router: SphereRouter,
    centers: Floats,
    between: tuple[Floats, Floats],
    reaches: Floats,
    tolerances: Floats,
) -> Floats:
    """Return the shape matrix of each of this rank's objects. Collective.

    It is measured from the particles ``between`` an inner and an outer ellipsoid, of which the
    outer is kept within the distance ``reaches``. The iteration ends when their directions are
    isotropic to ``tolerances``, in the frame where the ellipsoids are spheres.
    """
    tree, tolerances = router.particles.tree, np.maximum(tolerances, _LEAST_TOLERANCE)
    inertia = partial(reduced_inertia, tree, tree.masses)
    shape_matrices, moving = round_shapes(len(centers)), np.arange(len(centers))
    for _ in range(_MOST_STEPS):
        current = shape_matrices[moving]
        outer = np.minimum(between[1][moving], reaches[moving] / stretch(current))
        inner = np.minimum(between[0][moving], outer / 2)
        tensors = router.combine(
            inertia, centers[moving], outer, current, inner, reaches=outer * stretch(current)
        )
        if router.was_idle:
            break
        # In the round frame of the right shape, the directions have no preference.
        traces = np.trace(tensors, axis1=1, axis2=2)[:, None, None]
        shares = np.divide(3 * tensors, traces, out=round_shapes(len(current)), where=traces > 0)
        anisotropy = np.round(shares - np.eye(3), 5)
        unsettled = np.abs(anisotropy).max(axis=(1, 2), initial=0) > tolerances[moving]
        moving = moving[unsettled]
        inverse = np.linalg.inv(current[unsettled])
        squares = (
            inverse @ _apply_to_eigenvalues(np.exp, _OVERSHOOT * anisotropy[unsettled]) @ inverse
        )
        shape_matrices[moving] = _apply_to_eigenvalues(_inverse_semi_axes, squares)
    return shape_matrices


def principal_axes(shape_matrix: Floats) -> tuple[Floats, Floats]:
    """Return the semi-axes, the longest first, and their directions as the rows of a matrix."""
    values, vectors = np.linalg.eigh(shape_matrix)
    axes = vectors.T
    # An eigenvector's sign is arbitrary, so make its largest component positive.
    largest_components = axes[np.arange(3), np.abs(axes).argmax(axis=1)]
    return 1 / values, axes * np.sign(largest_components)[:, None]


def axis_ratios(shape_matrices: Floats) -> Floats:
    """Return b/a and c/a of each shape."""
    values = np.linalg.eigvalsh(shape_matrices)
    return np.asarray(values[:, :1] / values[:, 1:], np.float64)


def rounder(shape_matrices: Floats, factors: Floats) -> Floats:
    """Return the shapes with the logarithms of their axes multiplied by these factors."""
    return _apply_to_eigenvalues(lambda values: values ** factors[:, None], shape_matrices)


def principal_frames(shape_matrices: Floats) -> Floats:
    """Return the same stretches, turned to their own axes, so that sectors turn with a halo."""
    values, vectors = np.linalg.eigh(shape_matrices)
    return np.ascontiguousarray(values[:, :, None] * vectors.transpose(0, 2, 1))


def _apply_to_eigenvalues(function: Callable[[Floats], Floats], matrices: Floats) -> Floats:
    """Return the symmetric matrices with the same axes, and ``function`` of their eigenvalues."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[:, None, :]) @ vectors.transpose(0, 2, 1)


def _inverse_semi_axes(squares: Floats) -> Floats:
    """Turn ascending squared semi-axes into the eigenvalues of a shape matrix."""
    semi_axes = np.sqrt(np.maximum(squares / squares[:, -1:], _FLATTEST**2))
    return np.cbrt(semi_axes.prod(axis=1, keepdims=True)) / semi_axes
