"""Counts and masses of a tree's points within spheres, and within shells, on one rank.

A point counts once, by its periodic image nearest the centre. One of weight 0 does not count.
"""

from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.space import wrap
from hpcrate.kernels import _spheres
from hpcrate.kernels.tree import Tree

_SHELL_BITS = 4  # 16 shells to each doubling of r², so each is 1.6 to 3% wide
_SHELLS_PER_POWER = 1 << _SHELL_BITS


@dataclass(frozen=True)
class SphereSums:
    """Holds the count, the mass and the first moment of the points in each of some spheres."""

    counts: Floats
    masses: Floats
    moments: Floats  # (n, 3): Σ m times the offset from the centre


def sphere_contents(
    tree: Tree, weights: Floats | None, centers: Floats, radii: Floats
) -> SphereSums:
    """Sum the points within each sphere."""
    count = len(centers)
    found = SphereSums(np.zeros(count), np.zeros(count), np.zeros((count, 3)))
    if len(tree):
        spheres = spheres_in(tree, centers, radii)
        _spheres.add_moments(tree, weights, *spheres, found.counts, found.masses, found.moments)
    return found


def shell_edges(doublings: int) -> Floats:
    """Return the outer radius of each shell, up to 1, over so many doublings of the radius."""
    # The shells are evenly spaced in r² between one power of two and the next.
    shell_numbers = np.arange(1, _shell_count(doublings) + 1)
    powers, steps = np.divmod(shell_numbers, _SHELLS_PER_POWER)
    return np.sqrt(2.0 ** (powers - 2 * doublings) * (1 + steps / _SHELLS_PER_POWER))


def _shell_count(doublings: int) -> int:
    return 2 * doublings * _SHELLS_PER_POWER  # r² doubles twice while r doubles once


def shell_contents(
    tree: Tree, weights: Floats | None, centers: Floats, radii: Floats, doublings: int
) -> tuple[Floats, Floats]:
    """Return counts and masses, with a row for each centre and a column for each shell.

    The shells end at ``shell_edges`` times the centre's radius.
    """
    counts, masses = np.zeros((2, len(centers), _shell_count(doublings)))
    if len(tree):
        _spheres.add_shells(
            tree, weights, *spheres_in(tree, centers, radii), _SHELL_BITS, counts, masses
        )
    return counts, masses


def points_within(tree: Tree, centers: Floats, radii: Floats) -> tuple[Integers, Integers]:
    """Pair each sphere with the points in or on it, by their rows in the tree's input."""
    if not len(tree):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    spheres, rows = _spheres.find_pairs(tree, *spheres_in(tree, centers, radii))
    return spheres, tree.order[rows].astype(np.int64)


def spheres_in(tree: Tree, centers: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """Return the centres wrapped into the box, and a radius for each, as the kernels take them."""
    radii = np.ascontiguousarray(np.broadcast_to(radii, len(centers)), np.float64)
    return np.ascontiguousarray(wrap(centers, tree.period), np.float64), radii
