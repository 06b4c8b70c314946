"""Counts and masses of a tree's points within spheres, and within shells, on one rank.

A point counts once, by its periodic image nearest the centre. One of weight 0 does not count.
"""

from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.space import wrap
from hpcrate.kernels import _spheres
from hpcrate.kernels.tree import Tree

_BITS = 4  # 16 shells to each doubling of r², so each is 1.6 to 3% wide


@dataclass(frozen=True)
class Contents:
    counts: Floats
    masses: Floats
    moments: Floats  # (n, 3): Σ m times the offset from the centre


def sphere_contents(tree: Tree, weights: Floats | None, centers: Floats, radii: Floats) -> Contents:
    count = len(centers)
    found = Contents(np.zeros(count), np.zeros(count), np.zeros((count, 3)))
    if len(tree):
        spheres = spheres_in(tree, centers, radii)
        _spheres.add_moments(tree, weights, *spheres, found.counts, found.masses, found.moments)
    return found


def shell_edges(octaves: int) -> Floats:
    """The outer radius of each shell, up to 1, over so many doublings of the radius."""
    powers, steps = np.divmod(np.arange(1, (2 * octaves << _BITS) + 1), 1 << _BITS)
    return np.sqrt(2.0 ** (powers - 2 * octaves) * (1 + steps / (1 << _BITS)))


def shell_contents(
    tree: Tree, weights: Floats | None, centers: Floats, radii: Floats, octaves: int
) -> tuple[Floats, Floats]:
    """Counts and masses, with a row for each centre and a column for each of ``shell_edges``."""
    counts, masses = np.zeros((2, len(centers), 2 * octaves << _BITS))
    if len(tree):
        _spheres.add_shells(tree, weights, *spheres_in(tree, centers, radii), _BITS, counts, masses)
    return counts, masses


def spheres_in(tree: Tree, centers: Floats, radii: Floats) -> tuple[Floats, Floats]:
    radii = np.ascontiguousarray(np.broadcast_to(radii, len(centers)), np.float64)
    return np.ascontiguousarray(wrap(centers, tree.period), np.float64), radii
