"""The loop over the points of spheres, and the isolation of points, against brute force."""

import numpy as np
import pytest

from hpcrate.kernels.sectors import SECTORS, sector_sums
from hpcrate.kernels.spheres import points_within
from hpcrate.kernels.summits import Relief
from hpcrate.kernels.tree import Tree

pytestmark = pytest.mark.parametrize("period", [None, np.ones(3)], ids=["open", "periodic"])


def offsets(centers, positions, period):
    found = positions - centers[:, None]
    return found if period is None else found - np.round(found)


def test_spheres_and_ellipsoids_hold_the_right_points(period):
    rng = np.random.default_rng(0)
    positions, centers = rng.random((3000, 3)), rng.random((40, 3))
    tree, radii = Tree.build(positions, period=period), np.geomspace(1e-3, 0.9, 40)
    apart = offsets(centers, positions, period)
    expected = np.nonzero(np.linalg.norm(apart, axis=2) <= radii[:, None])
    assert sorted(zip(*points_within(tree, centers, radii), strict=True)) == list(
        zip(*expected, strict=True)
    )
    matrix = np.array([[1.25, 0.3, 0], [0, 1, 0], [0, 0, 0.8]])
    sums = sector_sums(tree, None, centers, radii, np.tile(matrix, (40, 1, 1)), shells=5)
    counts = (np.linalg.norm(apart @ matrix.T, axis=2) < radii[:, None]).sum(axis=1)
    assert np.array_equal(sums[:, :, SECTORS].sum(axis=1), counts)


def test_isolation_breaks_ties_by_the_coordinates(period):
    rng = np.random.default_rng(1)
    tree = Tree.build(rng.random((600, 3)), period=period)
    positions, heights = tree.positions, rng.integers(0, 20, 600).astype(np.float32)
    places = np.argsort(np.lexsort([positions[:, 0], heights]))
    squares = np.square(offsets(positions, positions, period)).sum(axis=2)
    expected = np.where(places > places[:, None], squares, np.inf).min(axis=1)
    relief = Relief.of(tree, heights)
    assert relief.isolation2(positions, heights, np.full(600, np.inf)) == pytest.approx(expected)
    found = relief.own_isolation2(101, np.full(499, 0.01))
    assert np.maximum(found, 0.01) == pytest.approx(np.maximum(expected[101:], 0.01))
