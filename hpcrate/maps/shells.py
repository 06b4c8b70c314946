"""A model's shells as an observer sees them: as elements, like the particles, or in closed form."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from hpcrate.base.arrays import CHUNK, Floats, chunks
from hpcrate.base.space import Space
from hpcrate.estimators.elements import Elements
from hpcrate.kernels.sectors import SHELLS_PER_DOUBLING

_FEWEST_DIRECTIONS, _MOST_DIRECTIONS = 8, 1500
_ELEMENTS = 400_000  # for all objects together, as far as those limits allow
_OVERLAP = 1.15  # of neighbouring elements, which leaves no ripple in a map
_SHELL_WIDTH = math.log(2) / SHELLS_PER_DOUBLING
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def direction_count(objects: int, shells: int) -> int:
    """Return the number of elements in a shell. It is even, so that each has its opposite."""
    wanted = _ELEMENTS // (2 * max(objects, 1) * shells) * 2
    return int(np.clip(wanted, _FEWEST_DIRECTIONS, _MOST_DIRECTIONS))


def shell_elements(
    space: Space,
    centers: Floats,
    radii: Floats,
    amounts: Floats,
    directions: int,
    stretchings: Floats,
) -> Iterator[tuple[Elements, Floats]]:
    """Yield the elements in the region, and a row of their shares of each of the amounts.

    ``radii`` and each of the ``amounts`` have a row an object and a column a shell. Each object's
    stretching turns a sphere into its shape.
    """
    amounts = np.where(amounts > 0, amounts, 0)
    objects, shells = np.nonzero(amounts.any(axis=0))
    spacing = max(math.sqrt(4 * math.pi / directions), _SHELL_WIDTH)
    units = _spirals(directions, radii.shape[1])
    for part in chunks(len(objects), max(CHUNK // directions, 1)):
        rows = objects[part], shells[part]
        # Each coordinate's values lie together, since NumPy is slow on rows of three.
        axes = radii[rows][:, None, None] * stretchings[objects[part]].transpose(0, 2, 1)
        places = axes @ units[shells[part]] + centers[objects[part], :, None]
        positions = space.unwrap(places.transpose(1, 0, 2).reshape(3, -1).T)
        sides = np.repeat(_OVERLAP * spacing * radii[rows], directions)
        shares = np.repeat(amounts[:, rows[0], rows[1]] / directions, directions, axis=1)
        if not (inside := space.contains(positions)).all():
            positions, sides = positions.T.compress(inside, axis=1).T, sides[inside]
            shares = shares.compress(inside, axis=1)
        elements = Elements(
            position=positions,
            size=sides * sides * sides,
            density=np.zeros(len(sides)),
            rate=shares[0],
            index=None,
            sharp=False,
        )
        yield elements, shares


@lru_cache(maxsize=4)
def _spirals(count: int, shells: int) -> Floats:
    return np.array([_spiral(count, turn).T for turn in range(shells)], order="C")


def _spiral(count: int, turn: int) -> Floats:
    """Return evenly spread unit vectors, turned differently for each shell."""
    steps = np.arange(count // 2)
    z, azimuth = (2 * steps + 1) / count, _GOLDEN_ANGLE * steps + turn
    across = np.sqrt(1 - z**2)
    half = np.column_stack([across * np.cos(azimuth), across * np.sin(azimuth), z])
    return np.roll(np.concatenate([half, -half]), turn, axis=1)


def shell_inverse_distance2(radii: Floats, distances: Floats, degrees: float = 180) -> Floats:
    """Return the mean of 1/d² over thin spheres, within an angle of their centres.

    A sphere's area grows as d times the distance d, so each cap gives a logarithm.
    """
    angle = math.radians(degrees)
    along, across = distances * math.cos(angle), distances * math.sin(angle)
    half_chord = np.sqrt(np.maximum(radii**2 - across**2, 0))
    nearest = np.maximum(np.abs(distances - radii), 1e-3 * radii)
    whole = np.log1p((np.where(radii < distances, 2 * radii, 2 * distances)) / nearest)
    # The cone's edge enters the sphere at one distance and leaves at another.
    enters, leaves = (np.maximum(along + sign * half_chord, nearest) for sign in (-1, 1))
    return np.maximum(whole - np.log(leaves / enters), 0) / (2 * radii * distances)
