"""Published models of what lies below any resolution, as a rate ε for each unit of a halo's mass.

All are for cold dark matter, s-wave annihilation and haloes without baryons; what a galaxy leaves
of them is a further factor. Masses are in Msun, without h, and ε is in Msun / kpc³.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.polynomial import polyval

from hpcrate.base.arrays import Floats
from hpcrate.base.units import DENSITY_UNIT, YEAR_IN_S
from hpcrate.physics.cosmology import PLANCK_2018

SASHIMI, SANCHEZ_CONDE = "sashimi", "sanchez-conde"
MODELS = (SASHIMI, SANCHEZ_CONDE)
USUAL_MINIMUM_MASS = 1e-6  # where free streaming ends the spectrum of a 100 GeV particle's haloes

_PER_PC3 = 1e9  # Msun / pc³, in Msun / kpc³

# Our fit to SASHIMI-C 1.2 holds to 11% within these limits.
_SASHIMI_HOSTS, _SASHIMI_SHARES, _SASHIMI_REDSHIFT = (1e8, 1e14), (1e-6, 1e-2), 2.0

# Sánchez-Conde & Prada (2014): dN/dm = 0.012 M / m², and c200 as a polynomial in ln(m h).
_ABUNDANCE = 0.012
_CONCENTRATION = (37.5153, -1.5093, 1.636e-2, 3.66e-4, -2.89237e-5, 5.32e-7)
SANCHEZ_CONDE_MASSES = (1e-6, 1e15)  # that the polynomial was fitted to
_NOTABLE_REDSHIFT = 0.1

# Our fit to where the subhaloes' light is, by Han et al. (2016): M200, x₀ and b.
_RADIAL_BIAS = np.array(
    [[1e8, 0.1927, 1.109], [1e10, 0.1419, 0.949], [1e12, 0.0991, 0.816], [1e14, 0.0656, 0.706]]
)

# The share of the subhaloes' light that a galaxy like the Milky Way leaves. In the Auriga runs,
# baryons lower their number 2.4 times and their concentration c_V 1.5 times (Porras-Bedmar et al.
# 2026, the "fragile" case). At a given Vmax, a subhalo's rate goes as Vmax⁴ / rmax, or √c_V.
DISK_SURVIVAL = 1 / (2.4 * math.sqrt(1.5))
DISK_CLEARING = 0.1  # of R200: most disks leave no subhalo within 20 kpc (Kelley et al. 2019)

# Tides and stars leave 1 / [1 + (knee / x)^power] of the prompt cusps' light at x = r / R200. The
# form is ours. It is solved to give two results of Stücker et al. (2023), as their public notebook
# prints them, in their Milky Way with R200 = 211 kpc: 1.738 / 2.265 of the rate within 340 kpc, and
# 15.8 / 54.8 of the Sun's sky beyond 20° from the centre. tests/physics/test_subhalo_models.py
# redoes that.
CUSP_KNEE, CUSP_POWER = 0.1126, 1.269
CUSP_REACH = 340 / 211

_DECOUPLING = 0.03  # the temperature of kinetic decoupling, in GeV
_MEAN_DARK_DENSITY = 3.33e-8 * _PER_PC3  # today

_AGE = 1e10 * YEAR_IN_S
USUAL_MASS, USUAL_CROSS_SECTION = 100.0, 3e-26  # GeV; cm³/s


@dataclass(frozen=True)
class SubhaloModel:
    name: str
    minimum_mass: float = USUAL_MINIMUM_MASS

    def rate_per_mass(self, m200: Floats, cut: Floats | float, redshift: float) -> Floats:
        """Return ε of the subhaloes below the mass ``cut``. Out of range, the edge holds."""
        if self.name == SASHIMI:
            return _sashimi(m200, cut, redshift) * _share_of_decades(m200, cut)
        log_masses, rates = _sanchez_conde(self.minimum_mass)
        return np.interp(np.log(np.minimum(cut, m200)), log_masses, rates)

    def is_beyond_range(self, m200: Floats, cut: Floats | float) -> np.ndarray:
        if self.name == SANCHEZ_CONDE:
            return np.minimum(cut, m200) > SANCHEZ_CONDE_MASSES[1]
        shares = cut / m200
        return (np.clip(m200, *_SASHIMI_HOSTS) != m200) | (
            np.clip(shares, *_SASHIMI_SHARES) != shares
        )

    @property
    def range_in_words(self) -> str:
        if self.name == SANCHEZ_CONDE:
            return "subhaloes of up to 1e15 Msun"
        return "haloes of 1e8 to 1e14 Msun that have 2e4 to 2e8 particles"

    def held_redshift(self, redshift: float) -> float | None:
        """Return the redshift whose ε stands in, if the model does not reach this one."""
        if self.name == SANCHEZ_CONDE:
            return 0.0 if redshift > _NOTABLE_REDSHIFT else None
        return _SASHIMI_REDSHIFT if redshift > _SASHIMI_REDSHIFT else None


@dataclass(frozen=True)
class Extrapolation:
    """The models that a run adds to what its particles show."""

    subhaloes: SubhaloModel | None
    surviving_cusps: float | None  # the share of the prompt cusps
    wimp_mass: float  # in GeV

    @property
    def cusp_rate_per_mass(self) -> float:
        return prompt_cusp_rate_per_mass(self.surviving_cusps or 0, self.wimp_mass)

    @property
    def in_words(self) -> list[str]:
        words = []
        if model := self.subhaloes:
            words.append(f"unresolved subhaloes by {model.name}, from {model.minimum_mass:g} Msun")
        if self.surviving_cusps:
            words.append(f"prompt cusps, {self.surviving_cusps:.0%} surviving")
        return words


def radial_bias(m200: Floats) -> tuple[Floats, Floats]:
    """Return x₀ and b of w = 1 / [1 + (x₀ / x)^b], the light over the mass at x = r / R200."""
    masses, radii, powers = _RADIAL_BIAS.T
    radius, power = (np.interp(np.log(m200), np.log(masses), values) for values in (radii, powers))
    return radius, power


def prompt_cusp_rate_per_mass(surviving: float, wimp_mass: float) -> float:
    """Return ε of prompt cusps (Delos & White 2023), for a particle's mass in GeV."""
    return 0.08 * surviving * (math.log(wimp_mass * _DECOUPLING) + 36) ** 5 * _MEAN_DARK_DENSITY


def nfw_rate_per_mass(concentration: Floats, critical_density: float) -> Floats:
    """Return Γ / M200 of an NFW halo, within R200."""
    c = concentration
    enclosed = np.log1p(c) - c / (1 + c)
    return np.asarray(200 * critical_density * c**3 * (1 - (1 + c) ** -3) / (9 * enclosed**2))


def _sashimi(m200: Floats, cut: Floats | float, redshift: float) -> Floats:
    """Return ε of tidally stripped subhaloes (Hiroshima, Ando & Ishiyama 2018)."""
    hosts = np.clip(m200, *_SASHIMI_HOSTS)
    h, c = np.log10(hosts / 1e12), np.log10(hosts * np.clip(cut / m200, *_SASHIMI_SHARES) / 1e6)
    z = math.log10(1 + min(max(redshift, 0), _SASHIMI_REDSHIFT))
    today = -2.93328 - 0.09912 * h + 0.00028 * h**2 + 0.04747 * c + 0.0046 * c**2 - 0.01187 * h * c
    return _PER_PC3 * 10 ** (today + 0.68639 * z + 0.19798 * z**2 + 0.00553 * z * h)


def _share_of_decades(m200: Floats, cut: Floats | float) -> Floats:
    """Scale ε for a host below the fit's range, which has fewer decades of subhaloes."""
    at_edge = cut * np.maximum(_SASHIMI_HOSTS[0] / m200, 1)
    decades = np.log(np.maximum(np.divide(cut, USUAL_MINIMUM_MASS), 1))
    return np.asarray(decades / np.maximum(np.log(at_edge / USUAL_MINIMUM_MASS), 1e-9))


@cache
def _sanchez_conde(minimum_mass: float) -> tuple[Floats, Floats]:
    """Return ln m, and ε below each m, of whole NFW subhaloes with one further level within."""
    log_masses = np.linspace(math.log(minimum_mass), math.log(SANCHEZ_CONDE_MASSES[1]), 2000)
    concentrations = polyval(log_masses + math.log(PLANCK_2018.hubble), _CONCENTRATION)
    smooth = nfw_rate_per_mass(concentrations.astype(float), PLANCK_2018.critical_density(1))

    def summed(rates: Floats) -> Floats:
        steps = (rates[1:] + rates[:-1]) / 2 * np.diff(log_masses)
        return _ABUNDANCE * np.append(0, np.cumsum(steps))

    return log_masses, summed(smooth + summed(smooth))


def annihilation_plateau(mass: float, cross_section: float) -> float:
    """Return the density in Msun / kpc³ above which a cusp annihilates within 10 Gyr."""
    return mass / (cross_section * _AGE) / DENSITY_UNIT
