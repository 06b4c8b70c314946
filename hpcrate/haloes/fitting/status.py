"""How far the simulation can know a halo's rate: resolved, marginal or underresolved."""

from enum import IntEnum

import numpy as np

from hpcrate.base.arrays import Integers
from hpcrate.haloes.fitting.counting import ShellCounts
from hpcrate.haloes.fitting.damage import CONVERGED_BEYOND, DamageModel, is_settled
from hpcrate.haloes.fitting.fit import HaloFits
from hpcrate.haloes.measure.sizes import SizedHaloes
from hpcrate.snapshots.facts import Facts

RESOLVED, MARGINAL, UNDERRESOLVED = "resolved", "marginal", "underresolved"
CONTAMINATED = "contaminated"  # of a row in a zoom run

# Limits on the damage length over the scale radius, from the haloes of benchmarks/completion.py.
_RESOLVED_BELOW = 0.2
_KNOWABLE_BELOW = 1.0
_LIKELY_DIVERGENT = 0.3  # The particles then favour such cusps eight to one, beyond their prior.
_RMAX_OF_DAMAGE = 2.5  # Even a point mass, once damaged, has an rmax of about so many lengths.
_EASILY_DISSOLVED = 1000  # particles
_FORMED_TRUE_BELOW = 0.15  # In coarser runs haloes form less dense, and tides strip them too fast.


class Reason(IntEnum):
    """Says why a halo has its status. Of several reasons, the first counts."""

    CONTAMINATED = 0
    DIVERGENT = 1
    DIFFUSE = 2
    UNRESOLVED = 3
    COARSE_RUN = 4
    STRIPPED = 5
    UNKNOWN_SOFTENING = 6
    PARTLY_RESOLVED = 7
    RESOLVED = 8

    @property
    def status(self) -> str:
        if self is Reason.CONTAMINATED:
            return CONTAMINATED
        if self <= Reason.STRIPPED:
            return UNDERRESOLVED
        return RESOLVED if self is Reason.RESOLVED else MARGINAL

    @property
    def explanation(self) -> str:
        """Return the reason as a clause about one halo."""
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Reason.CONTAMINATED: "heavy particles of the zoom's surroundings lie within it",
    Reason.DIVERGENT: "its cusp may be so steep that only the cap on the density bounds the rate",
    Reason.DIFFUSE: (
        "it is nowhere dense enough to have an R200, so either it is no halo or the run has "
        "dissolved its centre"
    ),
    Reason.UNRESOLVED: (
        "its scale radius is below the resolution, so the value rests on a usual concentration and "
        "can be many times off"
    ),
    Reason.COARSE_RUN: "a run this coarse forms haloes less dense than a finer one would",
    Reason.STRIPPED: "tides strip a subhalo this coarse faster than they would a finer one",
    Reason.UNKNOWN_SOFTENING: "the softening is unknown, and a softened cusp looks like a core",
    Reason.PARTLY_RESOLVED: "the particles barely resolve its scale radius",
    Reason.RESOLVED: "the particles resolve its scale radius well",
}


def find_reasons(
    haloes: SizedHaloes, shells: ShellCounts, fits: HaloFits, model: DamageModel, facts: Facts
) -> Integers:
    is_damaged = ~is_settled(fits.undamaged_shares)
    has_evolved = is_damaged & bool(facts.age)
    damage = fits.damage_lengths / fits.scale_radii
    # A halo may be wider than usual just because the run is coarse.
    unspoilt_scales = np.minimum(fits.scale_radii, shells.prior.likeliest)
    is_coarse = fits.damage_lengths > _FORMED_TRUE_BELOW * unspoilt_scales
    is_all_damage = haloes.sizes.rmax < _RMAX_OF_DAMAGE * fits.damage_lengths
    lacks_r200 = ~haloes.is_subhalo & np.isnan(haloes.sizes.m200) & facts.has_units
    applies = {
        Reason.DIVERGENT: fits.divergent_shares > _LIKELY_DIVERGENT,
        Reason.DIFFUSE: lacks_r200 & (haloes.sizes.counts < _EASILY_DISSOLVED) & has_evolved,
        Reason.UNRESOLVED: (damage > _KNOWABLE_BELOW) | is_all_damage,
        Reason.COARSE_RUN: is_coarse & is_damaged & facts.is_cosmological,
        Reason.STRIPPED: is_coarse & haloes.is_subhalo & has_evolved,
        Reason.UNKNOWN_SOFTENING: is_damaged & (not model.softening_is_known),
        Reason.PARTLY_RESOLVED: (
            fits.convergence_radii / CONVERGED_BEYOND > _RESOLVED_BELOW * fits.scale_radii
        ),
    }
    return np.select(list(applies.values()), list(map(int, applies)), int(Reason.RESOLVED))


def statuses(reasons: Integers) -> np.ndarray:
    return np.array([reason.status for reason in Reason])[reasons]
