"""Chooses what a fit assumes before it sees the counts: of the run, and of the scale radii."""

from dataclasses import dataclass, replace

import numpy as np

from hpcrate.base.arrays import Flags, Floats, settled
from hpcrate.base.rows import Rows
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.haloes.fitting.damage import DamageModel, damage_model, softening_span, usual_softening
from hpcrate.haloes.fitting.profile_grid import ProfileGrid
from hpcrate.haloes.fitting.virial import FEWEST_FOR_A_FORCE, OtherMasses, weigh_softenings
from hpcrate.haloes.measure.sizes import OVERDENSITY, SizedHaloes, Sizes
from hpcrate.parallel.lists import largest_rows
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.physics.profiles import NFW_RMAX
from hpcrate.snapshots.facts import Facts

# The scatter of a halo's bins about any formula, and the error in ln Γ of a damaged centre that the
# grid leaves out. Both were set on evolved haloes, for 90% ranges that hold; see
# benchmarks/completion.py. The second pair is for haloes that formed in a cosmological run, or
# that baryons have changed.
_IDEALISED, _FORMED = (0.035, 0.2), (0.08, 0.3)

_R200_OVER_RMAX = 5
N_LARGEST = 30  # haloes, from which the softening, the damage and a common shape are learnt

_ISOLATED_CONCENTRATION, _ISOLATED_WIDTH = 10, 0.4  # which spans the 5 to 20 that people set up
_COSMOLOGICAL_WIDTH = 0.25  # With the prior's tails, that is 0.13 dex (Dutton & Macciò 2014).
_SUBHALO_RMAX = 0.62  # over a field halo's of the same Vmax (Springel et al. 2008)
_SUBHALO_WIDTH = 0.45
_VAGUE_WIDTH = 0.7  # where only the measured rmax is known, or baryons have changed the halo
_REACH = np.exp(1.8)  # beyond both guesses, as far as the grid of scales goes


@dataclass(frozen=True)
class Assumptions:
    """Holds what a fit assumes of the run that made the haloes."""

    damage: DamageModel
    is_idealised: bool  # Its haloes were set up by a formula, and hold nothing but dark matter.
    grid: ProfileGrid | None = None  # By default it has all profiles, as finely as the counts need.

    @property
    def shell_scatter(self) -> float:
        return (_IDEALISED if self.is_idealised else _FORMED)[0]

    @property
    def model_error(self) -> float:
        return (_IDEALISED if self.is_idealised else _FORMED)[1]


def choose_assumptions(
    router: SphereRouter,
    haloes: SizedHaloes,
    particle_masses: Floats,
    facts: Facts,
    other_masses: OtherMasses | None,
) -> Assumptions:
    """Judge the run by this rank's haloes, with the mean particle mass of each. Collective."""
    particles, sizes = router.particles, haloes.sizes
    extents = np.minimum(sizes.radii, _R200_OVER_RMAX * sizes.rmax)
    offers = np.column_stack([sizes.counts, extents, particle_masses])
    offers = particles.world.concatenate(offers[np.lexsort(offers.T[::-1])[-1:]])
    count, extent, mass = offers[np.lexsort(offers.T[::-1])[-1]]
    mass = float(settled(particles.common_mass or mass))
    usual = usual_softening(facts, mass, float(settled(2 * extent / np.sqrt(max(count, 1)))))

    is_usable = ~haloes.is_subhalo & (sizes.counts >= FEWEST_FOR_A_FORCE)
    rows = np.flatnonzero(is_usable)
    steady = haloes[rows[largest_rows(particles.world, sizes.counts[rows], N_LARGEST)]]
    radii = np.minimum(steady.sizes.radii, steady.data_radii)
    span = softening_span(facts, usual)
    force = weigh_softenings(router, steady.centers, radii, facts, span, other_masses)
    speeds = particles.rough_velocities
    if not facts.softening and speeds is not None and not particles.world.sum(int(speeds.any())):
        facts = replace(facts, age=0.0)  # Particles at rest have hardly evolved.
    is_idealised = not (facts.is_cosmological or facts.has_baryons)
    return Assumptions(damage_model(facts, mass, usual, force), is_idealised)


@dataclass(frozen=True)
class ScalePrior(Rows):
    """Holds the prior of each halo's scale radius s."""

    likeliest: Floats
    width: Floats  # in ln s
    least: Floats
    most: Floats


def scale_prior(sizes: Sizes, is_subhalo: Flags, facts: Facts) -> ScalePrior:
    """Return what simulations lead us to expect of the scale radii. The counts can overrule it."""
    measured = sizes.rmax / NFW_RMAX
    likeliest, width = measured, np.full(len(sizes), _VAGUE_WIDTH)
    has_r200 = ~is_subhalo & np.isfinite(sizes.m200)
    if facts.is_cosmological and facts.has_units:
        of_field = sizes.radii / _concentration(np.where(has_r200, sizes.m200, 1e12), facts)
        of_subhalo = _SUBHALO_RMAX * _field_scale(sizes.peak_mass_over_r, facts)
        likeliest = np.where(has_r200, of_field, np.where(is_subhalo, of_subhalo, measured))
        width = np.where(has_r200, _COSMOLOGICAL_WIDTH, np.where(is_subhalo, _SUBHALO_WIDTH, width))
    else:
        likeliest = np.where(has_r200, sizes.radii / _ISOLATED_CONCENTRATION, measured)
        width = np.where(has_r200, _ISOLATED_WIDTH, width)
    if facts.has_baryons:
        width = np.full(len(sizes), _VAGUE_WIDTH)
    least, most = np.minimum(likeliest, measured), np.maximum(likeliest, measured)
    return ScalePrior(likeliest, width, least / _REACH, np.maximum(likeliest * _REACH, most * 2))


def _concentration(m200: Floats, facts: Facts) -> Floats:
    """Return the median R200 / s, from the Einasto fits of Dutton & Macciò (2014)."""
    redshift = min(max(facts.redshift, 0), 5)  # Their fit ends there.
    amplitude = 0.459 + (0.977 - 0.459) * np.exp(-0.490 * redshift**1.303)
    slope = -0.130 + 0.029 * redshift
    return 10**amplitude * (m200 * facts.cosmology.hubble / 1e12) ** slope


def _field_scale(peak_mass_over_r: Floats, facts: Facts) -> Floats:
    """Return the scale radius of the typical NFW field halo that has this Vmax."""
    assert facts.critical_density is not None
    density = OVERDENSITY * facts.critical_density * UNIT_BALL
    c = np.full(len(peak_mass_over_r), 10.0)
    for _ in range(3):
        peak_over_virial = 0.2162 * c / (np.log1p(c) - c / (1 + c))  # of M / r
        r200 = np.sqrt(np.maximum(peak_mass_over_r, 1e-100) / peak_over_virial / density)
        c = _concentration(density * r200**3, facts)
    return r200 / c
