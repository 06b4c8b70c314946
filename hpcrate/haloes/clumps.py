"""Fits this rank's clumps, and chooses the shells in which the models stand in for particles."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Flags, Floats, Integers
from hpcrate.base.reporting import Reporter
from hpcrate.base.rows import Rows, concatenate
from hpcrate.base.space import Sphere, separations
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.value import RANGE_SIGMAS
from hpcrate.haloes.finding.candidates import Candidates, name_objects
from hpcrate.haloes.finding.membership import Membership, find_membership, standing_as_parents
from hpcrate.haloes.finding.survey import Survey
from hpcrate.haloes.fitting.assumptions import choose_assumptions
from hpcrate.haloes.fitting.counting import ShellCounts, count_shells
from hpcrate.haloes.fitting.damage import DamageModel
from hpcrate.haloes.fitting.fit import HaloFits, fit_costs, fit_haloes
from hpcrate.haloes.fitting.host_fit import HostFit, fit_in_detail
from hpcrate.haloes.fitting.population import Population, learn_from_largest
from hpcrate.haloes.fitting.profile_grid import NamedProfile
from hpcrate.haloes.fitting.status import Reason, find_reasons
from hpcrate.haloes.fitting.virial import OtherMasses
from hpcrate.haloes.measure.host import MeasuredHalo
from hpcrate.haloes.measure.neighbours import least_by_row, lies_in_greater, meet, sum_within
from hpcrate.haloes.measure.shells import BINS_PER_DOUBLING, InnerRegion, bin_above, radius_of
from hpcrate.haloes.measure.sizes import SizedHaloes
from hpcrate.haloes.measure.spheres import count_spheres
from hpcrate.parallel.lists import by_cost, largest_rows
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.parallel.world import World
from hpcrate.snapshots.facts import Facts

_SHELLS = 12 * BINS_PER_DOUBLING
_BATCH = 1 << 14
# An amplitude that is worth fewer particles is unknown to a factor of 40 in the rate.
_LEAST_INFORMATION = 0.8
_MOST_SHRINKING = 4 * BINS_PER_DOUBLING  # of an inner region, in shells


@dataclass(frozen=True)
class CompletionPlan:
    fits_host: bool
    seeks_clumps: bool
    host_is_chosen: bool  # The user named its centre, and so a merger does not stop the run.
    named_profile: NamedProfile | None
    density_cap: float  # in Msun / kpc³


@dataclass(frozen=True)
class Uncertainty:
    error: float  # from sampling
    below: float  # the distances to the ends of the range
    above: float


@dataclass(frozen=True)
class Clumps:
    """Holds a row for each of this rank's clumps."""

    count: int  # on all ranks
    candidates: Candidates
    haloes: SizedHaloes
    membership: Membership
    shells: ShellCounts
    fits: HaloFits
    reasons: Integers  # for each one's status
    is_modelled: Flags  # by shell: here the model stands in for the particles
    is_nested: Flags  # It lies in a greater halo's modelled shells.
    damage: DamageModel  # as the largest haloes have shown it
    undamaged_share: float  # the probability that they never evolved
    added_rates: Floats  # by the subhaloes within each one's radius

    @property
    def masses(self) -> Floats:
        """Return each clump's own mass, in the particle types that are in use."""
        return self.membership.sizes.counts * self.shells.particle_masses

    @property
    def shape_matrices(self) -> Floats:
        return self.shells.shape_matrices

    @property
    def emission(self) -> InnerRegion:
        """Return each clump's own shells, out to its edge."""
        radii, fits = self.shells.edges[:, -1], self.fits
        return InnerRegion(
            self.haloes.centers, radii, self.shape_matrices, fits.shell_rates, fits.shell_masses
        )

    @property
    def inner_regions(self) -> InnerRegion:
        """Return the modelled shells, with the density that each clump sits on."""
        volumes, emission = self.shells.volumes, self.emission
        background = self.haloes.backgrounds[:, None]
        # Within a greater halo's modelled shells, that model holds the background already.
        replaced = np.where(self.is_nested[:, None], 0, background)
        rates = emission.rates + 2 * background * emission.masses + replaced**2 * volumes
        masses = emission.masses + replaced * volumes
        return replace(emission, rates=rates * self.is_modelled, masses=masses * self.is_modelled)

    @cached_property
    def half_light_radii(self) -> Floats:
        within = np.maximum.accumulate(np.cumsum(self.fits.shell_rates, axis=1), axis=1)
        rows, half = np.arange(len(within)), within[:, -1] / 2
        shell = np.maximum((within < half[:, None]).sum(axis=1), 1)
        below, above = within[rows, shell - 1], within[rows, shell]
        overshoot = np.divide(
            above - half, above - below, out=np.ones(len(rows)), where=above > below
        )
        return self.shells.edges[rows, shell] * radius_of(-np.minimum(overshoot, 1))


@dataclass(frozen=True)
class AddedRate:
    """Holds what the subhaloes within a host's radius add: their rates and their cross terms."""

    value: float
    uncertainty: Uncertainty


@dataclass(frozen=True)
class Outsiders(Rows):
    """Holds the objects centred beyond the region, which may reach into it or be the host's."""

    centers: Floats
    radii: Floats
    counts: Floats
    masses: Floats
    rates: Floats  # 0 for one that a catalogue leaves out


def fit_survey(
    plan: CompletionPlan,
    facts: Facts,
    field: DensityField,
    survey: Survey,
    subject: HostFit | MeasuredHalo | None,
    intruders: ParticleSet | None,
    other_masses: OtherMasses,
    reporter: Reporter,
) -> tuple[HostFit | None, Clumps, AddedRate | None, Outsiders]:
    """Fit the objects, and keep the region's. Collective.

    The ``subject`` of the run is a fitted field halo, or a subhalo that is fitted here with the
    others. ``intruders`` are a zoom's heavy particles.
    """
    world, router, space = field.world, SphereRouter.of(field.particles), field.space
    candidates, haloes, period = survey.candidates, survey.haloes, field.particles.tree.period
    fitted_host = subject if isinstance(subject, HostFit) else None
    if fitted_host:
        assumptions, host_evidence = fitted_host.assumptions, fitted_host.host_evidence
    else:
        masses, host_evidence = candidates.profiles.particle_masses, None
        assumptions = choose_assumptions(router, haloes, masses, facts, other_masses)
    shells = count_shells(router, haloes, facts, assumptions.damage, _SHELLS)
    populations, prior = learn_from_largest(
        world, haloes, shells, assumptions, facts, host_evidence
    )
    shells = replace(shells, prior=prior)
    fits = _fit(world, shells, populations)
    largest = fits.undamaged_shares[largest_rows(world, haloes.sizes.counts, 1)]
    undamaged_share = float(world.concatenate(largest).min())

    is_inside = space.contains(space.unwrap(candidates.positions))
    is_target = np.zeros(len(haloes), bool)
    if isinstance(subject, MeasuredHalo):
        is_target = survey.nearest(router.particles, subject.center, np.inf)
        has_target = world.sum([np.count_nonzero(flags & is_target) for flags, _ in populations])
        _, of_target = populations[int(has_target.argmax()) if has_target.any() else -1]
    is_absorbed = survey.in_greater_centers(
        router.particles, shells.units * radius_of(fits.inner_shells)
    )
    is_unsupported = (fits.information < _LEAST_INFORMATION) & ~is_absorbed
    if candidates.listed is not None:
        is_shown = candidates.is_wanted & is_inside & ~is_target
        _warn_of_left_out(world, candidates.ids, is_shown, is_absorbed, is_unsupported, reporter)
    kept = is_target | ~(is_absorbed | is_unsupported)
    candidates, haloes, shells, fits = candidates[kept], haloes[kept], shells[kept], fits[kept]
    is_target = is_target[kept]

    is_clump = candidates.is_wanted & ~is_target
    has_row = is_clump & is_inside[kept]
    candidates = candidates.numbered(world, has_row)
    field_host = fitted_host.host if fitted_host else None
    membership = find_membership(router, candidates, haloes, has_row, facts, field_host)
    if isinstance(subject, MeasuredHalo):
        offers = world.allgather((membership[is_target], haloes[is_target], shells[is_target]))
        member, halo, own_shells = map(concatenate, zip(*offers, strict=True))
        if member.is_blended.any():
            reporter.warn(
                "This subhalo cannot be told cleanly from a greater neighbour, as in a merger, "
                "and may be several times too bright or too faint."
            )
        host = replace(subject, sizes=member.sizes)
        asked = plan.named_profile, plan.density_cap
        fitted_host = world.from_root(
            lambda: fit_in_detail(host, halo, own_shells, of_target, facts, *asked)
        )

    added = is_clump * (fits.rates + 2 * haloes.backgrounds * fits.shell_masses.sum(axis=1))
    standing = standing_as_parents(candidates, haloes)
    added_rates = sum_within(world, haloes.centers, haloes.sizes.radii, standing, added, period)
    added_to_host = None
    if fitted_host:
        place = fitted_host.host
        is_within = is_clump & (separations(haloes.centers, place.center, period) < place.radius)
        uncertainty = summed_uncertainty(world, fits, is_within.astype(np.float64))
        added_to_host = AddedRate(float(world.sum(added[is_within].sum())), uncertainty)

    counts = membership.sizes.counts
    everyone = haloes.centers, haloes.sizes.radii, counts, counts * shells.particle_masses
    outsiders = Outsiders(*everyone, is_clump * fits.rates)[~is_inside[kept]]
    candidates, haloes, shells = candidates[has_row], haloes[has_row], shells[has_row]
    fits = fits[has_row]
    modelled = Sphere(fitted_host.host.center, fitted_host.inner_radius) if fitted_host else None
    last_modelled, is_nested = _separate(router, candidates, shells, fits.inner_shells, modelled)
    reasons = find_reasons(haloes, shells, fits, assumptions.damage, facts)
    if intruders is not None:
        within = count_spheres(SphereRouter.of(intruders), haloes.centers, haloes.sizes.radii)
        reasons[within > 0] = Reason.CONTAMINATED
    clumps = Clumps(
        count=int(world.sum(len(haloes))),
        candidates=candidates,
        haloes=haloes,
        membership=membership[has_row],
        shells=shells,
        fits=fits,
        reasons=reasons,
        is_modelled=shells.shells <= last_modelled[:, None],
        is_nested=is_nested,
        damage=populations[-1][1].damage,
        undamaged_share=undamaged_share,
        added_rates=added_rates[has_row],
    )
    return fitted_host, clumps, added_to_host, outsiders


def _warn_of_left_out(
    world: World,
    ids: NDArray[Any],
    is_shown: Flags,
    is_absorbed: Flags,
    is_unsupported: Flags,
    reporter: Reporter,
) -> None:
    reasons = {
        "lie in the unresolved centre of a greater halo, whose rate holds their particles": (
            is_absorbed
        ),
        "have too few particles above their surroundings for a rate of their own": is_unsupported,
    }
    for reason, applies in reasons.items():
        some = ids[is_shown & applies]
        if named := name_objects(world, some, some):
            reporter.warn(f"{named} {reason}. They were left out.")


def _fit(world: World, shells: ShellCounts, populations: list[Population]) -> HaloFits:
    """Fit this rank's haloes, with the work shared among the ranks by its cost. Collective."""
    fits, rows = [fit_haloes(shells[:0], populations[0][1])], []
    for is_member, assumptions in populations:
        rows.append(members := np.flatnonzero(is_member))
        for part in world.batches(len(members), _BATCH):
            some = shells[members[part]]
            delivery = by_cost(world, fit_costs(some))
            fits.append(delivery.reply(fit_haloes(delivery.send(some), assumptions)))
    return HaloFits.concatenate(fits)[np.argsort(np.concatenate(rows))]


def _separate(
    router: SphereRouter,
    candidates: Candidates,
    shells: ShellCounts,
    wanted: Integers,
    host: Sphere | None,
) -> tuple[Integers, Flags]:
    """End each clump's modelled shells halfway to a greater halo, and flag those within one's."""
    world, period = router.particles.world, router.particles.tree.period
    count, units, standing = len(shells), shells.units, candidates.standing
    within, _ = meet(world, candidates.centers, 2 * units * radius_of(wanted), standing, period)
    greater = within[within.others > standing[within.rows]]
    room, is_nested = least_by_row(count, greater.rows, greater.distances), np.zeros(count, bool)
    if host is not None:
        from_host = separations(candidates.centers, host.center, period)
        room, is_nested = np.minimum(room, from_host), from_host < host.radius
    room = np.clip(room / 2 / units, radius_of(wanted - _MOST_SHRINKING), radius_of(wanted + 1))
    last_shells = np.minimum(wanted, bin_above(room) - 1)
    radii = units * radius_of(last_shells)
    is_nested |= lies_in_greater(world, candidates.centers, radii, standing, period)
    return last_shells, is_nested


def summed_uncertainty(world: World, fits: HaloFits, weights: Floats) -> Uncertainty:
    """Return the error and the range of a weighted sum of rates. Collective.

    Sampling noise is each clump's own, and adds in quadrature. The rest of a clump's range is of
    the profiles and the damage, which may err one way for all, and so adds up in full.
    """

    noise = np.minimum(fits.errors / fits.rates, 1)
    independent, common = [math.hypot(*(weights * noise * fits.rates))], []
    for ends in (fits.lows, fits.highs):
        # The two parts are told apart in the logarithm, where a range is nearly symmetric.
        logs = np.maximum(np.abs(np.log(ends / fits.rates)), 1e-9)
        noisy_shares = np.minimum(RANGE_SIGMAS * noise / logs, 1)
        distances = weights * np.abs(ends - fits.rates)
        common.append(distances @ np.sqrt(1 - noisy_shares**2))
        independent.append(math.hypot(*(distances * noisy_shares)))
    by_rank = np.array(world.allgather([*independent, *common]))
    error, *margins = np.hypot.reduce(by_rank[:, :3]).tolist()
    return Uncertainty(error, *np.hypot(by_rank[:, 3:].sum(axis=0), margins).tolist())
