"""A shell's fold in phase space: its parabola, its shape on the sky, and its members."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from hpcrate.base.arrays import Floats
from hpcrate.paper.shells.debris import Debris, NoFit
from hpcrate.paper.shells.search import Parabola

DEPTH = 16  # in widths: how far behind the fold the parabola is trusted
_BAND = 4  # half-width of the members' band around it
_FEWEST_MEMBERS = 200
_ROUNDS = 12
_LARGEST_BACKGROUND = 0.25  # beside the band, as a share of what is in it
_LEAST_BRANCH = 0.1
_SIGMAS = 3
_STRAYS = 5  # percent, on each side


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
        """A line, or a parabola if the data demand one."""
        offsets = _offsets(angles, origin)
        low, high = np.percentile(offsets, [_STRAYS, 100 - _STRAYS]).tolist()
        offsets = np.clip(offsets, low, high)
        line, curve = (polynomial.polyfit(offsets, excess, order, full=True)[0] for order in (1, 2))
        left = [np.square(excess - polynomial.polyval(offsets, fit)).sum() for fit in (line, curve)]
        chosen = curve if left[0] - left[1] > _SIGMAS**2 * left[1] / len(excess) else line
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
        """The members' radii, less the fold's in their direction."""
        members = self.members
        bend = self.phi.at(members.phi) + self.theta.at(members.theta)
        return members.r - self.parabola.radius - bend

    @property
    def speed_range(self) -> float:
        return _speed_range(self.parabola)

    @classmethod
    def fit(cls, debris: Debris, guess: Parabola) -> "Fold":
        """In turn: choose members; correct in φ, then in θ; fit the parabola."""
        debris = debris[np.flatnonzero(np.abs(debris.r / guess.radius - 1) < 0.6)]
        phis, thetas, parabola = debris.phi, debris.theta, guess
        by_phi, by_theta = np.zeros((2, len(phis)))
        for _ in range(_ROUNDS):
            misses = debris.r - by_phi - by_theta - parabola.at(debris.v)
            near = np.abs(debris.v - parabola.velocity) < _speed_range(parabola)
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


def _speed_range(parabola: Parabola) -> float:
    return float(np.sqrt(min(DEPTH * parabola.width, parabola.radius / 2) / parabola.kappa))


def _fit_parabola(v: Floats, r: Floats) -> tuple[Parabola, float]:
    mean, spread = v.mean(), v.std()
    if len(np.unique(v)) < 10:
        raise NoFit("its radial velocities are all alike")
    design = np.vander((v - mean) / spread, 3)
    (c2, c1, c0), *_ = np.linalg.lstsq(design, r, rcond=None)
    misses = r - design @ [c2, c1, c0]
    width = 1.4826 * float(np.median(np.abs(misses)))
    error = float(misses.std() * np.sqrt(np.linalg.pinv(design.T @ design)[0, 0]))
    if not (-c2 > 2 * _SIGMAS * error and width > 0):
        raise NoFit("r does not turn over with v_r")
    apex = -c1 / (2 * c2)
    parabola = Parabola(c0 + c1 * apex / 2, mean + spread * apex, -c2 / spread**2, width)
    return parabola, error / spread**2
