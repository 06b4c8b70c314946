"""The radial bins in which haloes are measured.

All haloes share one logarithmic grid: bin n ends at the radius 2^(n / BINS_PER_DOUBLING).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpcrate.base.arrays import Floats, Integers
from hpcrate.kernels.sectors import SHELLS_PER_DOUBLING

BINS_PER_DOUBLING = SHELLS_PER_DOUBLING  # of the radius

INNER_SHARE = 1 / 8  # a sphere's share of the volume within twice its radius


def radius_of(radial_bin: ArrayLike) -> Floats:
    """Return the outer radius of each radial bin."""
    return np.exp2(np.asarray(radial_bin) / BINS_PER_DOUBLING)


def bin_above(radius: ArrayLike) -> Integers:
    """Return the first radial bin whose outer radius is at least ``radius``."""
    return np.ceil(BINS_PER_DOUBLING * np.log2(radius) - 1e-6).astype(np.int64)


def excess_significance(inner: Floats, outer: Floats, inner_share: float = INNER_SHARE) -> Floats:
    """Return by how many σ the inner count exceeds its share of both counts, or 0 if it does not.

    This is the likelihood-ratio test of Li & Ma (1983).
    """

    def log_likelihood_ratio(count: Floats, mean: Floats) -> Floats:
        return count * np.log(np.maximum(count, 1e-9) / np.maximum(mean, 1e-9))

    expected_inner = inner_share * (inner + outer)
    expected_outer = inner + outer - expected_inner
    total = log_likelihood_ratio(inner, expected_inner) + log_likelihood_ratio(
        outer, expected_outer
    )
    return np.where(inner > expected_inner, np.sqrt(np.maximum(2 * total, 0)), 0.0)


@dataclass(frozen=True)
class InnerRegion:
    """Holds the modelled, ellipsoidal shells of some haloes. The first holds all within it."""

    centers: Floats
    radii: Floats  # of the last shell
    shape_matrices: Floats  # as for kernels.sectors
    rates: Floats
    masses: Floats

    @property
    def shell_radii(self) -> Floats:
        """Return the radius of each shell's middle."""
        return self.radii[:, None] * radius_of(np.arange(-self.rates.shape[1], 0) + 0.5)
