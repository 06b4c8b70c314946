"""Learns from the largest haloes of a run what all of its haloes have in common.

The damage is the same for every halo of a snapshot. And haloes that were set up by hand are usually
of one shape, often the host's, while satellites follow one relation of size to Vmax. Many together
show these, though none does alone. Haloes that have formed or evolved in the field share no shape:
pooled, their damage would pass for a core.
"""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from hpcrate.base.arrays import Flags, Floats, settled
from hpcrate.haloes.fitting.assumptions import N_LARGEST, Assumptions, ScalePrior
from hpcrate.haloes.fitting.counting import ShellCounts
from hpcrate.haloes.fitting.damage import DamageModel
from hpcrate.haloes.fitting.fit import posteriors
from hpcrate.haloes.fitting.posterior import Posterior
from hpcrate.haloes.fitting.profile_grid import full_grid, log_student, on_coarse_grid
from hpcrate.haloes.measure.neighbours import flag_rows
from hpcrate.haloes.measure.sizes import SizedHaloes, Sizes
from hpcrate.parallel.lists import by_cost, largest_rows
from hpcrate.parallel.world import World
from hpcrate.snapshots.facts import Facts

_ONE_SHAPE_ODDS = 0.7  # before they are seen; otherwise each has a shape of its own
_EXCEPTIONS = 0.1  # the share of the usual prior that stays, so that any halo can still differ
_HOSTS_SHAPE_ODDS = 0.7  # that this one shape is the host's. Both odds are a judgement.
# All haloes err alike in their backgrounds and centres, so each counts for only so much. At 1,
# planted NFW clumps pass for steeper ones.
_INDEPENDENCE = 0.5
_SURELY = 0.999  # the probability of no damage, above which field haloes share a shape too

# The scale radius goes as a power of Vmax: 1 at equal densities, and 1.4 in cosmological runs.
_POWERS = np.linspace(0.9, 1.5, 7)
_SCATTERS = np.geomspace(0.15, 0.7, 6)  # in ln s, about that relation
_OFFSETS = np.linspace(-1, 1, 41)  # of its amplitude, from the largest haloes' median
_TAILS = 4  # of Student's t, so that one odd halo does not sway it
_FEWEST_FOR_A_RELATION = 5
_FINE_COST = 10  # of a fit on the fine grid, over one on the coarse grid


@dataclass(frozen=True)
class HostEvidence:
    """Holds what the greatest halo shows of the damage and the shape, for the others' fits."""

    log_evidence: Floats  # for each hypothesis of the damage
    shape_odds: Floats | None  # of the coarse grid's profiles, unless one was named

    @classmethod
    def of(cls, posterior: Posterior, damage: DamageModel) -> "HostEvidence":
        grid, odds = posterior.table.grid, None
        if grid is full_grid(is_coarse=False):
            odds = on_coarse_grid(posterior.by_shape[0].sum(axis=0))
        return cls(_any_shape(posterior.log_evidence, damage.profile_odds(grid))[0], odds)


# The flags of some haloes, and what their fits assume.
Population = tuple[Flags, Assumptions]


def learn_from_largest(
    world: World,
    haloes: SizedHaloes,
    shells: ShellCounts,
    assumptions: Assumptions,
    facts: Facts,
    host: HostEvidence | None,
) -> tuple[list[Population], ScalePrior]:
    """Return the populations with their priors, and those of the scale radii. Collective.

    Without a host, the greatest field halo takes its place.
    """
    counts, is_greatest = haloes.sizes.counts, np.zeros(len(haloes), bool)
    if host is None:
        is_greatest = _among_largest(world, counts, ~haloes.is_subhalo, 1)
        is_greatest &= world.sum(np.count_nonzero(is_greatest)) == 1  # Of several, none leads.
    is_large = _among_largest(world, counts, ~is_greatest)
    is_large_satellite = _among_largest(
        world, counts, haloes.is_subhalo & (not facts.is_cosmological)
    )
    groups = np.column_stack([is_greatest, is_large, is_large_satellite])
    rows = np.flatnonzero(groups.any(axis=1))
    delivery = by_cost(world, np.where(is_greatest[rows], _FINE_COST, 1.0))
    largest, groups = delivery.send((shells[rows], groups[rows]))
    of_greatest, evidence, satellites_evidence = _evidence(world, largest, assumptions, groups)
    host = host or of_greatest

    damage, grid = assumptions.damage, full_grid(is_coarse=True)
    of_others = _summed(_any_shape(evidence, damage.profile_odds(grid)))
    of_host = host.log_evidence
    if facts.is_cosmological and damage.softening_is_known:
        # Such haloes stray from every profile alike, which would pass for one strength of damage.
        of_others, of_host = (_whether_damaged(x, assumptions) for x in (of_others, of_host))
    shared = replace(assumptions, damage=damage.weighed(of_others + of_host))
    populations = [(is_greatest, replace(assumptions, damage=damage.weighed(of_others)))]
    is_alike = haloes.is_subhalo & (not facts.is_cosmological)
    if shared.damage.priors @ shared.damage.is_undamaged > _SURELY:
        assumptions = replace(assumptions, is_idealised=not facts.has_baryons)
        is_alike, satellites_evidence = ~is_greatest, evidence
    populations.append((~is_greatest & ~is_alike, shared))
    prior = shells.prior[np.arange(len(shells))]
    if len(satellites_evidence):
        alike = _one_shape(satellites_evidence, assumptions, host)
        rows = np.flatnonzero(is_alike & haloes.is_subhalo)
        prior[rows] = _learn_sizes(world, shells[rows], haloes.sizes[rows], alike)
        populations.append((is_alike, alike))
    return populations, prior


def _among_largest(world: World, counts: Floats, among: Flags, most: int = N_LARGEST) -> Flags:
    rows = np.flatnonzero(among)
    return flag_rows(len(counts), rows[largest_rows(world, counts[rows], most)])


def _evidence(
    world: World, shells: ShellCounts, assumptions: Assumptions, groups: Flags
) -> tuple[HostEvidence, Floats, Floats]:
    """Return the evidence of three groups, for which ``groups`` has a column each. Collective.

    The first is the greatest halo, if any. The others' is by halo of any rank, profile and damage.
    """
    fine, coarse = (replace(assumptions, grid=full_grid(is_coarse=x)) for x in (False, True))
    damage, is_greatest = assumptions.damage, groups[:, 0]
    own = [HostEvidence.of(x, damage) for _, x in posteriors(shells[is_greatest], fine)]
    shells, groups = shells[~is_greatest], groups[~is_greatest]
    logs = np.empty((len(shells), len(full_grid(is_coarse=True).members), len(damage.hypotheses)))
    for part, posterior in posteriors(shells, coarse):
        logs[part] = posterior.log_evidence
    by_rank = world.allgather((own, logs[groups[:, 1]], logs[groups[:, 2]]))
    greatest, large, satellites = zip(*by_rank, strict=True)
    nothing = HostEvidence(np.zeros(len(damage.hypotheses)), None)
    return next(chain(*greatest), nothing), np.concatenate(large), np.concatenate(satellites)


def _any_shape(evidence: Floats, profile_odds: Floats) -> Floats:
    return np.log(np.einsum("pd,hpd->hd", profile_odds, np.exp(evidence)))


def _summed(logs: Floats) -> Floats:
    # Each halo is fitted again with the priors that result, and must not count twice.
    power = _INDEPENDENCE * (1 - 1 / max(len(logs), 1))
    return np.asarray(power * np.sort(logs, axis=0).sum(axis=0))  # in one order on any ranks


def _whether_damaged(log_evidence: Floats, assumptions: Assumptions) -> Floats:
    """Keep of some evidence only what it says of whether there is any damage at all."""
    priors, is_undamaged = assumptions.damage.priors, assumptions.damage.is_undamaged
    logs = log_evidence[~is_undamaged] + np.log(priors[~is_undamaged] / priors[~is_undamaged].sum())
    return np.where(is_undamaged, log_evidence, np.logaddexp.reduce(logs))


def _one_shape(evidence: Floats, assumptions: Assumptions, host: HostEvidence) -> Assumptions:
    """Return the assumptions for haloes that may all have one shape."""
    grid, damage = full_grid(is_coarse=True), assumptions.damage
    profile_priors = np.array(grid.priors) / sum(grid.priors)
    shape_odds = own_odds = damage.profile_odds(grid)
    if host.shape_odds is not None:
        of_host = _HOSTS_SHAPE_ODDS * host.shape_odds[:, None]
        shape_odds = (1 - _HOSTS_SHAPE_ODDS) * own_odds + of_host
    one_shape = np.log(_ONE_SHAPE_ODDS * shape_odds) + _summed(evidence)
    own_shapes = np.log((1 - _ONE_SHAPE_ODDS) * own_odds) + _summed(_any_shape(evidence, own_odds))
    log_odds = np.logaddexp(one_shape, own_shapes) + host.log_evidence
    odds = np.exp(np.maximum(log_odds - log_odds.max(), -700))
    by_shape = odds @ damage.priors
    shapes = settled((1 - _EXCEPTIONS) * by_shape / by_shape.sum() + _EXCEPTIONS * profile_priors)
    weighed = damage.weighed(np.log(odds.sum(axis=0)))
    return replace(assumptions, damage=weighed, grid=replace(grid, priors=tuple(shapes.tolist())))


def _learn_sizes(
    world: World, shells: ShellCounts, sizes: Sizes, assumptions: Assumptions
) -> ScalePrior:
    """Return the prior of the scale radii, from the largest haloes' relation to Vmax. Collective.

    Without it, noise would make some of many small haloes far too dense, and so raise their sum.
    """
    log_speeds = np.log(np.maximum(sizes.peak_mass_over_r, 1e-100)) / 2
    largest, found = largest_rows(world, sizes.counts, N_LARGEST), [np.empty((0, 3))]
    for part, posterior in posteriors(shells[largest], assumptions):
        odds, rows = posterior.by_model.sum(axis=2), largest[part]
        means = (odds * posterior.log_scales).sum(axis=1)
        variances = (odds * (posterior.log_scales - means[:, None]) ** 2).sum(axis=1)
        log_scales = means + np.log(shells.units[rows])
        found.append(np.column_stack([log_speeds[rows], log_scales, variances]))
    known = np.unique(settled(world.concatenate(np.concatenate(found))), axis=0)  # in one order
    if len(known) < _FEWEST_FOR_A_RELATION:
        return shells.prior

    (speed, scale, _), (speeds, scales, variances) = np.median(known, axis=0), known.T
    grids = np.meshgrid(scale + _OFFSETS, _POWERS, _SCATTERS)
    amplitudes, powers, scatters = (values.ravel() for values in grids)
    expected = amplitudes[:, None] + powers[:, None] * (speeds - speed)
    widths = np.sqrt(scatters[:, None] ** 2 + variances)
    log_odds = (log_student((scales - expected) / widths, _TAILS) - np.log(widths)).sum(axis=1)
    odds = np.exp(log_odds - log_odds.max())

    amplitude, power, variance = np.average([amplitudes, powers, scatters**2], 1, odds)
    spread, steps = np.cov([amplitudes, powers], aweights=odds, ddof=0), log_speeds - speed
    variance = variance + spread[0, 0] + 2 * spread[0, 1] * steps + spread[1, 1] * steps**2
    prior = shells.prior
    likeliest = np.clip(np.exp(amplitude + power * steps), prior.least, prior.most)
    return replace(prior, likeliest=likeliest, width=np.sqrt(variance))
