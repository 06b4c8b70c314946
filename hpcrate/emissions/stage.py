"""The first stage: all that shines, whoever looks."""

import dataclasses
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Space
from hpcrate.catalogues.catalogue import Catalogue
from hpcrate.emissions.centering import Centering
from hpcrate.emissions.clumps.foreground import Isodensities
from hpcrate.emissions.clumps.stars import stellar_masses
from hpcrate.emissions.options import EmissionSettings
from hpcrate.emissions.signal import completed_name, is_shown
from hpcrate.emissions.terms import choose_terms
from hpcrate.emissions.terms.term import COMPLETED, EXTRAPOLATED, MEASURED, Term
from hpcrate.emissions.terms.velocity import name_of
from hpcrate.emissions.user_weights import OwnDependence
from hpcrate.estimators.auto import EstimatorChoice
from hpcrate.estimators.convergence import compare
from hpcrate.estimators.density_field import DensityField, find_region
from hpcrate.estimators.method import Method
from hpcrate.haloes.clumps import CompletionPlan
from hpcrate.haloes.fitting.profile_grid import NamedProfile
from hpcrate.haloes.measure.host import Outline, left_out_types
from hpcrate.haloes.measure.resolution import Resolution
from hpcrate.haloes.models import Haloes, model_haloes
from hpcrate.parallel.particles import ParticleSet
from hpcrate.physics.halo import Halo, check_slope
from hpcrate.physics.subhalo_models import (
    USUAL_MASS,
    USUAL_MINIMUM_MASS,
    Extrapolation,
    SubhaloModel,
)
from hpcrate.physics.velocities import DEPENDENCES, P_WAVE
from hpcrate.snapshots.facts import Facts
from hpcrate.snapshots.source import Source


@dataclass(frozen=True)
class EmissionPlan:
    """The argument of this stage: its options, as the objects that the science takes."""

    method: Method
    halo: Halo | None  # a smooth one that the snapshot leaves out
    completion: CompletionPlan | None
    extrapolation: Extrapolation | None
    dependences: tuple[str, ...]  # of the cross-section on velocity
    own_dependences: dict[str, OwnDependence]  # those of them that the user has defined
    saturation: float
    parts: tuple[str, ...]  # of the particles, whose weights those carry
    checks_convergence: bool
    compares_estimators: bool
    center_is_given: bool
    region_is_given: bool
    is_aimed: bool  # Otherwise the centre is a default, which may miss the source.

    @classmethod
    def of(cls, settings: EmissionSettings) -> "EmissionPlan":
        return cls(
            method=settings.method(),
            halo=_smooth_halo(settings),
            completion=plan_completion(settings),
            extrapolation=_extrapolation(settings),
            dependences=tuple(map(name_of, settings.velocity_dependence or ())),
            own_dependences={x.name: x for x in settings.own_dependences},
            saturation=settings.saturation or 0,
            parts=tuple(settings.named_parts),
            checks_convergence=not settings.no_check,
            compares_estimators=settings.compare,
            center_is_given=bool(settings.center),
            region_is_given=bool(settings.region or settings.radius),
            is_aimed=bool(settings.center or settings.finds_center or settings.region),
        )

    @property
    def speed_tables(self) -> dict[str, Floats]:
        return {name: x for own in self.own_dependences.values() for name, x in own.tables.items()}

    @property
    def totals(self) -> list[str]:
        is_asked = {MEASURED: True, COMPLETED: self.completion, EXTRAPOLATED: self.extrapolation}
        return [name for name, asked in is_asked.items() if asked]

    def terms(self, makes_maps: bool) -> list[Term]:
        return choose_terms(self, makes_maps)

    def map_names(self, makes_maps: bool) -> list[str]:
        completed = map(completed_name, self.dependences if self.completion else ())
        shown = (term.name for term in self.terms(makes_maps) if is_shown(term))
        return [*self.totals, *shown, *completed, *self.parts]

    def density_field(
        self, particles: ParticleSet, space: Space, reporter: Reporter
    ) -> DensityField:
        """Search for each particle's neighbours. Collective."""
        # In fitted centres a user's weights follow ⟨v²⟩, so they need the p-wave mean too.
        laws = (DEPENDENCES.get(name, DEPENDENCES[P_WAVE]) for name in self.dependences)
        means = tuple(dict.fromkeys(law.mean for law in laws))
        return self.method.density_field(
            particles, space, reporter, means, self.saturation, self.speed_tables
        )


@dataclass(frozen=True)
class Emission:
    """The particles with their densities and their centre, and what ``emit`` adds to them."""

    plan: EmissionPlan  # with what the particles have chosen
    source: Source
    facts: Facts
    field: DensityField
    outline: Outline
    centering: Centering
    catalogue: Catalogue | None
    intruders: ParticleSet | None  # the heavy particles of a zoom, if clumps are sought
    # From ``emit``, which is slow, and so waits until the observer has been checked:
    estimator: EstimatorChoice
    completion: Haloes | None = None
    resolution: Resolution | None = None
    comparison: list[dict[str, Any]] | None = None
    stellar_masses: Floats | None = None  # of this rank's clumps, if the snapshot has stars
    warnings: tuple[str, ...] = ()
    # The shapes that observers have fitted so far.
    isodensities: Isodensities = dataclasses.field(default_factory=dict)

    def other_masses(self, centers: Floats, radii: Floats) -> Floats:
        """Return the mass of the types left out, within the radii of this rank's few centres."""
        particles, world = self.field.particles, self.field.world
        first, _ = world.offset_and_total(len(centers))
        all_centers, reaches = world.concatenate(centers), world.concatenate(radii[:, -1])
        masses = np.zeros(radii.shape)
        for _, of_type in left_out_types(particles, self.source) if len(all_centers) else ():
            profiles = of_type.profiles(all_centers, reaches)[first:]
            for row, profile in enumerate(profiles[: len(centers)]):
                masses[row] += np.interp(radii[row], profile.radii, profile.masses)
        return masses


def emit(emission: Emission, sheet_fits: bool, reporter: Reporter) -> Emission:
    """Choose the estimator, test its convergence, and model the haloes. Collective."""
    plan, field, facts = emission.plan, emission.field, emission.facts
    estimator = EstimatorChoice.make(field, plan.method, reporter, sheet_fits)
    completion = resolution = comparison = stars = None
    # The checks come first, since they need the memory that the haloes will hold.
    if plan.checks_convergence:
        with reporter.stage("resolution"):
            resolution = Resolution.check(field, estimator, facts.softening)
    if plan.compares_estimators:
        comparison = compare(field.particles, field.space, estimator.method, reporter)
    if plan.completion:
        completion = model_haloes(
            plan.completion,
            facts,
            field,
            emission.centering.host,
            emission.centering.examined,
            emission.catalogue,
            emission.intruders,
            emission.other_masses,
            reporter,
        )
        if completion.clumps:
            stars = stellar_masses(field.world, emission.source, completion.clumps)
    return replace(
        emission,
        plan=replace(plan, method=estimator.method),
        estimator=estimator,
        completion=completion,
        resolution=resolution,
        comparison=comparison,
        stellar_masses=stars,
        warnings=tuple(reporter.warnings),
    )


def within_region(field: DensityField, space: Space) -> DensityField:
    if space is field.space:
        return field
    return replace(field, space=space, inside=find_region(field.particles, space))


def plan_completion(settings: EmissionSettings) -> CompletionPlan | None:
    """Return what to complete; or all that the particles may yet choose, if they are to."""
    if not (settings.completes or settings.leaves_choice):
        return None
    return CompletionPlan(
        fits_host=settings.fit_halo or settings.leaves_choice,
        seeks_clumps=settings.clumps is not None or settings.leaves_choice,
        host_is_chosen=settings.group is not None or not settings.finds_center,
        named_profile=_named_profile(settings),
        density_cap=settings.density_cap,
    )


def _smooth_halo(settings: EmissionSettings) -> Halo | None:
    if settings.halo_density is None or settings.halo_radius is None:
        return None
    return Halo(
        settings.halo_density,
        settings.halo_radius,
        core=settings.halo_core or 0,
        profile=settings.halo_profile or "nfw",
        slope=settings.halo_slope,
    )


def _extrapolation(settings: EmissionSettings) -> Extrapolation | None:
    if not (settings.unresolved or settings.prompt_cusps):
        return None
    subhaloes = None
    if settings.unresolved:
        subhaloes = SubhaloModel(settings.unresolved, settings.minimum_mass or USUAL_MINIMUM_MASS)
    return Extrapolation(subhaloes, settings.prompt_cusps, settings.wimp_mass or USUAL_MASS)


def _named_profile(settings: EmissionSettings) -> NamedProfile | None:
    if settings.halo_profile is None:
        return None
    check_slope(settings.halo_profile, settings.halo_slope)
    return NamedProfile(settings.halo_profile, settings.halo_slope)
