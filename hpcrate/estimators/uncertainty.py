"""Standard errors from sampling, at a fixed total mass.

Each particle adds 2 m ρ to Γ, through its own term and its neighbours'. The scatter of these is
the first part of the variance, once the noise of ρ itself is taken out. That noise is the second
part: it enters by a factor that each estimator states. The third is the noise of elements that
share no neighbours, such as coarse cubes.

Several weighted sums are judged at once, such as Γ and J, each under a key of the caller's. All
terms are in units of the whole Γ, which keeps their squares within float64.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import astuple, dataclass
from typing import Generic, TypeVar

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import Elements, Estimate
from hpcrate.estimators.method import Method
from hpcrate.estimators.value import Value

Key = TypeVar("Key", bound=Hashable)
# From positions and volumes to what each element counts for in each sum.
Weights = Callable[[Floats, Floats], Mapping[Key, Floats]]


class Scatter(Generic[Key]):
    """The errors of weighted sums of Γ. It must be shown every element."""

    def __init__(self, field: DensityField, method: Method, weights: Weights[Key]) -> None:
        self._field, self._method, self._weights = field, method, weights
        self._unit = field.rate
        self._element_variance: dict[Key, float] = defaultdict(float)

    def add(self, elements: Elements) -> None:
        if elements.noise is None:
            return
        variances = elements.noise * (elements.rate / self._unit) ** 2
        for key, weight in self._weights(elements.position, elements.volume).items():
            self._element_variance[key] += float(np.square(weight) @ variances)

    def amounts(self, estimate: Estimate, totals: Mapping[Key, float]) -> dict[Key, Value]:
        """Return the ``totals`` with their errors. Collective."""
        if not self._method.has_variance:
            return {key: Value(total, None) for key, total in totals.items()}
        sample, world = _Sample(self._field, estimate), self._field.world
        moments = {key: _Moments() for key in totals}
        density_noise = dict.fromkeys(totals, 0.0)
        for chunk in sample.chunks():
            for key, weight in self._weights(chunk.positions, chunk.volumes).items():
                terms = chunk.terms * weight
                moments[key].add(terms, terms, chunk.shares)
                density_noise[key] += float(np.square(terms) @ chunk.noise)

        amounts = {}
        own = [(density_noise[x], self._element_variance[x], *astuple(moments[x])) for x in totals]
        for key, (noise, element_variance, *sums) in zip(totals, world.sum(own), strict=True):
            whole, total = _Moments(*sums), totals[key]
            share_of_rate, term_sum = total / self._unit, whole.first
            scatter = sample.covariance(whole)
            # Each term enters twice, and the estimator's total need not be Σ m ρ.
            gain = 2 * share_of_rate / term_sum if term_sum else 0.0
            variance = gain**2 * (max(scatter - noise, 0) + self._method.noise_factor / 4 * noise)
            variance += element_variance
            variance += (estimate.systematic * share_of_rate) ** 2
            shared = float(gain * _root(scatter))
            amounts[key] = Value(total, self._unit * _root(variance), shared=self._unit * shared)
        return amounts


def amounts_of_plain_sum(
    field: DensityField,
    estimate: Estimate,
    weights: Weights[Key],
    totals: Mapping[Key, float],
    per_mass: Callable[[Floats], Floats],
) -> dict[Key, Value]:
    """Return the ``totals`` of Σ m f(x), which needs no density, with errors. Collective."""
    sample = _Sample(field, estimate)
    own, joint, of_rate = ({key: _Moments() for key in totals} for _ in range(3))
    for chunk in sample.chunks():
        values = chunk.shares * (per_mass(chunk.positions) * sample.scale)
        for key, weight in weights(chunk.positions, chunk.volumes).items():
            own_terms, rate_terms = values * weight, chunk.terms * weight
            own[key].add(own_terms, own_terms, chunk.shares)
            joint[key].add(own_terms, rate_terms, chunk.shares)
            of_rate[key].add(rate_terms, rate_terms, chunk.shares)

    amounts = {}
    local = [[astuple(part[key]) for part in (own, of_rate, joint)] for key in totals]
    for (key, total), sums in zip(totals.items(), field.world.sum(local), strict=True):
        variance, rate_variance, covariance = (sample.covariance(_Moments(*x)) for x in sums)
        error, rate_error = _root(variance), _root(rate_variance)
        shared = covariance / rate_error if rate_error else 0.0
        amounts[key] = Value(total, field.rate * error, shared=field.rate * shared)
    return amounts


def total_rate(field: DensityField, method: Method, estimate: Estimate) -> Value:
    """Sum the estimate's elements. Collective."""
    scatter = Scatter(field, method, lambda positions, _: {"rate": np.ones(len(positions))})
    rate = 0.0
    for elements in estimate.chunks:
        rate += elements.rate.sum()
        scatter.add(elements)
    return scatter.amounts(estimate, {"rate": float(field.world.sum(rate))})["rate"]


@dataclass
class _Moments:
    """What the covariance of two sums over particles needs. A share is of the total mass."""

    first: float = 0.0
    second: float = 0.0
    product: float = 0.0
    first_by_share: float = 0.0
    second_by_share: float = 0.0

    def add(self, first: Floats, second: Floats, shares: Floats) -> None:
        self.first += first.sum()
        self.second += second.sum()
        self.product += float(first @ second)
        self.first_by_share += float(first @ shares)
        self.second_by_share += float(second @ shares)


@dataclass(frozen=True)
class _Chunk:
    """Some particles of the region."""

    positions: Floats
    volumes: Floats
    shares: Floats  # of the total mass
    terms: Floats  # m ρ
    noise: Floats  # the variance of ρ, over its square


class _Sample:
    """The particles, as random draws from their density."""

    def __init__(self, field: DensityField, estimate: Estimate) -> None:
        self._field, self._density = field, estimate.density
        self.scale = field.particles.snapshot_mass / field.rate  # from share × density to a term

    def chunks(self) -> Iterator[_Chunk]:
        field, particles = self._field, self._field.particles
        for rows in field.row_chunks():
            masses = particles.masses[rows]
            shares = masses / particles.snapshot_mass
            yield _Chunk(
                positions=field.space.unwrap(particles.positions[rows]),
                volumes=masses / field.density[rows],
                shares=shares,
                terms=shares * (self._density[rows] * self.scale),
                noise=field.noise(rows),
            )

    def covariance(self, whole: _Moments) -> float:
        """Return Σ (a − s A)(b − s B) over all particles, with shares s and the sums A and B."""
        return float(
            whole.product
            - whole.first * whole.second_by_share
            - whole.second * whole.first_by_share
            + whole.first * whole.second / self._field.particles.effective_count
        )


def _root(variance: float) -> float:
    return math.sqrt(max(variance, 0))
