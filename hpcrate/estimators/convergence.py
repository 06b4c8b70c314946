"""Checks of Γ: how it moves between a fine and a coarse scale, and between the estimators.

The first looks at a sample of a few thousand particles, drawn where the emission is, so only
the draw takes longer on a larger snapshot.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Space
from hpcrate.estimators import ESTIMATORS
from hpcrate.estimators.auto import COARSER, LEAST_K, Draw, EstimatorChoice
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.method import Estimator, Method
from hpcrate.estimators.sheet import neighbourhood
from hpcrate.estimators.uncertainty import total_rate
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.world import World

# Of the logarithm of fine over coarse. With spheres it is about twice what the estimate lacks.
_LARGEST_GROWTH = {"spheres": 0.1, "sheet": 0.05}
_UNRESOLVED_CONTRAST = 2.5  # random points pass it for about 1% of the emission


@dataclass(frozen=True)
class EmissionSample:
    """The drawn particles of all ranks, the densest first."""

    positions: Floats
    masses: Floats
    density: Floats  # on the coarse scale
    rates: Floats  # the share of Γ that each stands for

    @classmethod
    def gather(cls, world: World, *columns: Floats) -> "EmissionSample":
        x, y, z, masses, density, rates = world.concatenate(np.column_stack(columns)).T
        order = np.lexsort([x, y, z, -density.astype(np.float32)])  # no rounding may reorder them
        return cls(np.column_stack([x, y, z])[order], masses[order], density[order], rates[order])


@dataclass(frozen=True)
class Convergence:
    converged: bool
    k: int
    coarse_k: int
    growth_with_k: float  # of Γ, from coarse_k to k
    growth_with_sheet: float | None  # from spheres to the sheet estimator
    unresolved_share: float

    @classmethod
    def check(
        cls, field: DensityField, choice: EstimatorChoice
    ) -> "tuple[Convergence, EmissionSample] | None":
        """Return None if there are too few particles to tell. Collective."""
        k, by_sheet = max(choice.method.k, LEAST_K), choice.method.estimator.name == "sheet"
        particles, coarse_k, world = field.particles, COARSER * k, field.world
        if particles.total <= (neighbourhood(coarse_k).k if by_sheet else coarse_k):
            return None
        if world.sum(field.count) <= coarse_k:  # in the region
            return None
        draw = choice.draw or Draw.take(field)
        rows, weights = draw.rows, draw.weights

        coarse, own = draw.density(coarse_k, by_sheet), choice.density_at(draw, k, by_sheet)
        if choice.blend is not None:
            coarse = choice.blend.mix(rows, coarse, choice.wider_hollow)
        flat = own if by_sheet else choice.density_at(draw, LEAST_K, True)
        at_coarse_k, at_k, as_sheet = map(draw.rate, (coarse, own, flat))
        finest, highest = own if at_k > as_sheet else flat, max(at_k, as_sheet)
        unresolved = world.sum((finest * weights)[finest > _UNRESOLVED_CONTRAST * coarse].sum())
        noise = draw.noise(own) / at_k
        limit = max(_LARGEST_GROWTH["sheet" if by_sheet else "spheres"], noise)
        convergence = cls(
            converged=math.log(highest / at_coarse_k) < limit and not choice.method.lacks_memory,
            k=k,
            coarse_k=coarse_k,
            growth_with_k=at_k / at_coarse_k - 1,
            growth_with_sheet=None if by_sheet else as_sheet / at_k - 1,
            unresolved_share=float(unresolved / highest),
        )
        drawn = particles.positions[rows], particles.masses[rows], coarse, own * weights
        return convergence, EmissionSample.gather(world, *drawn)

    @property
    def gains_by_sheet(self) -> bool:
        """Say whether the sheet estimator would recover much of what has not converged."""
        return not self.converged and (self.growth_with_sheet or 0) > max(self.growth_with_k, 0) / 2

    @property
    def finding(self) -> str:
        change = f"It changes by {self.growth_with_k:+.0%} from k = {self.coarse_k} to k = {self.k}"
        if self.growth_with_sheet is not None:
            change += f", and by {self.growth_with_sheet:+.0%} more with the sheet estimator"
        if self.converged:
            return f"{change}."
        return f"{change}. About {self.unresolved_share:.0%} of it comes from unresolved regions."


def most_neighbours(method: Method) -> int:
    """Return the most neighbours that the estimate or its check asks for."""
    coarse_k = COARSER * max(method.k, LEAST_K)
    if method.is_auto or method.estimator.name == "sheet":
        return neighbourhood(coarse_k).k
    return max(coarse_k, neighbourhood(LEAST_K).k)


def compare(
    particles: ParticleSet, space: Space, chosen: Method, reporter: Reporter
) -> list[dict[str, Any]]:
    """Return a row for each estimator, with those ``chosen`` options that it takes. Collective."""
    rows = []
    for name, estimator in ESTIMATORS.items():
        quiet, rate, error = Reporter(), None, None
        method = particles.world.from_root(partial(_method, estimator, chosen))
        if isinstance(method, str):
            quiet.warn(f"Left out: {method}.")
        else:
            with reporter.stage(name):
                # The run's own field has given the warnings that this one would.
                field = method.density_field(particles, space, Reporter())
                total = total_rate(field, method, method.estimate(field, quiet))
            rate, error = total.value, total.error
        rows.append({"estimator": name, "rate": rate, "error": error, "warnings": quiet.warnings})
    return rows


def _method(estimator: Estimator, chosen: Method) -> Method | str:
    options = {name: getattr(chosen, name) for name in estimator.options}
    try:
        return Method.choose(estimator, chosen.k, **options)
    except HpcrateError as error:
        return str(error)
