"""Owners and reaches, against brute force, for more ranks than a test can start."""

import numpy as np
import pytest

from hpcrate.kernels._domains import find_owners, find_reach


@pytest.mark.parametrize("ranks", [1, 2, 3, 7, 16, 1000])
def test_owners(ranks):
    rng = np.random.default_rng(ranks)
    axes, planes = rng.integers(0, 3, ranks - 1, np.int32), rng.random(ranks - 1).round(1)
    points = rng.random((501, 3)).round(1)

    def owner(point, first, last):
        if first == last:
            return first
        cut = first + (last - first + 1) // 2 - 1
        is_beyond = point[axes[cut]] >= planes[cut]
        return owner(point, cut + 1, last) if is_beyond else owner(point, first, cut)

    assert find_owners(points, axes, planes).tolist() == [owner(x, 0, ranks - 1) for x in points]


@pytest.mark.parametrize("period", [None, np.full(3, 5.0)])
def test_reaches(period):
    rng = np.random.default_rng(0)
    centers = np.column_stack([np.linspace(0, 4.99, 9000), rng.random((9000, 2))])
    radii = np.where(np.arange(9000) == 5000, 3, 0.3 * rng.random(9000))
    corners = np.indices((5, 5, 5), float).reshape(3, -1).T
    offsets = np.abs(centers[:, None] - (corners + 0.5))
    if period is not None:
        offsets = np.minimum(offsets, period - offsets)
    touches = np.linalg.norm(np.maximum(offsets - 0.5, 0), axis=2) <= radii[:, None]
    boxes = np.ascontiguousarray(np.hstack([corners, corners + 1]))
    found = find_reach(centers, radii**2, boxes, period)
    assert sorted(found.T.tolist()) == np.argwhere(touches).tolist()
