"""Finds a shell's fold in the r–v_r plane, and fits its parabola and its shape on the sky."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from hpcrate.base.arrays import Floats, Integers

_BIN_WIDTHS = 0.001 * 2.0 ** np.arange(7)  # in ln r
_PEAK_SIGMAS = 5
_WINDOW_DEPTH = 8  # of the window behind a peak, in bins
_GUESSES = 1000
_MOST_POINTS = 3000

_FOLD_DEPTH = 16  # in widths: how far behind the fold the parabola is trusted
_BAND = 4  # half-width of the members' band around it
_FEWEST_MEMBERS = 200
_ROUNDS = 12
_LARGEST_BACKGROUND = 0.25  # beside the band, as a share of what is in it
_LEAST_BRANCH = 0.1
_FIT_SIGMAS = 3
_STRAYS = 5  # percent, on each side


class NoFit(Exception):
    """A candidate is not a shell, or not one that can be measured. The message says why."""


@dataclass(frozen=True)
class Debris:
    """θ is measured from +z, and φ from +x towards +y."""

    positions: Floats
    masses: Floats
    r: Floats
    v: Floats  # radial

    @classmethod
    def of(cls, positions: Floats, velocities: Floats, masses: Floats) -> "Debris":
        r = np.maximum(np.linalg.norm(positions, axis=1), 1e-100)
        return cls(positions, masses, r, np.einsum("ij,ij->i", positions, velocities) / r)

    def __getitem__(self, rows: Integers) -> "Debris":
        return Debris(self.positions[rows], self.masses[rows], self.r[rows], self.v[rows])

    @property
    def theta(self) -> Floats:
        return np.arccos(np.clip(self.positions[:, 2] / self.r, -1, 1))

    @property
    def phi(self) -> Floats:
        return np.arctan2(self.positions[:, 1], self.positions[:, 0])


@dataclass(frozen=True)
class Parabola:
    """r = radius − κ (v − velocity)², give or take ``width``."""

    radius: float
    velocity: float
    kappa: float
    width: float

    def at(self, v: Floats) -> Floats:
        return self.radius - self.kappa * (v - self.velocity) ** 2

    @property
    def speed_range(self) -> float:
        """Return how far from ``velocity`` the parabola is trusted."""
        return float(np.sqrt(min(_FOLD_DEPTH * self.width, self.radius / 2) / self.kappa))


def find_peaks(r: Floats) -> Iterator[tuple[float, float]]:
    """Yield the radius and bin width of each significant peak of dN/dr, the strongest first."""
    logs = np.log(r)
    lo, hi = max(logs.min(), np.median(logs) - 10), logs.max()
    peaks = []
    for step in _BIN_WIDTHS:
        counts, edges = np.histogram(logs, np.arange(lo - step, hi + 5 * step, step / 2))
        counts = np.convolve(counts, [1, 1], "valid")  # bins that overlap by half
        here, behind, ahead = counts[8:-4], counts[:-12], counts[12:]
        sigmas = np.minimum(*((here - x) / np.sqrt(here + x + 1) for x in (behind, ahead)))
        edge = (sigmas > _PEAK_SIGMAS) & (here > 1.3 * behind) & (here > 2 * ahead)
        peaks += [(sigmas[i], edges[i + 9], step) for i in np.flatnonzero(edge)]
    taken: list[tuple[float, float]] = []
    for _, place, step in sorted(peaks, reverse=True):
        if all(abs(place - other) > min(step, width) for other, width in taken):
            taken.append((place, step))
            yield float(np.exp(place)), float(np.exp(place) * step)


def guess_parabola(debris: Debris, peak: float, step: float) -> Parabola | None:
    """Try parabolas through the peak and two particles, and return that which fits the most."""
    rng = np.random.default_rng(0)
    near = np.flatnonzero((debris.r > peak - _WINDOW_DEPTH * step) & (debris.r < peak + 2 * step))
    near = rng.permutation(near)[:_MOST_POINTS]
    r, v = debris.r[near], debris.v[near]
    if len(deep := np.flatnonzero(r < peak - step)) < 2:
        return None
    one, other = rng.choice(deep, (2, _GUESSES))
    radius = peak + step * rng.uniform(-0.5, 1, _GUESSES)
    reach = np.sqrt(radius - r[one]), np.sqrt(radius - r[other])
    velocity = (v[one] * reach[1] + v[other] * reach[0]) / (reach[0] + reach[1])
    kappa = (reach[0] + reach[1]) ** 2 / np.maximum((v[one] - v[other]) ** 2, 1e-30)
    misses = r - radius[:, None] + kappa[:, None] * (v - velocity[:, None]) ** 2
    best = np.count_nonzero(np.abs(misses) < step / 2, axis=1).argmax()
    return Parabola(radius[best], velocity[best], kappa[best], step / 2)


@dataclass(frozen=True)
class Bend:
    """How the radius changes with one angle: a polynomial in its offset from ``origin``.

    It is level beyond ``limits``, so that a few strays at wide angles cannot lever it.
    """

    origin: float
    limits: tuple[float, float]
    coefficients: Floats  # the first is 0

    @classmethod
    def fit(cls, origin: float, angles: Floats, excess: Floats) -> "Bend":
        """Fit a line, or a parabola if the data demand one."""
        offsets = _offsets(angles, origin)
        low, high = np.percentile(offsets, [_STRAYS, 100 - _STRAYS]).tolist()
        offsets = np.clip(offsets, low, high)
        line, curve = (polynomial.polyfit(offsets, excess, order, full=True)[0] for order in (1, 2))
        left = [np.square(excess - polynomial.polyval(offsets, fit)).sum() for fit in (line, curve)]
        chosen = curve if left[0] - left[1] > _FIT_SIGMAS**2 * left[1] / len(excess) else line
        return cls(origin, (low, high), np.array([0, *chosen[1:]]))

    def offsets(self, angles: Floats) -> Floats:
        return _offsets(angles, self.origin)

    def at(self, angles: Floats) -> Floats:
        offsets = np.clip(self.offsets(angles), *self.limits)
        return np.asarray(polynomial.polyval(offsets, self.coefficients), np.float64)


@dataclass(frozen=True)
class Fold:
    parabola: Parabola  # in the direction of the bends' origins
    kappa_error: float
    phi: Bend
    theta: Bend
    members: Debris

    @property
    def x(self) -> Floats:
        """Return the members' radii, less the fold's in their direction."""
        members = self.members
        bend = self.phi.at(members.phi) + self.theta.at(members.theta)
        return members.r - self.parabola.radius - bend

    @classmethod
    def fit(cls, debris: Debris, guess: Parabola) -> "Fold":
        """Choose the members, correct their radii in φ and θ, fit the parabola, and repeat."""
        debris = debris[np.flatnonzero(np.abs(debris.r / guess.radius - 1) < 0.6)]
        phis, thetas, parabola = debris.phi, debris.theta, guess
        by_phi, by_theta = np.zeros((2, len(phis)))
        for _ in range(_ROUNDS):
            misses = debris.r - by_phi - by_theta - parabola.at(debris.v)
            near = np.abs(debris.v - parabola.velocity) < parabola.speed_range
            rows = np.flatnonzero(near & (np.abs(misses) < _BAND * parabola.width))
            if len(rows) < _FEWEST_MEMBERS:
                raise NoFit(
                    f"fewer than {_FEWEST_MEMBERS} particles follow a parabola in r and v_r"
                )
            mean_phi = float(np.angle(np.exp(1j * phis[rows]).mean()))
            phi = Bend.fit(mean_phi, phis[rows], (misses + by_phi)[rows])
            misses, by_phi = misses + by_phi - phi.at(phis), phi.at(phis)
            theta = Bend.fit(float(thetas[rows].mean()), thetas[rows], (misses + by_theta)[rows])
            by_theta = theta.at(thetas)
            radii = (debris.r - by_phi - by_theta)[rows]
            parabola, kappa_error = _fit_parabola(debris.v[rows], radii)

        beside = np.count_nonzero(near & (np.abs(misses) < 2 * _BAND * parabola.width)) - len(rows)
        if beside > _LARGEST_BACKGROUND * len(rows) or parabola.width > parabola.radius / 25:
            raise NoFit("no thin parabola stands out in r and v_r")
        if not _LEAST_BRANCH < np.mean(debris.v[rows] > parabola.velocity) < 1 - _LEAST_BRANCH:
            raise NoFit("only one side of the fold holds particles")
        return cls(parabola, kappa_error, phi, theta, debris[rows])


def _offsets(angles: Floats, origin: float) -> Floats:
    return np.remainder(angles - origin + np.pi, 2 * np.pi) - np.pi


def _fit_parabola(v: Floats, r: Floats) -> tuple[Parabola, float]:
    mean, spread = v.mean(), v.std()
    if len(np.unique(v)) < 10:
        raise NoFit("its radial velocities are all alike")
    design = np.vander((v - mean) / spread, 3)
    (c2, c1, c0), *_ = np.linalg.lstsq(design, r, rcond=None)
    misses = r - design @ [c2, c1, c0]
    width = 1.4826 * float(np.median(np.abs(misses)))
    error = float(misses.std() * np.sqrt(np.linalg.pinv(design.T @ design)[0, 0]))
    if not (-c2 > 2 * _FIT_SIGMAS * error and width > 0):
        raise NoFit("r does not turn over with v_r")
    apex = -c1 / (2 * c2)
    parabola = Parabola(c0 + c1 * apex / 2, mean + spread * apex, -c2 / spread**2, width)
    return parabola, error / spread**2
