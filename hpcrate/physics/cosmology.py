"""The little cosmology that a run needs. Astropy's takes a second to import."""

import math
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.units import LIGHT_SPEED, G
from hpcrate.physics.quadrature import gauss_legendre

HUBBLE_UNIT = 0.1  # 100 km/s/Mpc, in km/s/kpc
_FARTHEST_REDSHIFT = 1.5  # beyond, the angular-diameter distance falls again


@dataclass(frozen=True)
class Cosmology:
    """Matter, a cosmological constant, and curvature for the rest."""

    hubble: float
    matter: float
    vacuum: float

    def critical_density(self, scale_factor: float) -> float:
        """In Msun / kpc³."""
        return float(3 * self._expansion_rate(np.array(scale_factor)) ** 2 / (8 * math.pi * G))

    def mean_density(self, scale_factor: float) -> float:
        """Of all matter."""
        return self.matter * self.critical_density(1) / scale_factor**3

    def distance(self, redshift: float) -> float:
        """By angular diameter, in kpc, as if space were flat."""
        logs, weights = gauss_legendre(np.array(-math.log1p(redshift)), np.array(0.0), 24)
        a = np.exp(logs)
        return LIGHT_SPEED * float(weights @ (1 / (a * self._expansion_rate(a)))) / (1 + redshift)

    def redshift_at(self, distance: float) -> float:
        """The least that has this angular-diameter distance, or that which comes nearest."""
        redshifts = np.linspace(0, _FARTHEST_REDSHIFT, 61)
        return float(np.interp(distance, [self.distance(z) for z in redshifts], redshifts))

    def _expansion_rate(self, a: Floats) -> Floats:
        curvature = 1 - self.matter - self.vacuum
        squared = self.matter / a**3 + curvature / a**2 + self.vacuum
        return HUBBLE_UNIT * self.hubble * np.sqrt(np.maximum(squared, 1e-30))


PLANCK_2018 = Cosmology(0.6766, 0.3111, 0.6889)
