"""A mock galaxy with a known rate: a triaxial NFW halo, NFW clumps, and a disk of stars.

Only its particles depend on the seed. The dark matter's velocities are Maxwellian at each place,
with the dispersion of the isotropic Jeans equation. The host feels itself and the stars, as if both
were spheres. Each clump feels only itself, and moves on a circle.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcrate.base.arrays import Floats, Integers
from hpcrate.base.units import G
from hpcrate.mocks.distributions import TruncatedNFW
from hpcrate.physics.quadrature import gauss_legendre
from hpcrate.physics.velocities import Dependence, jeans_pressures

_AXES = np.array([1.0, 0.85, 0.7])
_SEMI_AXES = _AXES / np.cbrt(_AXES.prod())  # keeping the volume keeps the rate
_TILT = math.radians(30)
# Rows are the halo's axes, from the longest. The last is the spin of the disk.
_FRAME = np.array(
    [[1, 0, 0], [0, math.cos(_TILT), math.sin(_TILT)], [0, -math.sin(_TILT), math.cos(_TILT)]]
)

_CLUMP_SHARES = 0.012 / np.arange(1, 25) ** 0.9  # of the mass
_CLUMP_CONCENTRATION = 8
_CLUMP_EDGE = 0.45  # in halo radii, if it had all the mass: so all are equally dense
_NEAREST, _FARTHEST = 0.25, 0.75  # of their centres, in halo radii

# In scale radii.
_SOFTENING = 0.015
_DISK_LENGTH, _DISK_HEIGHT = 0.15, 0.015
_DISK_SHARE = 0.05

_EDGES = np.geomspace(1e-9, 1, 4001)  # of the shells, in units of a halo's edge


@dataclass(frozen=True)
class Galaxy:
    """Its particles are blurred by the softening, as a simulation's are; its true rate is not."""

    mass: float
    radius: float
    concentration: float
    period: None = None

    @property
    def softening(self) -> float:
        return _SOFTENING * self.radius

    @cached_property
    def host(self) -> TruncatedNFW:
        return TruncatedNFW(self.mass * (1 - _CLUMP_SHARES.sum()), self.radius, self.concentration)

    @cached_property
    def clumps(self) -> list[TruncatedNFW]:
        scales = self._edge * _CLUMP_EDGE * np.cbrt(_CLUMP_SHARES) / _CLUMP_CONCENTRATION
        return [
            TruncatedNFW(self.mass * share, scale, _CLUMP_CONCENTRATION)
            for share, scale in zip(_CLUMP_SHARES, scales, strict=True)
        ]

    @property
    def clump_centers(self) -> Floats:
        """Place the clumps evenly around the sky and well apart, whatever their mass."""
        count = len(_CLUMP_SHARES)
        places = (7 * np.arange(count) + 3) % count
        distances = _NEAREST + (_FARTHEST - _NEAREST) * ((0.75 + math.sqrt(2) * places) % 1)
        return self._edge * distances[:, None] * _even_directions(count)[places]

    @property
    def disk(self) -> "Disk":
        return Disk(self.host, _DISK_SHARE * self.mass)

    @property
    def true_rate(self) -> float:
        return self.host.true_rate * (1 + self.true_boost)

    @cached_property
    def true_boost(self) -> float:
        added = sum(
            clump.true_rate + self.cross_emission(number)[2].sum()
            for number, clump in enumerate(self.clumps)
        )
        return float(added / self.host.true_rate)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        positions, _ = self.draw_unsoftened(rng, count)
        return positions + self.softening * rng.standard_normal((count, 3))

    def draw_unsoftened(self, rng: np.random.Generator, count: int) -> tuple[Floats, Integers]:
        """Return the positions, and each particle's clump. The host is numbered after them."""
        positions = (self.host.draw(rng, count) * _SEMI_AXES) @ _FRAME
        owners = np.searchsorted(np.cumsum(_CLUMP_SHARES), rng.random(count))
        for number, (clump, center) in enumerate(zip(self.clumps, self.clump_centers, strict=True)):
            rows = np.flatnonzero(owners == number)
            positions[rows] = center + clump.draw(rng, len(rows))
        return positions, owners

    def cross_emission(self, number: int) -> tuple[Floats, Floats, Floats]:
        """Return points of a clump, their radii in it, and their parts of 2 ∫ρ_clump ρ_host dV."""
        clump, directions = self.clumps[number], _even_directions(200)
        edges = np.linspace(0, clump.radius * clump.concentration, 17)
        radii, weights = (x.ravel() for x in gauss_legendre(edges[:-1], edges[1:], 4))
        points = (self.clump_centers[number] + radii[:, None, None] * directions).reshape(-1, 3)
        host = self.host.density(np.linalg.norm(_in_round_frame(points), axis=1))
        masses = 4 * math.pi * radii**2 * weights * clump.density(radii) / len(directions)
        radii, masses = (np.repeat(x, len(directions)) for x in (radii, masses))
        return points, radii, 2 * masses * host

    @property
    def _edge(self) -> float:
        return self.radius * self.concentration


def _in_round_frame(points: Floats) -> Floats:
    """Return the points in the frame in which the host is a sphere."""
    return np.asarray(points @ _FRAME.T / _SEMI_AXES)


@dataclass(frozen=True)
class Disk:
    """Exponential in radius and height. Its stars move on circles."""

    host: TruncatedNFW
    mass: float

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        radii = rng.gamma(2, _DISK_LENGTH * self.host.radius, count)
        heights = rng.laplace(0, _DISK_HEIGHT * self.host.radius, count)
        angles = 2 * math.pi * rng.random(count)
        return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights]) @ _FRAME

    def velocities(self, offsets: Floats) -> Floats:
        """Return circular velocities in km/s, as if the mass within each circle were a sphere."""
        forward = np.cross(_FRAME[2], offsets)
        radii = np.linalg.norm(forward, axis=1, keepdims=True)
        within = self.mass_within(radii) + self.host.mass_within(radii)
        return forward / radii * np.sqrt(G * within / radii)

    def mass_within(self, radii: Floats) -> Floats:
        lengths = radii / (_DISK_LENGTH * self.host.radius)
        return self.mass * (-np.expm1(-lengths) - lengths * np.exp(-lengths))


def _even_directions(count: int) -> Floats:
    steps = np.arange(count) + 0.5
    z, azimuths = 1 - 2 * steps / count, math.pi * (1 + math.sqrt(5)) * steps
    across = np.sqrt(1 - z * z)
    return np.column_stack([across * np.cos(azimuths), across * np.sin(azimuths), z])


@dataclass(frozen=True)
class _Equilibrium:
    """One halo's shells, by their middles."""

    radii: Floats
    rates: Floats
    variances: Floats  # σ² along one axis

    def variances_at(self, radii: Floats) -> Floats:
        return np.interp(radii, self.radii, self.variances)

    def rate(self, dependence: Dependence) -> float:
        return float(self.rates @ dependence.maxwellian_weights(2 * self.variances))


@dataclass(frozen=True)
class Motions:
    galaxy: Galaxy

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Return the velocities, in km/s, of the particles that ``Galaxy.draw`` would give."""
        positions, owners = self.galaxy.draw_unsoftened(rng, count)
        rng.standard_normal((count, 3))  # Those numbers blur the positions.
        variances = self._host.variances_at(np.linalg.norm(_in_round_frame(positions), axis=1))
        drifts = np.zeros((count, 3))
        for number, center in enumerate(self.galaxy.clump_centers):
            rows = np.flatnonzero(owners == number)
            radii = np.linalg.norm(positions[rows] - center, axis=1)
            variances[rows] = self._clumps[number].variances_at(radii)
            drifts[rows] = self.clump_velocities[number]
        return drifts + np.sqrt(variances)[:, None] * rng.standard_normal((count, 3))

    def true_rate(self, dependence: Dependence) -> float:
        """Return ∫ρ² ⟨(v/c)^n⟩ dV, before softening."""
        rate = self._host.rate(dependence)
        for number, clump in enumerate(self._clumps):
            points, radii, cross_rates = self.galaxy.cross_emission(number)
            variances = self._host.variances_at(np.linalg.norm(_in_round_frame(points), axis=1))
            variances += clump.variances_at(radii)
            speed = float(np.linalg.norm(self.clump_velocities[number]))
            rate += clump.rate(dependence)
            rate += float(cross_rates @ dependence.maxwellian_weights(variances, speed))
        return rate

    @cached_property
    def clump_velocities(self) -> Floats:
        """Return velocities on circles, each tilted towards the clump before it in the list."""
        galaxy, centers = self.galaxy, self.galaxy.clump_centers
        radii = np.linalg.norm(centers, axis=1, keepdims=True)
        forward = np.cross(centers, np.roll(centers, 1, axis=0))
        speeds = np.sqrt(G * (galaxy.host.mass_within(radii) + galaxy.disk.mass) / radii)
        return np.asarray(speeds * forward / np.linalg.norm(forward, axis=1, keepdims=True))

    @cached_property
    def _host(self) -> _Equilibrium:
        host = self.galaxy.host
        return _equilibrium(host, self.galaxy.disk.mass_within(_middles(host)))

    @cached_property
    def _clumps(self) -> list[_Equilibrium]:
        return [_equilibrium(clump, 0.0) for clump in self.galaxy.clumps]


def _middles(halo: TruncatedNFW) -> Floats:
    return halo.radius * halo.concentration * np.sqrt(_EDGES[1:] * _EDGES[:-1])


def _equilibrium(halo: TruncatedNFW, star_masses: Floats | float) -> _Equilibrium:
    radii = _middles(halo)
    densities = halo.density(radii)
    masses = 4 * math.pi * radii**3 * np.diff(np.log(_EDGES)) * densities
    speeds2 = G * (halo.mass_within(radii) + star_masses) / radii
    variances = jeans_pressures(radii, masses, speeds2) / densities
    return _Equilibrium(radii, masses * densities, variances)
