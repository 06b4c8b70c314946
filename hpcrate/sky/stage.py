"""The second stage: what one observer sees of an emission. It opens no file."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

from hpcrate.base.reporting import Reporter
from hpcrate.emissions.clumps.table import ClumpSink
from hpcrate.emissions.report import CompletionReport, report_completion
from hpcrate.emissions.signal import Signal, add_up
from hpcrate.emissions.stage import Emission, EmissionPlan
from hpcrate.emissions.terms.galaxies import find_galaxies
from hpcrate.emissions.terms.scene import Scene, sum_elements
from hpcrate.emissions.terms.term import (
    COMPLETED,
    MEASURED,
    Term,
    can_take_riemann_sum,
    tally_particles,
)
from hpcrate.emissions.terms.unresolved import cut_mass
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.elements import Elements, Estimate
from hpcrate.estimators.method import Method
from hpcrate.estimators.value import RANGE_SIGMAS, Value
from hpcrate.haloes.measure.host import MeasuredHalo
from hpcrate.haloes.measure.resolution import Resolution
from hpcrate.maps.tally import Aperture, Observation, Sum
from hpcrate.maps.view import View, galactic_axes
from hpcrate.sky.answer import Answer, advise, check_signal, find_answer, find_resolved_apertures
from hpcrate.sky.contours import Contours, find_contours
from hpcrate.sky.maps import Geometry, find_shot_noise, has_shot_noise
from hpcrate.sky.observer import Observer
from hpcrate.sky.placing import Placed
from hpcrate.sky.sun import Sun, observe_from_each
from hpcrate.snapshots.facts import Facts

# It records the elements of the Riemann sum as they pass, since they are too many to hold.
CellSink = Callable[[DensityField, Estimate, Method], Iterable[Elements]]


@dataclass(frozen=True)
class Sky:
    """All that one observer has seen. It holds no particle; the files and terminal format it."""

    plan: EmissionPlan
    observer: Observer
    facts: Facts
    view: View
    mass: float  # of all the particles in use
    ranks: int
    estimator_details: dict[str, Any]
    excised_side: float | None
    signal: Signal
    answer: Answer
    resolved_apertures: set[Aperture]
    host: MeasuredHalo | None
    completion: CompletionReport | None
    sun: Sun | None
    geometry: Geometry | None  # of the maps, whose images are in rank 0's signal
    resolution: Resolution | None
    comparison: list[dict[str, Any]] | None
    advice: list[str]
    cut_mass: float | None  # below which a model stands in for the subhaloes
    shot_noise: dict[str, Any] | None  # of the answer's all-sky map
    contours: list[Contours]  # as each observer sees them

    def boost(self, rate: Sum = Sum.RATE) -> Value | None:
        """Return the answer's boost: over a smooth halo that was added, or over the host."""
        if boost := self.signal.boost(rate):
            if boost.error is None:
                return Value(boost.value, None, None, None)
            margin = RANGE_SIGMAS * boost.error
            return Value(boost.value, boost.error, boost.value - margin, boost.value + margin)
        if self.completion is None or rate != Sum.RATE or self.signal.quoted_name == MEASURED:
            return None
        return self.completion.extrapolated_boost or self.completion.boost

    @property
    def rate_unit(self) -> str:
        return "Msun2 / kpc3" if self.facts.has_units else "file units"


def observe(
    emission: Emission,
    observer: Observer,
    placed: Placed,
    reporter: Reporter,
    cells: CellSink | None = None,
    clumps: ClumpSink | None = None,
) -> Sky:
    """Measure every term. Only rank 0's sky has the maps. Collective."""
    plan, facts, particles = emission.plan, emission.facts, emission.field.particles
    view, pixels, is_inside = placed.views[0], placed.pixels, observer.options.is_inside
    terms = plan.terms(observer.makes_maps)
    scene = _set_scene(emission, observer, placed, terms, cells, reporter)
    signal = _measure_terms(scene, terms, plan.totals, placed)
    completion, resolution = None, emission.resolution
    if plan.completion:
        axes = galactic_axes(observer.sky_position) if is_inside else None
        completion = report_completion(emission, scene, signal, placed.views, axes, clumps)
        resolution = resolution and replace(resolution, completion=_most_added(signal))
    cut = cut_mass(scene) if plan.extrapolation and plan.extrapolation.subhaloes else None
    shot_noise = find_shot_noise(scene, signal)
    observation, estimator_details = scene.observation, scene.estimate.details
    element_angles = scene.riemann_sum.tally.element_angles(particles.world)
    remarks = [words for term in signal.models if (words := term.in_words(scene))]
    del scene  # The contours need its memory.

    geometry = None
    if pixels:
        geometry = Geometry(view, pixels, observer.sky_position, facts.has_units)
    check_signal(signal, plan, view, is_inside, reporter)
    return Sky(
        plan=plan,
        observer=observer,
        facts=facts,
        view=view,
        mass=particles.snapshot_mass,
        ranks=particles.world.size,
        estimator_details=estimator_details,
        excised_side=observation.excised_side,
        signal=signal,
        answer=find_answer(plan, facts, signal, completion, resolution, remarks),
        resolved_apertures=find_resolved_apertures(observation, element_angles, facts, completion),
        host=completion.host.host if completion and completion.host else emission.centering.host,
        completion=completion,
        sun=placed.sun,
        geometry=geometry,
        resolution=resolution,
        comparison=emission.comparison,
        advice=advise(plan, observer, facts, emission.outline),
        cut_mass=cut,
        shot_noise=shot_noise,
        contours=_find_contours(emission, observer.apertures, placed.views, reporter),
    )


def _set_scene(
    emission: Emission,
    observer: Observer,
    placed: Placed,
    terms: list[Term],
    cells: CellSink | None,
    reporter: Reporter,
) -> Scene:
    """Take the estimator's sum, and tally the terms."""
    plan, choice, completion = emission.plan, emission.estimator, emission.completion
    field, view, pixels = placed.field, placed.views[0], placed.pixels
    excised_side = observer.plane_length("excise", view)
    observation = Observation(view, excised_side, pixels, observer.apertures, field.world.is_root)
    estimate = choice.estimate(field, reporter)
    if cells:
        estimate = replace(estimate, chunks=cells(field, estimate, choice.method))
    is_read_again = len(placed.views) > 1 or has_shot_noise(plan.method, pixels)
    riemann_sum = sum_elements(
        field,
        choice.method,
        estimate,
        observation,
        reporter,
        is_plain=choice.is_plain,
        keeps_rates=is_read_again or any(term.needs_particle_rates for term in terms),
        joins_shared_pass=can_take_riemann_sum(choice, terms, view),
    )
    scene = Scene(
        field,
        choice.method,
        estimate,
        riemann_sum,
        observation,
        reporter,
        emission.facts,
        completion,
        prepared={},
        emission_tallies={},
        mass_tallies={},
        maps_mass=observer.options.lifetime is not None,
    )
    if plan.extrapolation:
        center, is_inside = view.space.center, observer.options.is_inside
        place = center + view.observer if is_inside and view.observer is not None else None
        galaxies = find_galaxies(
            field.particles, emission.facts, completion, center, place, emission.other_masses
        )
        scene = replace(scene, galaxies=galaxies)
    with reporter.stage("other terms") if len(terms) > 1 or observer.exists else nullcontext():
        scene = replace(scene, prepared={term.name: term.prepare(scene) for term in terms})
    return tally_particles(scene, terms)


def _measure_terms(scene: Scene, terms: list[Term], totals: list[str], placed: Placed) -> Signal:
    measured = {}
    for term in terms:
        decay = term.decay(scene) if scene.view.distance is not None else None
        measured[term] = replace(term.measure(scene), decay=decay)
    if placed.sun:
        measured = observe_from_each(scene, measured, placed.views)
    if (rescaling := scene.view.rescaling) != 1:
        for term in (term for term in measured if term.follows_mass):
            measured[term] = measured[term].with_j_scaled(1 / rescaling)
    host = scene.completion.host if scene.completion else None
    signal = add_up(measured, totals)
    if (host and not host.is_quotable) or signal.completion_falls_short:
        signal = replace(signal, quoted_name=MEASURED)
    if placed.sun and placed.sun.rescaling_error:  # J goes as the square of the density.
        signal = signal.with_j_uncertain(2 * placed.sun.rescaling_error)
    return signal


def _find_contours(
    emission: Emission, apertures: Sequence[Aperture], views: list[View], reporter: Reporter
) -> list[Contours]:
    """Return each view's contours. Those of a smooth halo that is added would only be circles."""
    if emission.plan.halo or not apertures:
        return [{} for _ in views]
    particles, sizes = emission.field.particles, (emission.facts.softening, emission.centering.size)
    with reporter.stage("contours"):
        return find_contours(particles, views, apertures, *sizes, emission.isodensities)


def _most_added(signal: Signal) -> float:
    """Return the share by which the completed rate, or its range, exceeds the measured one."""
    measured, completed = (
        x.estimate(Sum.RATE) for x in (signal.particles, signal.totals[COMPLETED])
    )
    by_ranges = completed.high / measured.high if completed.high and measured.high else 0
    return max(completed.value / measured.value, by_ranges) - 1
