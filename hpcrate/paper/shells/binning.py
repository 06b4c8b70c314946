"""Wand's (1997) plug-in rule for the width of a histogram's bins."""

import math

import numpy as np

from hpcrate.base.arrays import Floats

_GRID = 2048


def wand_width(values: Floats) -> float:
    """The two-stage rule: the width that minimises the histogram's integrated squared error."""
    count, quartiles = len(values), np.percentile(values, [25, 75])
    counts, edges = np.histogram(values, _GRID)
    pairs = np.correlate(counts, counts, "full") / count**2
    lags = np.arange(1 - _GRID, _GRID) * (edges[1] - edges[0])

    def functional(order: int, bandwidth: float) -> float:
        """The mean of the density's derivative of this even order, by a Gaussian kernel."""
        u = lags / bandwidth
        kernel = np.polynomial.HermiteE.basis(order)(u) * np.exp(-(u**2) / 2)
        return float(pairs @ kernel) / (math.sqrt(2 * math.pi) * bandwidth ** (order + 1))

    scale = min(values.std(), (quartiles[1] - quartiles[0]) / 1.349)
    fourth = functional(4, math.sqrt(2) * scale * (2 / (5 * count)) ** (1 / 7))
    second = functional(2, (math.sqrt(2 / math.pi) / (fourth * count)) ** (1 / 5))
    return float((6 / (-second * count)) ** (1 / 3))
