"""Whether Γ has converged: how it moves between a fine and a coarse scale.

The check looks at a sample of a few thousand particles, drawn where the emission is, so only
the draw takes longer on a larger snapshot.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats, Integers, chunks
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import sphere_volume
from hpcrate.estimators.method import Method
from hpcrate.estimators.sheet import neighbourhood, sheet_density
from hpcrate.kernels.tree import Wanted

_SAMPLE = 4000
_LEAST_K = 10
_COARSER = 4
# Of the logarithm of fine over coarse. With spheres it is about twice what the estimate lacks.
_LARGEST_GROWTH = {"spheres": 0.1, "sheet": 0.05}
_UNRESOLVED_CONTRAST = 2.5  # random points pass it for about 1% of the emission


@dataclass(frozen=True)
class Convergence:
    converged: bool
    k: int
    coarse_k: int
    growth_with_k: float  # of Γ, from coarse_k to k
    growth_with_sheet: float | None  # from spheres to the sheet estimator
    unresolved_share: float

    @classmethod
    def check(cls, field: DensityField, method: Method) -> "Convergence | None":
        """None if there are too few particles to tell. Collective."""
        k, by_sheet = max(method.k, _LEAST_K), method.estimator.name == "sheet"
        particles, coarse_k = field.particles, _COARSER * k
        if particles.total <= (neighbourhood(coarse_k).k if by_sheet else coarse_k):
            return None
        rows, weights = _draw_sample(field)

        def density(k: int, sheet: bool) -> Floats:
            if sheet:
                return sheet_density(field, k, rows)
            found = particles.search(Wanted((k,), ("inner_mass",)), rows=rows)
            return found.sums["inner_mass"] / sphere_volume(found.distance2[0])

        coarse, own = density(coarse_k, by_sheet), density(k, by_sheet)
        flat = own if by_sheet else density(_LEAST_K, True)
        terms = np.array([coarse, own, flat]) * weights
        totals = particles.world.sum(terms.sum(axis=1))
        finest = terms[1 if totals[1] > totals[2] else 2]
        unresolved = particles.world.sum(finest[finest > _UNRESOLVED_CONTRAST * terms[0]].sum())
        noise = math.sqrt(particles.world.sum(terms[1] @ terms[1])) / totals[1]
        limit = max(_LARGEST_GROWTH["sheet" if by_sheet else "spheres"], noise)
        return cls(
            converged=bool(math.log(totals[1:].max() / totals[0]) < limit),
            k=k,
            coarse_k=coarse_k,
            growth_with_k=float(totals[1] / totals[0] - 1),
            growth_with_sheet=None if by_sheet else float(totals[2] / totals[1] - 1),
            unresolved_share=float(unresolved / totals[1:].max()),
        )

    @property
    def verdict(self) -> str:
        change = f"by {self.growth_with_k:+.0%} from k = {self.coarse_k} to k = {self.k}"
        if self.growth_with_sheet is not None:
            change += f", and by {self.growth_with_sheet:+.0%} more with the sheet estimator"
        if self.converged:
            return f"The rate has converged: it changes {change}."
        mend = "--estimator sheet would recover more of it"
        if (self.growth_with_sheet or 0) <= max(self.growth_with_k, 0) / 2:
            mend = "only more particles would resolve them"
        return (
            f"The rate is only a lower bound: it changes {change}. About "
            f"{self.unresolved_share:.0%} of it comes from unresolved regions; {mend}."
        )


def _draw_sample(field: DensityField) -> tuple[Integers, Floats]:
    """Rows drawn with a chance that follows their terms, and the mass that each stands for.

    A particle's own coordinates decide, so the sample is the same on any number of ranks.
    """
    particles, rows, weights = field.particles, [np.empty(0, np.int64)], [np.empty(0)]
    rate, few = field.rate, particles.world.sum(field.count) <= _SAMPLE
    for part in chunks(len(particles)):
        shares = particles.masses[part] / rate
        chance = 1.0 if few else shares * field.density[part] * _SAMPLE
        chance = np.where(field.inside[part], chance, 0)
        drawn = np.flatnonzero(_scrambled(particles.tree.points[:, part]) < chance)
        rows.append(part.start + drawn)
        weights.append(shares[drawn] / np.minimum(chance[drawn], 1))
    return np.concatenate(rows), np.concatenate(weights)


def _scrambled(coordinates: Floats) -> Floats:
    """A number in [0, 1) for each column, by a multiplicative hash of its bits."""
    state = np.zeros(coordinates.shape[1], np.uint64)
    for bits in (*coordinates.view(np.uint64), np.uint64(0)):
        state ^= bits
        state ^= state >> np.uint64(32)
        state *= np.uint64(0x9E3779B97F4A7C15)
    return (state >> np.uint64(11)).astype(np.float64) * 2.0**-53
