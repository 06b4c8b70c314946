"""The clumping factor ζ = ⟨ρ²⟩ / ⟨ρ⟩²: a halo model, with boxes in the place of bands of it.

The model has smooth NFW field haloes in Planck's cosmology. Their abundance is that of Sheth &
Tormen (1999), with its mass taken as M200. Their concentration is that of Ludlow et al. (2016).
colossus gives both.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from hpcrate.base.arrays import Floats
from hpcrate.extragalactic.boxes import BoxHaloes
from hpcrate.extragalactic.intensity import LAST_REDSHIFT
from hpcrate.physics.cosmology import (
    DARK_DENSITY,
    PLANCK_2018,
    PLANCK_BARYONS,
    PLANCK_SIGMA_8,
    PLANCK_SPECTRAL_INDEX,
)
from hpcrate.physics.subhalo_models import nfw_rate_per_mass

MINIMUM_MASSES = (1e-12, 1e12)  # Msun, that the sum may start from
_LARGEST_MASS = 1e16  # Msun
_STEPS_A_DECADE = 10
_KPC_PER_MPC = 1e3

_STEPS_A_REDSHIFT = 10


@dataclass(frozen=True)
class ClumpingByMass:
    redshifts: Floats
    masses: Floats  # M200, from the minimum mass up
    cumulative: Floats  # ζ of the haloes below each mass, in a row for each redshift

    @property
    def total(self) -> Floats:
        return self.cumulative[:, -1]

    def between(self, lightest: float, heaviest: float) -> Floats:
        """Return ζ of the haloes in a band of mass, at each redshift."""
        edges, logs = np.log([lightest, heaviest]), np.log(self.masses)
        below, up_to = np.array([np.interp(edges, logs, row) for row in self.cumulative]).T
        return np.asarray(up_to - below)


def sum_haloes(redshifts: Floats, minimum_mass: float) -> ClumpingByMass:
    """Integrate (dn / dln M) Γ / [ρ̄₀² (1 + z)³] over ln M, with n comoving and Γ physical."""
    from colossus.cosmology.cosmology import setCosmology
    from colossus.halo.concentration import concentration
    from colossus.lss.mass_function import massFunction

    h = PLANCK_2018.hubble
    setCosmology(
        "hpcrate",
        H0=100 * h,
        Om0=PLANCK_2018.matter,
        Ob0=PLANCK_BARYONS,
        sigma8=PLANCK_SIGMA_8,
        ns=PLANCK_SPECTRAL_INDEX,
        persistence="",  # Otherwise it keeps a cache in the home folder.
    )
    steps = math.ceil(_STEPS_A_DECADE * math.log10(_LARGEST_MASS / minimum_mass))
    masses = np.geomspace(minimum_mass, _LARGEST_MASS, steps + 1)

    def per_log_mass(z: float) -> Floats:
        abundance = massFunction(masses * h, z, mdef="fof", model="sheth99", q_out="dndlnM")
        concentrations = concentration(masses * h, "200c", z, model="ludlow16")
        rates = masses * nfw_rate_per_mass(
            concentrations, PLANCK_2018.critical_density(1 / (1 + z))
        )
        uniform = PLANCK_2018.mean_density(1) ** 2 * (1 + z) ** 3
        return np.asarray(abundance * (h / _KPC_PER_MPC) ** 3 * rates / uniform)

    rows = [per_log_mass(float(z)) for z in redshifts]
    return ClumpingByMass(redshifts, masses, cumulative_trapezoid(rows, np.log(masses), initial=0))


@dataclass(frozen=True)
class Clumping:
    """ζ at each redshift, as the sum of three parts."""

    redshifts: Floats
    simulated: Floats
    modelled_haloes: Floats
    prompt_cusps: Floats
    ratios: list[float]  # of each box to the model, in its band and at its redshift

    @property
    def modelled(self) -> Floats:
        return self.modelled_haloes + self.prompt_cusps

    @property
    def total(self) -> Floats:
        return self.simulated + self.modelled

    @property
    def simulated_share_today(self) -> float:
        return float(self.simulated[0] / self.total[0])


def redshifts_for(boxes: Sequence[BoxHaloes]) -> Floats:
    steps = np.arange(LAST_REDSHIFT * _STEPS_A_REDSHIFT + 1) / _STEPS_A_REDSHIFT
    return np.union1d(steps, [_redshift_of(box) for box in boxes])


def join(model: ClumpingByMass, boxes: Sequence[BoxHaloes], cusp_rate_per_mass: float) -> Clumping:
    """Put each box in place of its band of the model.

    At other redshifts the band keeps that ratio to the model, with a weight that falls linearly to
    the next box. Beyond the first and the last box the ratio holds, but counts as model.
    """
    redshifts, knots = model.redshifts, [_redshift_of(box) for box in boxes]
    rest, scaled, ratios = model.total.copy(), np.zeros(len(redshifts)), []
    for box, knot, at_knots in zip(boxes, knots, np.eye(len(boxes)), strict=True):
        band = model.between(box.lightest, box.heaviest)
        ratios.append(box.clumping / float(np.interp(knot, redshifts, band)))
        replaced = np.interp(redshifts, knots, at_knots) * band
        rest -= replaced
        scaled += ratios[-1] * replaced
    is_covered = (redshifts >= min(knots, default=np.inf)) & (redshifts <= max(knots, default=0))
    simulated = np.where(is_covered, scaled, 0)
    cusps = cusp_rate_per_mass / (DARK_DENSITY * (1 + redshifts) ** 3)
    return Clumping(redshifts, simulated, rest + (scaled - simulated), cusps, ratios)


def _redshift_of(box: BoxHaloes) -> float:
    """Round it, so that a run which ended at a = 0.99999 is of today."""
    return round(box.redshift, 3)
