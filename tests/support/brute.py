"""Neighbours and estimators the slow, plain way."""

import numpy as np


def distance_table(points, queries=None, period=None):
    """Squared distances; without queries, a point is infinitely far from itself."""
    gaps = np.abs((points if queries is None else queries)[:, None] - points[None])
    if period is not None:
        gaps = np.minimum(gaps, period - gaps)
    table = gaps[..., 0] ** 2 + gaps[..., 1] ** 2 + gaps[..., 2] ** 2
    if queries is None:
        np.fill_diagonal(table, np.inf)
    return table


def kth_distance(points, k, queries=None, period=None):
    return np.sqrt(np.sort(distance_table(points, queries, period), axis=1)[:, k - 1])


def neighbours(points, masses, k, queries=None, period=None):
    """The distances and masses of the k nearest, for points without ties."""
    table = distance_table(points, queries, period)
    order = np.argsort(table, axis=1)[:, :k]
    return np.sqrt(np.take_along_axis(table, order, axis=1)), masses[order]


def sphere(radius):
    return 4 / 3 * np.pi * radius**3


def particle_density(points, masses, k, period=None):
    distances, near = neighbours(points, masses, k, period=period)
    return near[:, :-1].sum(axis=1) / sphere(distances[:, -1])


def grid_rate(points, masses, k, region, shape, period=None):
    lo, hi = np.array(region, dtype=float).T
    cell = (hi - lo) / shape
    centers = lo + (np.indices(shape).reshape(3, -1).T + 0.5) * cell
    if period is not None:
        centers %= period
    distances, near = neighbours(points, masses, k, centers, period)
    pairs = near[:, :-1].sum(axis=1) ** 2 - (near[:, :-1] ** 2).sum(axis=1)
    return cell.prod() * (pairs / sphere(distances[:, -1]) ** 2).sum()


def tree_cells(points, lo, hi, axis=0):
    """Each point's FiEstAS box, as rows of lo and hi, for points without ties."""
    if len(points) == 1:
        return np.array([[*lo, *hi]])
    x = points[:, axis]
    lower, cells = x < x.mean(), np.empty((len(points), 6))
    plane = np.where(np.arange(3) == axis, (x[lower].max() + x[~lower].min()) / 2, np.nan)
    cells[lower] = tree_cells(points[lower], lo, np.fmin(hi, plane), (axis + 1) % 3)
    cells[~lower] = tree_cells(points[~lower], np.fmax(lo, plane), hi, (axis + 1) % 3)
    return cells
