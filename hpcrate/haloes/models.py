"""Models the host and the clumps, and puts the models in place of their central particles."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Sphere
from hpcrate.catalogues.catalogue import Catalogue
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.files.text import counted, format_point
from hpcrate.haloes.clumps import AddedRate, Clumps, CompletionPlan, Outsiders, fit_survey
from hpcrate.haloes.finding.named import middle_of_mass
from hpcrate.haloes.finding.peaks import SecondPeak
from hpcrate.haloes.finding.survey import surroundings, survey_haloes
from hpcrate.haloes.fitting.counting import ShellCounts
from hpcrate.haloes.fitting.damage import DamageModel, is_settled
from hpcrate.haloes.fitting.fit import HaloFits
from hpcrate.haloes.fitting.host_fit import Examined, HostFit, examine_host
from hpcrate.haloes.fitting.status import Reason
from hpcrate.haloes.fitting.virial import OtherMasses
from hpcrate.haloes.measure.host import MeasuredHalo
from hpcrate.haloes.measure.shells import InnerRegion
from hpcrate.kernels.sectors import scale_by_shell, stretch
from hpcrate.maps.shells import direction_count, shell_elements
from hpcrate.maps.tally import Key, Observation, Tally
from hpcrate.maps.view import View
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.parallel.world import World
from hpcrate.snapshots.facts import Facts

_NOTABLE_PEAK = 0.35  # a second peak's central mass, over the host's
_NOTABLE_BLENDS = 0.04
LARGE_SCATTER = 0.25
_BEYOND_R200 = 1.1  # where the densest particle of a subhalo at R200 may lie


@dataclass(frozen=True)
class Haloes:
    """Holds the fitted host and clumps, whose models replace the particles in their centres."""

    host: HostFit | None
    clumps: Clumps | None
    added_to_host: AddedRate | None
    outsiders: Outsiders | None
    has_every_halo: bool  # A search of the particles has missed none.
    # The factor on each local particle's density: 0 where a model stands in for it, and otherwise
    # what undoes the damage there.
    density_factors: Floats

    @property
    def damage(self) -> DamageModel | None:
        if self.host:
            return self.host.assumptions.damage
        return self.clumps.damage if self.clumps else None

    @property
    def undamaged_share(self) -> float:
        """Return the probability that the particles are an exact sample, which never evolved."""
        if self.host:
            return float(self.host.fit.undamaged_shares[0])
        return self.clumps.undamaged_share if self.clumps else 0.0


def model_haloes(
    plan: CompletionPlan,
    facts: Facts,
    field: DensityField,
    host: MeasuredHalo | None,
    examined: Examined | None,
    catalogue: Catalogue | None,
    intruders: ParticleSet | None,
    other_masses: OtherMasses,
    reporter: Reporter,
) -> Haloes:
    """Fit the host and the clumps, as the plan asks, and warn of what is doubtful. Collective."""
    particles, host = field.particles, host if plan.fits_host else None
    fit = clumps = added_to_host = outsiders = None
    if host and not host.is_subhalo:
        with reporter.stage("fit halo"):
            examined = examined or examine_host(
                host, particles, facts, plan.named_profile, plan.density_cap
            )
            _check_single_center(plan, particles, host, examined.second_peak, reporter)
        fit = examined.fit

    if plan.seeks_clumps or (host and host.is_subhalo):
        with reporter.stage("find clumps"):
            within = _surroundings(field, facts, fit)
            survey = survey_haloes(
                particles, facts, within, catalogue, field=field, fit=fit, reporter=reporter
            )
        if field.world.sum(len(survey.haloes)):
            with reporter.stage("fit clumps"):
                fit, found, added_to_host, outsiders = fit_survey(
                    plan, facts, field, survey, fit or host, intruders, other_masses, reporter
                )
            clumps = found if plan.seeks_clumps and found.count else None
        del survey  # to make room for the factors
    if fit:
        _warn_of_fit(fit, reporter)
    if clumps:
        _warn_of_clumps(field.world, clumps, reporter)
    has_every_halo = plan.seeks_clumps and catalogue is None
    factors = _density_factors(particles, fit, clumps)
    haloes = Haloes(fit, clumps, added_to_host, outsiders, has_every_halo, factors)
    _warn_of_softening(haloes, facts, reporter)
    return haloes


def _surroundings(field: DensityField, facts: Facts, fit: HostFit | None) -> Sphere | None:
    space = field.space
    if space.is_everything or space.bounds is None:
        return None
    radius = space.radius or float(np.linalg.norm(space.bounds.size)) / 2
    if fit and space.radius and radius <= fit.host.radius:
        # All that lies in it is its subhalo.
        return Sphere(fit.host.center, _BEYOND_R200 * fit.host.radius)
    return surroundings(field.particles, facts, space.bounds.center, radius)


def _warn_of_softening(haloes: Haloes, facts: Facts, reporter: Reporter) -> None:
    if (damage := haloes.damage) is None or is_settled(haloes.undamaged_share):
        return
    if not damage.softening_is_known:
        reporter.warn(
            "The softening is not stated, and no steady halo's velocities show it. A softened cusp "
            "looks like a core, so the range is wider. --softening gives it."
        )
    elif facts.softening and (found := damage.measured):
        reporter.warn(
            f"The velocities show a softening of {found.low:.2g} to {found.high:.2g} kpc, not the "
            f"{facts.softening:.3g} that is stated and was used. It must be physical, and the "
            "Plummer-equivalent length."
        )


def _check_single_center(
    plan: CompletionPlan,
    particles: ParticleSet,
    host: MeasuredHalo,
    second_peak: SecondPeak | None,
    reporter: Reporter,
) -> None:
    if second_peak is None or second_peak.strength < _NOTABLE_PEAK:
        if (middle := middle_of_mass(particles, host.center, host.dark, host.radius)) is not None:
            offset = float(np.linalg.norm(middle - host.center))
            reporter.warn(
                f"The densest peak lies {offset:.3g} from the middle of the mass around it, "
                f"{format_point(middle)}. If it is a subhalo, the host's fit and the boost are "
                "wrong."
            )
        return
    merging = (
        f"halo at {format_point(host.center)} is merging: a second peak at "
        f"{format_point(second_peak.center)} has {second_peak.strength:.0%} of its central mass"
    )
    if second_peak.is_equal and not plan.host_is_chosen:
        raise HpcrateError(
            f"the {merging}, so it has no single centre to fit; use --clumps auto without "
            "--fit-halo to complete both, or choose one with --center"
        )
    reporter.warn(f"The {merging}. One profile describes such a halo poorly.")


def _warn_of_clumps(world: World, clumps: Clumps, reporter: Reporter) -> None:
    rates, is_blended = clumps.fits.rates, clumps.membership.is_blended
    contaminated = np.count_nonzero(clumps.reasons == Reason.CONTAMINATED)
    sums = world.sum([is_blended.sum(), rates[is_blended].sum(), rates.sum(), contaminated])
    count, blended, whole, contaminated = sums
    if blended > _NOTABLE_BLENDS * whole:
        reporter.warn(
            f"{blended / whole:.0%} of the clumps' rate is from {counted(int(count), 'object')} "
            "that cannot be told cleanly from a greater neighbour, and may be several times too "
            "bright or too faint. clumps.csv marks them as blended."
        )
    if count := int(contaminated):
        reporter.warn(
            f"Heavy particles of a zoom's surroundings lie within {counted(count, 'object')}, "
            "whose rates are unreliable. Their status in clumps.csv is contaminated."
        )


def _warn_of_fit(fit: HostFit, reporter: Reporter) -> None:
    if fit.is_rejected:
        reporter.warn(
            f"The {fit.likeliest.profile.family} profile fits far worse than others (by "
            f"{fit.excess_deviance:.0f} in deviance), so its completed rate is no answer to quote. "
            "Drop --halo-profile."
        )
    if fit.reason is Reason.DIVERGENT:
        cap = f", {fit.density_cap:.2g} Msun / kpc3," if fit.density_cap else ""
        reporter.warn(
            f"The cusp seems as steep as r^-1.5, where the cap on the density{cap} would decide "
            "the rate. The cap is the particle's mass over <sigma v> and 10 Gyr."
        )
    if fit.scatter > LARGE_SCATTER:
        reporter.warn(
            f"The halo's shells stray from every profile by about {fit.scatter:.0%}, so it may be "
            "no relaxed halo, or the centre may be a subhalo's. The range allows for that scatter."
        )


def _density_factors(particles: ParticleSet, host: HostFit | None, clumps: Clumps | None) -> Floats:
    """Return the factor on each local particle's density. Collective."""
    factors = np.ones(len(particles))

    def scale(centers: Floats, radii: Floats, shape_matrices: Floats, by_shell: Floats) -> Floats:
        scale_by_shell(particles.tree, factors, centers, radii, shape_matrices, by_shell)
        return np.zeros(len(centers))

    if host:
        is_outer = host.shells.shells > host.fit.inner_shells[0]
        by_shell = is_outer * _shell_factors(host.shells, host.fit)
        scale(
            host.host.center[None], host.shells.edges[:, -1], host.shells.shape_matrices, by_shell
        )
    if clumps:
        shells, shapes, router = clumps.shells, clumps.shape_matrices, SphereRouter.of(particles)
        by_shell = ~clumps.is_modelled * _shell_factors(shells, clumps.fits)
        radii = shells.edges[:, -1]
        router.combine(
            scale, clumps.haloes.centers, radii, shapes, by_shell, reaches=radii * stretch(shapes)
        )
    return factors


def _shell_factors(shells: ShellCounts, fits: HaloFits) -> Floats:
    """Return the factor on each shell's density. A subhalo's background is not corrected."""
    share = np.clip(1 - shells.background_counts / np.maximum(shells.counts, 1), 0, 1)
    return np.asarray(1 + share * (fits.density_correction - 1))


def add_shells(
    view: View, regions: InnerRegion, amounts: Mapping[Tally, Floats], halo_count: int
) -> None:
    """Add the shells of this rank's haloes to the tallies. All ranks have ``halo_count``."""
    radii, stacked = regions.shell_radii, np.array(list(amounts.values()))
    directions = direction_count(halo_count, radii.shape[1])
    stretchings = np.linalg.inv(regions.shape_matrices).astype(np.float64)
    for elements, shares in shell_elements(
        view.space, regions.centers, radii, stacked, directions, stretchings
    ):
        Tally.add_to_each(view.see(elements), dict(zip(amounts, shares, strict=True)))


def add_host_shells(
    world: World, view: View, region: InnerRegion, amounts: Mapping[Tally, Floats]
) -> None:
    """Add this rank's share of the shells of one halo that all ranks know."""
    is_local = np.arange(region.rates.shape[1]) % world.size == world.rank
    local = {tally: np.where(is_local, by_shell, 0) for tally, by_shell in amounts.items()}
    add_shells(view, region, local, halo_count=1)


def clump_weights(observation: Observation, clumps: Clumps, size: float = 1) -> dict[Key, Floats]:
    """Return each local clump's weight in each sum, as a ball of ``size`` half-light radii."""
    centers = observation.view.space.unwrap(clumps.haloes.centers)
    return observation.weights(centers, UNIT_BALL * (size * clumps.half_light_radii) ** 3)
