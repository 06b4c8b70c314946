"""What no snapshot resolves: the boost from the smallest clumps, and a cusp's plateau."""

import math

import numpy as np

from hpcrate.base.units import DENSITY_UNIT, YEAR_IN_S

_AGE = 1e10 * YEAR_IN_S
USUAL_MASS, USUAL_CROSS_SECTION = 100.0, 3e-26  # GeV; cm³/s
_FITTED_MASSES = (1e-6, 1e15)  # Msun

# log₁₀ B as a polynomial in a logarithm of M200, for a field halo at z = 0 with clumps down to
# 1e-6 Msun.
_BOOSTS = {
    "Sanchez-Conde & Prada (2014)": (
        math.log,
        (-0.442, 0.0796, -0.0025, 4.77e-6, 4.77e-6, -9.69e-8),
    ),
    "Moline et al. (2017), mass slope 2": (
        math.log10,
        (-0.186, 0.144, -8.8e-3, 1.13e-3, -3.7e-5, -2e-7),
    ),
    "Moline et al. (2017), mass slope 1.9": (
        math.log10,
        (-6.8e-2, 9.4e-2, -9.8e-3, 1.05e-3, -3.4e-5, -2e-7),
    ),
}


def published_boosts(m200: float) -> dict[str, float] | None:
    """None beyond the masses that the formulas were fitted to."""
    if not _FITTED_MASSES[0] <= m200 <= 3 * _FITTED_MASSES[1]:
        return None
    return {
        name: float(10 ** np.polynomial.polynomial.polyval(logarithm(m200), coefficients))
        for name, (logarithm, coefficients) in _BOOSTS.items()
    }


def annihilation_plateau(mass: float, cross_section: float) -> float:
    """In Msun / kpc³: any denser cusp would have annihilated within 10 Gyr."""
    return mass / (cross_section * _AGE) / DENSITY_UNIT
