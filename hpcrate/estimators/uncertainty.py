"""Standard errors from sampling, at a fixed total mass.

Each particle adds 2 m ρ to Γ, through its own term and its neighbours', and 2 m ρ_h to the cross
term. The scatter of these is the first part of the variance, once the noise of ρ itself is taken
out. That noise is the second part: it enters by a factor that each estimator states. The third is
the noise of elements that share no neighbours, such as coarse cubes.
"""

from collections.abc import Callable

import numpy as np

from hpcrate.arrays import Floats, chunks
from hpcrate.estimators.elements import Elements, Estimate
from hpcrate.estimators.method import Method
from hpcrate.estimators.survey import Survey

# From positions and volumes to a row of weights for each sum that is wanted.
Weights = Callable[[Floats, Floats], Floats]


def unweighted(positions: Floats, volumes: Floats) -> Floats:
    return np.ones((1, len(positions)))


class Scatter:
    """The errors of weighted sums of Γ. It must be shown every element."""

    def __init__(self, survey: Survey, method: Method, weights: Weights = unweighted) -> None:
        self._survey, self._method, self._weights = survey, method, weights
        self._unit = survey.rate  # keeps the squares within float64 in any units
        self._element_variance: Floats | float = 0.0

    def add(self, elements: Elements) -> None:
        if elements.noise is not None:
            squares = elements.noise * (elements.rate / self._unit) ** 2
            weights = self._weights(elements.position, elements.extent.prod(axis=1))
            self._element_variance += np.square(weights) @ squares

    def errors(
        self, estimate: Estimate, totals: Floats, halo: Callable[[Floats], Floats] | None = None
    ) -> Floats | None:
        """A row for each of the ``totals``: the errors of it, of its cross term, and of their sum.

        ``halo`` gives ρ_h at positions. Collective.
        """
        if not self._method.has_variance:
            return None
        survey, world = self._survey, self._survey.cloud.world
        masses = survey.cloud.masses
        mass, mass2 = world.sum(masses.sum()), 0.0
        sums, products = np.zeros((len(totals), 3)), np.zeros((len(totals), 2, 3))
        for part in chunks(len(masses)):
            shares, inside = masses[part] / mass, survey.inside[part]
            mass2 += shares @ shares
            positions = survey.space.unwrap(survey.cloud.positions[part])
            positions = positions if inside.all() else positions[inside]
            volumes = (masses[part] / survey.density[part])[inside]
            shares, weights = shares[inside], self._weights(positions, volumes)
            terms = np.zeros((2, len(shares)))
            terms[0] = shares * (estimate.density[part][inside] * (mass / self._unit))
            if halo is not None:
                terms[1] = 2 * shares * (halo(positions) * (mass / self._unit))
            noise = survey.noise(part)[inside]
            for row, weight in enumerate(weights):
                own = terms * weight
                sums[row] += *own.sum(axis=1), np.square(own[0]) @ noise
                products[row] += np.column_stack([own @ own.T, own @ shares])
        sums, products, mass2 = world.sum(sums), world.sum(products), world.sum(mass2)
        elements = world.sum(self._element_variance * np.ones(len(totals)))

        errors = np.zeros((len(totals), 3))
        for row, (*means, noise) in enumerate(sums):
            shared = np.outer(means, products[row, :, 2])
            covariance = products[row, :, :2] - shared - shared.T + mass2 * np.outer(means, means)
            scale = 2 * totals[row] / self._unit / means[0] if means[0] else 0
            own = max(covariance[0, 0] - noise, 0) + self._method.noise_factor / 4 * noise
            own = (
                scale**2 * own
                + elements[row]
                + (estimate.systematic * totals[row] / self._unit) ** 2
            )
            errors[row] = (
                own,
                covariance[1, 1],
                own + 2 * scale * covariance[0, 1] + covariance[1, 1],
            )
        return self._unit * np.sqrt(np.maximum(errors, 0))


def total_and_error(
    survey: Survey, method: Method, estimate: Estimate
) -> tuple[float, float | None]:
    """Runs through the estimate's elements. Collective."""
    scatter, rate = Scatter(survey, method), 0.0
    for elements in estimate.chunks:
        rate += elements.rate.sum()
        scatter.add(elements)
    rate = float(survey.cloud.world.sum(rate))
    errors = scatter.errors(estimate, np.array([rate]))
    return rate, None if errors is None else float(errors[0, 0])
