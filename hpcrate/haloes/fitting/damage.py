"""Models what a simulation does to a halo's centre, with the odds of each hypothesis.

Centres may have evolved, so that softening and relaxation moved mass outwards. Or they may have
been blurred as a mock is, or be an exact sample.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcrate.base.arrays import Flags, Floats, settled
from hpcrate.base.units import MYR, G
from hpcrate.haloes.fitting.profile_grid import (
    POINTS_PER_DOUBLING,
    ProfileGrid,
    full_grid,
    log_student,
    set_up_odds,
)
from hpcrate.haloes.fitting.virial import ForceEvidence
from hpcrate.physics.profiles import Profile
from hpcrate.snapshots.facts import Facts
from hpcrate.snapshots.reader import PLUMMER

CONVERGED_BEYOND = 3  # damage lengths

# The odds of evolved, blurred and undamaged centres, by whether a softening is stated and by the
# snapshot's age. They are a judgement, which the particles of all but the least haloes overrule.
_ODDS = {
    (True, "aged"): (0.948, 0.05, 0.002),
    (True, "unknown"): (0.49, 0.49, 0.02),
    (True, "new"): (0.05, 0.9, 0.05),
    (False, "aged"): (0.7, 0.05, 0.25),
    (False, "unknown"): (0.25, 0.15, 0.6),
    (False, "new"): (0.03, 0.17, 0.8),
}
# An exact sample is mostly drawn from a textbook's profile. The rest of its odds are any halo's.
_TEXTBOOK_ODDS = {
    Profile("nfw"): 0.35,
    Profile("dehnen", 1.0): 0.1,
    Profile("einasto", 0.17): 0.1,
    Profile("plummer"): 0.05,
}
_NEGLIGIBLE = 1 / 64  # of the usual damage length

# An unknown softening. Cosmological runs take 1/50 to 1/20 of the mean spacing of the particles.
# For an isolated halo Power et al. (2003) advise R200 / √N to 4 times that.
_SPACINGS_PER_SOFTENING = 35
# The prior's width in its logarithm, and the half octaves at which it is tried.
_COSMOLOGICAL = (0.5, (-4, -2, -1, 0, 1, 2, 3))
_ISOLATED = (1.0, (-8, -4, -2, -1, 0, 1, 2, 3, 4))
_LONGEST = 8  # times the usual softening, that the velocities are asked about

_MISLEADING = 0.01  # the odds that the velocities mislead, though the halo seems steady
_STRENGTH_WIDTH = 0.15  # in ln ε: what changes the damage as much as the scatter among codes does
# A measured softening is tried once in each of these shares of its probability.
_SHARES = np.array([0.02, 0.1, 0.22, 0.32, 0.22, 0.1, 0.02])
_UNLIKELY = 1e-3  # the probability of a hypothesis that is then dropped
_SETTLED = 0.9  # the probability at which a question counts as answered
_CONTRADICTED, _CONTRADICTING_FACTOR = 8, 2  # in ln L, which is 4σ; and in the softening


@dataclass(frozen=True)
class DamageLaw:
    """Gives the damaged mass as M (B / M)^ν, where B is the true mass M after two Gaussian blurs.

    The form and its constants were fitted to isolated haloes, evolved under softened gravity.
    """

    relaxation: float  # of (G m t²)^⅓, the radius at which neighbours deflect a particle in time t
    plummer_factor: float  # Plummer's kernel does the damage of a spline so many times as long.
    narrow_width: float  # of one blur, in damage lengths
    wide_width: float
    wide_share: float
    exponent: float  # ν, for a halo whose scale radius is within the damage length
    exponent_slope: float  # how ν falls as a halo outgrows the damage


# tools/fit_damage.py refits these to the haloes of benchmarks/evolving.py. Those alone favour less
# relaxation, which would make the coarse cosmological runs of benchmarks/completion.py too faint.
LAW = DamageLaw(
    relaxation=0.09,
    plummer_factor=1.55,
    narrow_width=1.12,
    wide_width=3.7,
    wide_share=0.26,
    exponent=0.435,
    exponent_slope=0.28,
)
_STRENGTHS = ((0.75, 0.25), (1.0, 0.5), (1.33, 0.25))  # the scatter of ν among codes, and its odds

_BLUR_REACH, _BLUR_NODES = 5, 48  # in σ either way


@dataclass(frozen=True)
class Damage:
    """Describes one hypothesis of what became of the centres."""

    length: float
    strength: float | None  # the factor on ν; None for a plain Gaussian blur, as a mock has
    prior: float


def damage_length(
    softening: float, kernel: str, particle_mass: float, age: float, law: DamageLaw = LAW
) -> float:
    """Return the radius within which a run of ``age`` Gyr has emptied a centre."""
    relaxation = law.relaxation * float(np.cbrt(G * particle_mass * (1e3 * MYR * age) ** 2))
    as_spline = softening * (law.plummer_factor if kernel == PLUMMER else 1)
    return math.hypot(as_spline, relaxation)


def damaged_masses(
    damage: Damage,
    points: Floats,
    masses: Floats,
    edges: Floats,
    scales: Floats,
    law: DamageLaw = LAW,
) -> Floats:
    """Return the mass that is left within each edge, by edge, scale radius and profile.

    ``masses`` is the true enclosed mass by point, scale radius and profile. ``points`` are radii on
    the tables' logarithmic grid, and hold the edges.
    """
    blurs = [(1 - law.wide_share, law.narrow_width), (law.wide_share, law.wide_width)]
    weights = np.sum(
        [
            share * _blur_weights(points, edges, width * damage.length)
            for share, width in ([(1, 1)] if damage.strength is None else blurs)
        ],
        axis=0,
    )
    used = np.flatnonzero(weights.any(axis=0))
    band = slice(used[0], used[-1] + 1)
    blurred = np.empty((len(edges), *masses.shape[1:]))
    np.matmul(weights[:, band], masses[band].swapaxes(0, 1), out=blurred.swapaxes(0, 1))
    if damage.strength is None:
        return blurred
    true = masses[np.searchsorted(points, edges * (1 - 1e-9))]
    exponents = (
        law.exponent * damage.strength * np.minimum(damage.length / scales, 1) ** law.exponent_slope
    )
    logs = np.log(np.divide(blurred, true, out=blurred), out=blurred)
    logs *= exponents[:, None]
    return np.multiply(np.exp(logs, out=logs), true, out=true)


def blur_reach(damage: Damage) -> float:
    """Return how far from an edge the true mass is needed."""
    return _BLUR_REACH * damage.length * (1 if damage.strength is None else LAW.wide_width)


def _blur_weights(points: Floats, edges: Floats, width: float) -> Floats:
    """Return the matrix that takes the enclosed mass at the points to that at the edges, blurred.

    A shell at r leaves a share of its mass within the edge e, and the kernel is −∂(share)/∂r.
    """
    edge = edges[:, None] / width
    start = np.maximum(edge - _BLUR_REACH, 0)
    step = (edge + _BLUR_REACH - start) / _BLUR_NODES
    radii = start + step * (np.arange(_BLUR_NODES) + 0.5)
    product = edge * radii
    # For a small product the closed form would cancel, and its series stands in.
    closed_form = product - 1 + (product + 1) * np.exp(-2 * product)
    shape = np.where(product < 1e-2, 2 / 3 * product**3 * np.exp(-product), closed_form)
    kernel = (
        step * shape * np.exp(-np.square(edge - radii) / 2) / (math.sqrt(2 * math.pi) * radii**2)
    )

    places = np.clip(
        POINTS_PER_DOUBLING * np.log2(radii * width / points[0]), 0, len(points) - 1.001
    )
    below, rows = places.astype(np.intp), np.arange(len(edges))[:, None]
    weights = np.zeros((len(edges), len(points)))
    np.add.at(weights, (rows, below), kernel * (below + 1 - places))
    np.add.at(weights, (rows, below + 1), kernel * (places - below))
    return weights


@dataclass(frozen=True)
class MeasuredSoftening:
    """Holds the softening that the velocities show, with its 90% range."""

    low: float
    value: float
    high: float
    halo_count: int


@dataclass(frozen=True)
class DamageModel:
    length: float  # the likeliest before any counts are seen
    hypotheses: tuple[Damage, ...]
    undamaged_length: float  # that of the hypothesis of no damage
    softening_is_known: bool
    is_set_up: bool  # The haloes began as a formula, and hold nothing but dark matter.
    measured: MeasuredSoftening | None = None  # if none is stated, or if that is contradicted

    @property
    def priors(self) -> Floats:
        return np.array([case.prior for case in self.hypotheses])

    @property
    def lengths(self) -> Floats:
        return np.array([case.length for case in self.hypotheses])

    @property
    def is_undamaged(self) -> Flags:
        return np.asarray(self.lengths == self.undamaged_length)

    @property
    def least_length(self) -> float:
        """Return the least length of a damage. The law says nothing of the counts within it."""
        return float(self.lengths[~self.is_undamaged | self.is_undamaged.all()].min())

    def profile_odds(self, grid: ProfileGrid) -> Floats:
        """Return the probability of each profile, with a column for each hypothesis."""
        usual = of_samples = of_evolved = np.array(grid.priors) / sum(grid.priors)
        if any(grid is full_grid(is_coarse=x) for x in (False, True)):  # and so is not learnt yet
            textbook = np.array([_TEXTBOOK_ODDS.get(member, 0) for member in grid.members])
            of_samples = textbook + (1 - textbook.sum()) * usual
            # Unless the softening is known, odds on real cores would hide softened cusps.
            if self.is_set_up and self.softening_is_known:
                of_evolved = set_up_odds(is_coarse=grid is full_grid(is_coarse=True))
        is_evolved = np.array([case.strength is not None for case in self.hypotheses])
        of_damaged = np.where(is_evolved, of_evolved[:, None], usual[:, None])
        return np.where(self.is_undamaged, of_samples[:, None], of_damaged)

    def weighed(self, log_evidence: Floats) -> "DamageModel":
        """Return the model with the odds that some evidence leaves."""
        odds = self.priors * np.exp(log_evidence - log_evidence.max())
        odds = settled(odds / odds.sum())
        hypotheses = tuple(
            replace(case, prior=prior)
            for case, prior in zip(self.hypotheses, odds.tolist(), strict=True)
            if prior > _UNLIKELY
        )
        return replace(self, hypotheses=hypotheses)


def is_settled(probability: Floats | float) -> Flags:
    return np.greater(probability, _SETTLED)


def usual_softening(facts: Facts, particle_mass: float, of_isolated_halo: float) -> float:
    if not (facts.is_cosmological and facts.has_units):
        return of_isolated_halo
    spacing = np.cbrt(particle_mass / facts.cosmology.mean_density(facts.scale_factor))
    return float(spacing) / _SPACINGS_PER_SOFTENING


def softening_span(facts: Facts, usual: float) -> tuple[float, float]:
    """Return the least and the greatest softening that the velocities are asked about."""
    stated = facts.softening or usual
    return _NEGLIGIBLE * min(usual, stated), _LONGEST * max(usual, stated)


def damage_model(
    facts: Facts, particle_mass: float, usual: float, force: ForceEvidence | None
) -> DamageModel:
    """Weigh the hypotheses before any counts are seen. ``usual`` replaces an unknown softening."""

    def evolved(softening: float) -> float:
        age = (facts.age or 0) if facts.has_units else 0.0
        return damage_length(softening, facts.softening_kernel, particle_mass, age)

    stated, strengths = facts.softening, _STRENGTHS if facts.softening else ((1.0, 1.0),)
    age = "aged" if facts.age else "unknown" if facts.age is None else "new"
    odds = np.array(_ODDS[bool(stated), age])
    blurs = softenings = {stated: 1.0} if stated else _prior_softenings(facts, usual)
    likeliest, measured = stated or usual, None
    if force:
        prior = _prior(facts, force.softenings / usual)
        likelihoods = np.exp(force.log_likelihoods)
        likelihoods = likelihoods + _MISLEADING * (prior @ likelihoods)
        found, measured = _measured_softenings(force, prior * likelihoods)
        if not stated:
            softenings, likeliest = found, measured.value
            # A mock's speeds are those of a force that was never softened.
            odds *= [prior @ likelihoods, likelihoods[0], likelihoods[0]]
        elif facts.age and _contradicts(force, stated):
            odds[2] *= likelihoods[0] / likelihoods.max()  # A lesser softening is still one.
        else:
            measured = None

    length = evolved(likeliest)
    odds, least = settled(odds / odds.sum()).tolist(), _NEGLIGIBLE * min(length, likeliest)
    hypotheses = [
        Damage(evolved(softening), strength, odds[0] * share * strength_share)
        for softening, share in softenings.items()
        for strength, strength_share in strengths
    ]
    if odds[1] > _UNLIKELY:
        hypotheses += [Damage(blur, None, odds[1] * share) for blur, share in blurs.items()]
    hypotheses.append(Damage(least, None, odds[2]))
    is_set_up = not (facts.is_cosmological or facts.has_baryons)
    return DamageModel(length, tuple(hypotheses), least, bool(stated or force), is_set_up, measured)


def _prior(facts: Facts, ratios: Floats) -> Floats:
    """Return the odds of some softenings, from their ratios to the usual one."""
    width, _ = _COSMOLOGICAL if facts.is_cosmological and facts.has_units else _ISOLATED
    logs = np.log(ratios)
    odds = np.exp(log_student(logs / width, 3)) * np.gradient(logs)
    return np.asarray(odds / odds.sum())


def _prior_softenings(facts: Facts, usual: float) -> dict[float, float]:
    _, steps = _COSMOLOGICAL if facts.is_cosmological and facts.has_units else _ISOLATED
    ratios = np.exp2(np.array(steps) / 2)
    return dict(zip((usual * ratios).tolist(), _prior(facts, ratios).tolist(), strict=True))


def _measured_softenings(
    force: ForceEvidence, odds: Floats
) -> tuple[dict[float, float], MeasuredSoftening]:
    """Return the softenings to try, with their odds, and what to report."""
    logs = np.log(force.softenings)
    widened = np.exp(-np.square((logs[:, None] - logs) / _STRENGTH_WIDTH) / 2) @ odds
    cumulative = settled(np.cumsum(widened) / widened.sum())

    def at(levels: Floats) -> list[float]:
        values: list[float] = force.softenings[np.searchsorted(cumulative, levels)].tolist()
        return values

    tried = at(np.cumsum(_SHARES) - _SHARES / 2)
    softenings = dict.fromkeys(tried, 0.0)
    for softening, share in zip(tried, _SHARES.tolist(), strict=True):
        softenings[softening] += share
    low, value, high = at(np.array([0.05, 0.5, 0.95]))
    return softenings, MeasuredSoftening(low, value, high, force.halo_count)


def _contradicts(force: ForceEvidence, stated: float) -> bool:
    """Tell whether no softening near the stated one would give these velocities."""
    is_near = np.abs(np.log(force.softenings / stated)) < math.log(_CONTRADICTING_FACTOR) / 2
    return bool(force.log_likelihoods[is_near].max() < -_CONTRADICTED)
