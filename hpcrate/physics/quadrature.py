"""Gauss-Legendre nodes for many intervals at once."""

from functools import cache

import numpy as np

from hpcrate.base.arrays import Floats

_unit_rule = cache(np.polynomial.legendre.leggauss)


def gauss_legendre(lo: Floats, hi: Floats, order: int) -> tuple[Floats, Floats]:
    """Return nodes and weights for the intervals from ``lo`` to ``hi``, along a new last axis."""
    nodes, weights = _unit_rule(order)
    half = (hi - lo)[..., None] / 2
    return lo[..., None] + half * (1 + nodes), half * weights
