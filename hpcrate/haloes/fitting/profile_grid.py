"""The fixed grid of profiles that every fit averages over, with their prior probabilities.

Radii are in units of the radius s at which a profile falls as r⁻².
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from hpcrate.base.arrays import Floats, Integers
from hpcrate.physics.profiles import Profile

POINTS_PER_DOUBLING = 24  # of the radius, in the tables of enclosed mass and rate
DIVERGENT_SLOPE = 1.45  # A cusp of r^−1.5 has no finite rate, and one near it converges too slowly.
# The density cap of a usual particle, 2.8e17 Msun / kpc³, over a galaxy's density at s.
_USUAL_CAP_RATIO = 1e11

_INNERMOST, _OUTERMOST = -44, 26  # the powers of 2 at which those tables end

_USUAL_ALPHA, _ALPHA_WIDTH, _STEEP_WIDTH = 0.17, 0.2, 0.15
_RARE_WEIGHTS = {"burkert": 0.005, "plummer": 0.005, "stripped": 0.01}
_DIVERGENT_WEIGHT = 0.05  # These only set the status. They are in no rate, unless they are named.
_SHAPE_TAILS = 3
_UNEVEN_STEPS = 1.5  # more than the ratio of one step of a parameter to the last


@dataclass(frozen=True)
class _ShapePrior:
    """Holds a judgement, which benchmarks/completion.py tests. Wide tails let any shape win."""

    weights: dict[str, float]  # of the families
    shallow_width: float  # of the inner slope, below 1
    core_power: float  # of the core's radius, as which its odds grow


# Cosmological haloes have Einasto's α near 0.17, with a scatter of 20% (Navarro et al. 2010).
_USUAL = _ShapePrior({"einasto": 0.45, "gnfw": 0.40, "dehnen": 0.09, "cored": 0.04}, 0.15, 0)
# Isolated haloes are also set up with cores and shallow cusps. Once they have evolved, their counts
# pass for those of Einasto's far brighter centre, so the usual prior would make them too bright.
_SET_UP = _ShapePrior({"einasto": 0.43, "gnfw": 0.33, "dehnen": 0.07, "cored": 0.15}, 0.35, 1)


@dataclass(frozen=True)
class NamedProfile:
    """Holds the family that a user has asked for, and perhaps its slope."""

    family: str
    slope: float | None = None


@dataclass(frozen=True)
class ProfileGrid:
    members: tuple[Profile, ...]
    priors: tuple[float, ...]
    cap_ratio: float = _USUAL_CAP_RATIO  # the greatest density, over that at s

    @cached_property
    def is_divergent(self) -> np.ndarray:
        return np.array([member.inner_slope > DIVERGENT_SLOPE for member in self.members])

    @property
    def families(self) -> np.ndarray:
        return np.array([member.family for member in self.members], "U8")

    def log_masses(self, points: Integers) -> Floats:
        """Return ln M(<r) at r = 2^(point / 24), for a density of 1 at s. Members are last."""
        return self._log_enclosed[0].take(points - _INNERMOST * POINTS_PER_DOUBLING, 0, mode="clip")

    def log_rates(self, points: Integers) -> Floats:
        """Return the same for ∫ρ² dV."""
        return self._log_enclosed[1].take(points - _INNERMOST * POINTS_PER_DOUBLING, 0, mode="clip")

    @cached_property
    def _log_enclosed(self) -> tuple[Floats, Floats]:
        return _integrate(self.members, self.cap_ratio)


@lru_cache(maxsize=4)  # Grids that differ in their priors share it.
def _integrate(members: tuple[Profile, ...], cap_ratio: float) -> tuple[Floats, Floats]:
    step = math.log(2) / POINTS_PER_DOUBLING
    points = np.arange(_INNERMOST * POINTS_PER_DOUBLING, _OUTERMOST * POINTS_PER_DOUBLING)
    middles = np.exp((points - 0.5) * step)
    densities = np.column_stack([_scaled_density(member, middles) for member in members])
    densities = np.minimum(densities, cap_ratio)
    masses = (4 * np.pi * step * middles**3)[:, None] * densities
    return np.log(np.cumsum(masses, axis=0)), np.log(np.cumsum(masses * densities, axis=0))


def log_student(sigmas: ArrayLike, tails: float) -> Floats:
    """Return the logarithm of Student's t distribution, less that at its peak."""
    return -(tails + 1) / 2 * np.log1p(np.square(sigmas) / tails)


@cache
def full_grid(is_coarse: bool) -> ProfileGrid:
    """Return every shape. A halo of few particles cannot tell near ones apart, so half will do."""
    priors = _priors(is_coarse, _USUAL)
    return ProfileGrid(tuple(priors), tuple(priors.values()))


@cache
def set_up_odds(is_coarse: bool) -> Floats:
    """Return the probability of each shape of that grid, for a halo that was set up and evolved."""
    priors = np.array(list(_priors(is_coarse, _SET_UP).values()))
    return np.asarray(priors / priors.sum())


def _priors(is_coarse: bool, prior: _ShapePrior) -> dict[Profile, float]:
    step = 2 if is_coarse else 1
    alphas = _USUAL_ALPHA * 1.1 ** np.arange(-6, 11, step)
    slopes, cores = np.arange(0, 29, step) / 20, 2 ** (np.arange(-8, 1, step) / 2)
    slope_widths = np.where(slopes < 1, prior.shallow_width, _STEEP_WIDTH)
    by_slope = log_student((slopes - 1) / slope_widths, _SHAPE_TAILS)
    members_and_odds = {
        "einasto": (
            alphas,
            log_student(np.log(alphas / _USUAL_ALPHA) / _ALPHA_WIDTH, _SHAPE_TAILS),
        ),
        "gnfw": (slopes, by_slope),
        "dehnen": (slopes[::2], by_slope[::2]),
        "cored": (cores, prior.core_power * np.log(cores)),
    }
    priors = {Profile(family): weight for family, weight in _RARE_WEIGHTS.items()}
    for family, (parameters, log_odds) in members_and_odds.items():
        odds = np.exp(log_odds)
        for parameter, share in zip(parameters.tolist(), (odds / odds.sum()).tolist(), strict=True):
            priors[_profile(family, parameter)] = prior.weights[family] * share
    divergent_slopes = (1.5, 1.7, 1.9) if is_coarse else (1.5, 1.6, 1.7, 1.8, 1.9)
    for slope in divergent_slopes:
        priors[Profile("gnfw", slope)] = _DIVERGENT_WEIGHT / len(divergent_slopes)
    return priors


def on_coarse_grid(odds: Floats) -> Floats:
    """Share the odds of each of the fine grid's profiles among its coarse neighbours.

    They stay within its family. Two families can hold like masses, and yet have unlike rates.
    """
    (families, values), (coarse_families, coarse_values) = (
        map(np.array, zip(*map(_family_and_parameter, full_grid(is_coarse=x).members), strict=True))
        for x in (False, True)
    )
    is_kin = families[:, None] == coarse_families
    gaps = np.where(is_kin, np.abs(values[:, None] - coarse_values), np.inf)
    is_neighbour = gaps <= _UNEVEN_STEPS * gaps.min(axis=1, keepdims=True)
    return np.asarray((odds / is_neighbour.sum(axis=1)) @ is_neighbour)


def narrowed_grid(named: NamedProfile, cap_ratio: float = _USUAL_CAP_RATIO) -> ProfileGrid:
    """Return the members of one family, or the one shape of a given slope."""
    if named.slope is not None:
        return ProfileGrid((Profile(named.family, named.slope),), (1.0,), cap_ratio)
    grid, families = full_grid(is_coarse=False), {named.family}
    if named.family == "gnfw":
        families.add("nfw")
    priors = {
        member: prior
        for member, prior in zip(grid.members, grid.priors, strict=True)
        if member.family in families
    }
    return ProfileGrid(tuple(priors), tuple(priors.values()), cap_ratio)


def _profile(family: str, parameter: float) -> Profile:
    is_nfw = family == "gnfw" and parameter == 1
    return Profile("nfw") if is_nfw else Profile(family, round(parameter, 4))


def _family_and_parameter(member: Profile) -> tuple[str, float]:
    return ("gnfw", 1.0) if member.family == "nfw" else (member.family, member.parameter or 0.0)


def _scaled_density(member: Profile, radii: Floats) -> Floats:
    unit = member.isothermal_radius
    return member.density(radii * unit) / member.density(np.array(unit))
