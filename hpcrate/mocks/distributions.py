"""The uniform, Plummer and NFW distributions."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.physics.halo import Halo
from hpcrate.physics.quadrature import gauss_legendre


class Distribution(Protocol):
    @property
    def mass(self) -> float: ...

    @property
    def period(self) -> float | None: ...

    @property
    def true_rate(self) -> float: ...

    def draw(self, rng: np.random.Generator, count: int) -> Floats: ...


@dataclass(frozen=True)
class Uniform:
    """A periodic cube with one corner at the origin."""

    mass: float
    period: float

    @property
    def true_rate(self) -> float:
        return self.mass**2 / self.period**3

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self.period * rng.random((count, 3))


@dataclass(frozen=True)
class Plummer:
    """ρ ∝ (1 + r²/radius²)^(−5/2), untruncated."""

    mass: float
    radius: float
    period: None = None

    @property
    def true_rate(self) -> float:
        return 45 / 1024 * self.mass**2 / self.radius**3

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        log_enclosed = -rng.standard_exponential(count)
        return _in_random_directions(rng, self.radius / np.sqrt(np.expm1(-2 / 3 * log_enclosed)))


@dataclass(frozen=True)
class TruncatedNFW:
    """An NFW halo of ``mass`` within its edge, at ``concentration`` scale radii."""

    mass: float
    radius: float
    concentration: float
    core: float = 0.0
    period: None = None

    @property
    def true_rate(self) -> float:
        return float((self.mass / self._enclosed[-1]) ** 2 * self._within(2)[-1])

    def density(self, radii: Floats) -> Floats:
        inside = Halo(self.mass / self._enclosed[-1], self.radius, self.core).density(radii)
        return np.where(radii <= self._radii[-1], inside, 0)

    def mass_within(self, radii: Floats) -> Floats:
        return self.mass * np.interp(radii, self._radii, self._enclosed / self._enclosed[-1])

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        enclosed = self._enclosed
        log_radii = np.interp(
            -rng.standard_exponential(count), np.log(enclosed / enclosed[-1]), np.log(self._radii)
        )
        return _in_random_directions(rng, np.exp(log_radii))

    @cached_property
    def _radii(self) -> Floats:
        return self.radius * self.concentration * np.geomspace(1e-9, 1, 8192)

    @cached_property
    def _enclosed(self) -> Floats:
        return self._within(1)

    def _within(self, power: int) -> Floats:
        """Return ∫ρ^power dV out to each of the radii, for a scale density of 1."""
        r, weights = gauss_legendre(np.append(0, self._radii[:-1]), self._radii, 3)
        density = Halo(1, self.radius, self.core).density(r)
        return np.cumsum((4 * math.pi * r**2 * density**power * weights).sum(axis=1))


def _in_random_directions(rng: np.random.Generator, radii: Floats) -> Floats:
    directions = rng.standard_normal((len(radii), 3))
    return directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
