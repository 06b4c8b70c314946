"""The intensity that reaches us from all redshifts, and the background that it must stay below."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import trapezoid

from hpcrate.base.arrays import Floats
from hpcrate.base.units import DENSITY_UNIT, KPC_IN_CM, LIGHT_SPEED
from hpcrate.gamma.instrument import MEV_PER_GEV
from hpcrate.gamma.spectrum import THRESHOLD, Spectrum
from hpcrate.physics.cosmology import DARK_DENSITY, PLANCK_2018

LAST_REDSHIFT = 6  # where the table of optical depths ends
MEASURED_BAND = (0.1, 820.0)  # GeV
_ENERGIES_A_DECADE = 50
_GEV_PER_TEV = 1e3
# Dense near 0, since the hardest photons come only from next door.
_SHELLS = np.append(0, np.geomspace(1e-5, LAST_REDSHIFT, 160))

OpticalDepth = Callable[[Floats, Floats], Floats]  # by redshift and observed energy in GeV


@dataclass(frozen=True)
class Intensity:
    """The arrays are in 1 / (cm² s sr GeV), at observed energies in GeV."""

    energies: Floats
    absorbed: Floats
    unabsorbed: Floats
    above_threshold: float  # all that arrives above 1 GeV, in 1 / (cm² s sr)

    def nearest_to_background(self) -> tuple[float, float] | None:
        """Return the largest ratio to the measured background, and its energy, if there is one."""
        is_measured = np.clip(self.energies, *MEASURED_BAND) == self.energies
        energies = self.energies[is_measured]
        ratios = self.absorbed[is_measured] / isotropic_background(energies)
        return (float(ratios.max()), float(energies[ratios.argmax()])) if ratios.any() else None


def isotropic_background(energies: Floats) -> Floats:
    """Return the fit of Ackermann et al. (2015) for their foreground model A, per GeV.

    Unlike their total, which a forecast uses, it leaves out the sources that the LAT resolves.
    """
    return 0.95e-7 * MEV_PER_GEV * (energies / 0.1) ** -2.32 * np.exp(-energies / 279)


def starlight_depth(redshifts: Floats, energies: Floats) -> Floats:
    """Return τ of Saldana-Lopez et al. (2021), in a row for each redshift."""
    from ebltable.tau_from_model import OptDepth

    depths = OptDepth.readmodel("saldana-lopez").opt_depth(redshifts, energies / _GEV_PER_TEV)
    return np.maximum(depths, 0)


def no_depth(redshifts: Floats, energies: Floats) -> Floats:
    return np.zeros((len(redshifts), len(energies)))


def sum_intensity(
    spectrum: Spectrum,
    mass: float,
    cross_section: float,
    redshifts: Floats,
    clumping: Floats,
    optical_depth: OpticalDepth,
) -> Intensity:
    """Integrate ⟨σv⟩ ρ̄₀² / (8π m²) · (c / H) (1 + z)³ ζ (dN/dE) exp(−τ) over z.

    The variable is the emitted energy E (1 + z), whose quadrature resolves even a narrow line.
    """
    first, last = np.log10([MEASURED_BAND[0], spectrum.energies[-1]]) * _ENERGIES_A_DECADE
    energies = 10 ** (np.arange(round(first), math.ceil(last) + 1) / _ENERGIES_A_DECADE)
    depths = optical_depth(_SHELLS, energies)
    factor = cross_section * (DARK_DENSITY * DENSITY_UNIT / mass) ** 2 / (8 * math.pi)

    def annihilations(z: Floats) -> Floats:
        """Return the integrand without the spectrum and the absorption."""
        paths = LIGHT_SPEED / PLANCK_2018.expansion_rate(1 / (1 + z)) * KPC_IN_CM
        zeta = np.exp(np.interp(np.log1p(z), np.log1p(redshifts), np.log(clumping)))
        return np.asarray(factor * paths * (1 + z) ** 3 * zeta)

    def at_energy(energy: float, by_shell: Floats) -> tuple[float, float]:
        edges = energy * (1 + _SHELLS)
        emitted, photons = spectrum.photons(edges[0], edges[-1], edges)
        z = emitted / energy - 1
        parts = photons / energy * annihilations(z)
        return float(parts @ np.exp(-np.interp(z, _SHELLS, by_shell))), float(parts.sum())

    def from_shell(z: float, by_energy: Floats) -> float:
        emitted, photons = spectrum.photons(THRESHOLD * (1 + z))
        return float(photons @ np.exp(-np.interp(emitted / (1 + z), energies, by_energy))) / (1 + z)

    absorbed, unabsorbed = np.array(list(map(at_energy, energies, depths.T))).T
    # Summed by shells, since an absorbed line can be narrower than one step in energy.
    arriving = annihilations(_SHELLS) * list(map(from_shell, _SHELLS, depths))
    return Intensity(energies, absorbed, unabsorbed, float(trapezoid(arriving, _SHELLS)))
