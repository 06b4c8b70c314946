"""The expansion of the universe, by the same formulas as astropy's, which is slow to import."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.units import KM_IN_CM, KPC_IN_CM, LIGHT_SPEED, MYR, G
from hpcrate.physics.quadrature import gauss_legendre

HUBBLE_UNIT = 0.1  # 100 km/s/Mpc, in km/s/kpc
GYR = 1000 * MYR  # in kpc / (km/s)
_TURNOVERS = np.geomspace(0.5, 20, 200)  # redshifts, among which the greatest distance is sought
_BISECTIONS = 50
_NODES = 64  # of the integral over ln a, which they give to 1e-13 out to z = 1000

# CODATA 2018.
_G_CGS = 6.6743e-8
_STEFAN_BOLTZMANN = 5.6703744191844314e-5  # erg / (s cm² K⁴)
_BOLTZMANN = 8.617333262145179e-5  # eV / K

_NEUTRINO_TEMPERATURE = (4 / 11) ** (1 / 3)  # over that of the photons
_MASSLESS_NEUTRINO = 7 / 8 * _NEUTRINO_TEMPERATURE**4  # one species' density over the photons'
# The fit to a massive neutrino's density of Komatsu et al. (2011), as astropy has it.
_KOMATSU_SCALE, _KOMATSU_POWER = 0.3173, 1.83


@dataclass(frozen=True)
class Cosmology:
    """Matter, dark energy and radiation, with curvature for the rest.

    A simulation's header states at most the first five attributes, and so has no radiation.
    """

    hubble: float  # h
    matter: float  # Ω of dark matter and baryons today, without neutrinos
    vacuum: float  # Ω of dark energy today
    w0: float = -1.0  # Dark energy has w = w0 + wa (1 − a).
    wa: float = 0.0
    cmb_temperature: float = 0.0  # today, in K; at 0 there are no photons and no neutrinos
    effective_neutrinos: float = 3.04  # N_eff, which the species share equally
    neutrino_masses: tuple[float, ...] = ()  # of each species, in eV; all massless if empty

    @property
    def curvature(self) -> float:
        """Return Ω_k today, which is above 0 in an open universe."""
        return 1 - self.matter - self.vacuum - float(self._radiation(np.array(1.0)))

    def share_of(self, baryons: float) -> float | None:
        """Return Ω_b over Ω_m, or None for an Ω_b that leaves no baryons or no dark matter."""
        return baryons / self.matter if 0 < baryons < self.matter else None

    def flattened(self) -> Self:
        """Return this cosmology with as much dark energy as makes space flat."""
        return replace(self, vacuum=self.vacuum + self.curvature)

    def expansion_rate(self, a: Floats) -> Floats:
        """Return the Hubble rate at the scale factors ``a``, in km/s/kpc."""
        dark_energy = a ** (-3 * (1 + self.w0 + self.wa)) * np.exp(3 * self.wa * (a - 1))
        squared = (
            self._radiation(a)
            + self.matter / a**3
            + self.curvature / a**2
            + self.vacuum * dark_energy
        )
        return HUBBLE_UNIT * self.hubble * np.sqrt(np.maximum(squared, 1e-30))

    def critical_density(self, scale_factor: float) -> float:
        """Return the critical density, in Msun / kpc³."""
        rate = self.expansion_rate(np.array(scale_factor, np.float64))
        return float(3 * rate**2 / (8 * math.pi * G))

    def mean_density(self, scale_factor: float) -> float:
        """Return the mean density of dark matter and baryons, in Msun / kpc³."""
        return self.matter * self.critical_density(1) / scale_factor**3

    def overdensity(self, radius: str, scale_factor: float) -> float:
        """Return the mean density within r200m, rvir or r500, over the critical density."""
        matter = self.mean_density(scale_factor) / self.critical_density(scale_factor)
        # Bryan & Norman (1998), for a flat universe with a cosmological constant.
        virial = 18 * math.pi**2 + 82 * (matter - 1) - 39 * (matter - 1) ** 2
        return {"r200m": 200 * matter, "rvir": virial, "r500": 500.0}[radius]

    def age(self, scale_factor: float) -> float:
        """Return the time since the big bang, in Gyr."""
        # In √a the integrand is smooth down to 0.
        roots, weights = gauss_legendre(np.array(0.0), np.array(math.sqrt(scale_factor)), _NODES)
        return float(weights @ (2 / (roots * self.expansion_rate(roots**2)))) / GYR

    def distance(self, redshift: float) -> float:
        """Return the angular-diameter distance, in kpc."""
        logs, weights = gauss_legendre(np.array(-math.log1p(redshift)), np.array(0.0), _NODES)
        a = np.exp(logs)
        comoving = LIGHT_SPEED * float(weights @ (1 / (a * self.expansion_rate(a))))
        return self._transverse_distance(comoving) / (1 + redshift)

    @property
    def turnover_redshift(self) -> float:
        """Return the redshift beyond which the angular-diameter distance falls again."""
        return float(max(_TURNOVERS, key=self.distance))

    def redshift_at(self, distance: float) -> float | None:
        """Return the least redshift with this angular-diameter distance, if any has it."""
        low, high = 0.0, self.turnover_redshift
        if distance > self.distance(high):
            return None
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if self.distance(middle) < distance else (low, middle)
        return high

    def _transverse_distance(self, comoving: float) -> float:
        """Return the comoving size of one radian, at a comoving distance along the sight line."""
        if (curvature := self.curvature) == 0:
            return comoving
        radius = LIGHT_SPEED / (HUBBLE_UNIT * self.hubble * math.sqrt(abs(curvature)))
        return radius * (math.sinh if curvature > 0 else math.sin)(comoving / radius)

    def _radiation(self, a: Floats) -> Floats:
        """Return the density of photons and neutrinos, over today's critical density."""
        if not self.cmb_temperature:
            return np.zeros_like(a)
        hubble_rate = HUBBLE_UNIT * self.hubble * KM_IN_CM / KPC_IN_CM
        critical = 3 * hubble_rate**2 / (8 * math.pi * _G_CGS)
        photons = 4 * _STEFAN_BOLTZMANN * self.cmb_temperature**4 / (LIGHT_SPEED * KM_IN_CM) ** 3

        thermal_energy = _BOLTZMANN * _NEUTRINO_TEMPERATURE * self.cmb_temperature / a[..., None]
        coldness = _KOMATSU_SCALE * np.array(self.neutrino_masses or (0.0,)) / thermal_energy
        over_massless = ((1 + coldness**_KOMATSU_POWER) ** (1 / _KOMATSU_POWER)).mean(axis=-1)
        neutrinos = _MASSLESS_NEUTRINO * self.effective_neutrinos * over_massless
        return np.asarray(photons / critical * (1 + neutrinos) / a**4)


# The values of astropy's Planck18, from Planck Collaboration (2020).
PLANCK_2018 = Cosmology(
    hubble=0.6766,
    matter=0.30966,
    vacuum=0.0,
    cmb_temperature=2.7255,
    effective_neutrinos=3.046,
    neutrino_masses=(0.0, 0.0, 0.06),
).flattened()
# The rest of them, which the expansion does not need.
PLANCK_BARYONS, PLANCK_SIGMA_8, PLANCK_SPECTRAL_INDEX = 0.04897, 0.8102, 0.9665
DARK_DENSITY = (PLANCK_2018.matter - PLANCK_BARYONS) * PLANCK_2018.critical_density(1)  # today
