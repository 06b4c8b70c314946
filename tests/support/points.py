"""Point sets that are hard on a neighbour search. Those in HARD lie in the unit cube."""

import numpy as np


def uniform(count, seed=0):
    return np.random.default_rng(seed).random((count, 3))


def plummer(count, seed=0):
    """Of scale radius 1."""
    rng = np.random.default_rng(seed)
    directions = rng.standard_normal((count, 3))
    radii = (rng.random(count) ** (-2 / 3) - 1) ** -0.5
    return directions * (radii / np.linalg.norm(directions, axis=1))[:, None]


def lattice(side):
    return (np.indices((side,) * 3).reshape(3, -1).T + 0.5) / side


def _duplicates():
    return np.repeat(uniform(60), np.random.default_rng(1).integers(1, 25, 60), axis=0)


def _clusters():
    """Nested over twelve decades, around a corner of the periodic box."""
    rng = np.random.default_rng(2)
    return np.abs(rng.standard_normal((700, 3)) * 10 ** rng.uniform(-13, -1, (700, 1))) % 1


HARD = {
    "uniform": uniform(700),
    "lattice": lattice(8),
    "duplicates": _duplicates(),
    "one point": np.full((100, 3), 0.25),
    "plane": uniform(600) * [1, 1, 0],
    "line": uniform(600) * [0, 1, 0],
    "clusters": _clusters(),
    "outlier": np.vstack([0.5 + 1e-9 * uniform(600), [[0.99, 0.01, 0.99]]]),
}


def random_masses(count, seed=0):
    return 10 ** np.random.default_rng(seed).uniform(-1, 1, count)


def cusp(count, slope=1.0, seed=0, edge=10.0):
    """ρ ∝ r^−slope (1 + r)^(slope − 3), out to ``edge``."""
    rng = np.random.default_rng(seed)
    radii = np.geomspace(1e-7, edge, 5000)
    within = np.cumsum(radii ** (3 - slope) * (1 + radii) ** (slope - 3))
    directions = rng.standard_normal((count, 3))
    drawn = np.interp(rng.random(count), within / within[-1], radii)
    return directions * (drawn / np.linalg.norm(directions, axis=1))[:, None]
