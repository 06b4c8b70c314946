"""The particle physics factor Φ^SUSY, and the flux that follows from it."""

import math
from dataclasses import dataclass

from hpcrate.base.units import KPC_IN_CM, YEAR_IN_S

CUSTOM = "custom"
UPPER_LIMIT = "Upper Limit"
THERMAL = 2.2e-26  # cm³/s: the relic cross-section above 10 GeV (Steigman et al. 2012)
_CM2_PER_M2 = 1e4


@dataclass(frozen=True)
class Wimp:
    """A self-conjugate particle of ``mass`` in GeV.

    ``photon_rate`` is N_γ⟨σv⟩ in cm³/s: the photons above 1 GeV from one annihilation, times the
    cross-section.
    """

    mass: float
    photon_rate: float

    @property
    def phi_susy(self) -> float:
        """Return Φ^SUSY in cm⁴ / (kpc s GeV²). Its product with Φ^cosmo is the flux."""
        return self.photon_rate / (2 * self.mass**2) * KPC_IN_CM

    def flux(self, j_factor: float) -> float:
        """Return photons / (cm² s), from J in GeV² / cm⁵."""
        return self.phi_susy * phi_cosmo(j_factor)


@dataclass(frozen=True)
class DecayingParticle:
    """A particle of ``mass`` in GeV, which gives ``photon_rate`` photons above 1 GeV a second."""

    mass: float
    photon_rate: float

    def flux(self, d_factor: float) -> float:
        """Return photons / (cm² s), from D in GeV / cm²."""
        return self.photon_rate * d_factor / (4 * math.pi * self.mass)


def phi_cosmo(j_factor: float) -> float:
    """Return J / 4π in GeV² kpc / cm⁶, from J in GeV² / cm⁵."""
    return j_factor / (4 * math.pi * KPC_IN_CM)


def counts_per_year(flux: float, area_m2: float) -> float:
    return flux * area_m2 * _CM2_PER_M2 * YEAR_IN_S


# Ten MSSM benchmarks and an optimistic limit, as Sanderson & Bertschinger (2010) list them.
BENCHMARKS = {
    "A'": Wimp(242.8, 120e-29),
    "B'": Wimp(94.9, 782e-29),
    "C'": Wimp(158.1, 195e-29),
    "D'": Wimp(212.4, 63.6e-29),
    "G'": Wimp(148.0, 1032e-29),
    "H'": Wimp(388.4, 86.5e-29),
    "I'": Wimp(138.1, 6303e-29),
    "J'": Wimp(309.1, 930e-29),
    "K'": Wimp(554.2, 7.08e-25),
    "L'": Wimp(181.0, 1.87e-25),
    UPPER_LIMIT: Wimp(40.0, 1.30e-25),
}
