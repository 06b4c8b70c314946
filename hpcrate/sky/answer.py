"""The one answer of a run: its most complete total, what that includes, and how far it holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hpcrate.base.errors import beyond_float64
from hpcrate.base.reporting import Reporter
from hpcrate.emissions.report import CompletionReport
from hpcrate.emissions.signal import Signal
from hpcrate.emissions.stage import EmissionPlan
from hpcrate.emissions.terms.term import COMPLETED, MEASURED
from hpcrate.files.text import counted, listed
from hpcrate.haloes.fitting.damage import is_settled
from hpcrate.haloes.fitting.status import MARGINAL, RESOLVED, UNDERRESOLVED
from hpcrate.haloes.measure.host import Outline
from hpcrate.haloes.measure.resolution import SOFTENINGS, Resolution
from hpcrate.maps.tally import Aperture, Observation, Sum
from hpcrate.maps.view import View
from hpcrate.sky.observer import Observer, differ
from hpcrate.snapshots.facts import Facts

_FINE_ENOUGH = 0.5  # the radius of what emits in an aperture, over the aperture's
_NOTABLE, _MOSTLY = 0.1, 0.5  # shares of the answer
_NOTABLE_SHORTFALL = 0.15  # of the completed rate, below the measured one
# How far J may be from Γ/D² before the source cannot be where the user thinks.
_LARGEST_DEPTH_EFFECT = 1.5
_USUAL_TERMS = {"particles", "cross", "halo"}


@dataclass(frozen=True)
class Answer:
    """How to read ``Signal.quoted``, which has the numbers."""

    is_lower_bound: bool | None  # None if that was not tested
    status: str | None  # of a completed total: resolved, marginal or underresolved
    at_least: float | None  # the particles' own rate, where that is a floor
    includes: str
    verdict: str  # one sentence on how far to trust it
    model_share: float | None  # of J, or else of the rate, from what lies below the resolution


def find_answer(
    plan: EmissionPlan,
    facts: Facts,
    signal: Signal,
    completion: CompletionReport | None,
    resolution: Resolution | None,
    remarks: Sequence[str],  # on the models below the resolution
) -> Answer:
    is_lower_bound: bool | None
    status = None
    if completion:
        bound = _why_only_a_bound(signal, completion, resolution)
        status, verdict = (
            (UNDERRESOLVED, bound) if bound else _completed_verdict(signal, completion)
        )
        is_lower_bound = bound is not None
    else:
        is_lower_bound = not resolution.converged if resolution else None
        verdict = _measured_verdict(plan, signal, resolution)
    if plan.method.lacks_memory:
        is_lower_bound, status = True, status and UNDERRESOLVED
        verdict = (
            "This is only a lower bound: there is thin structure, and the sheet estimator, which "
            "resolves it, does not fit the memory."
        )
    is_floor = not completion.is_undamaged if completion else is_lower_bound
    model_share = _model_share(signal)
    if model_share is not None:
        verdict = _extrapolated_verdict(model_share, verdict)
        status = UNDERRESOLVED if is_lower_bound or status == UNDERRESOLVED else MARGINAL
        is_lower_bound = False  # A model may be too bright.
    return Answer(
        is_lower_bound=is_lower_bound,
        status=status,
        at_least=signal.particles.rate.value if is_floor else None,
        includes=_includes(
            plan, facts, signal, None if signal.quoted_name == MEASURED else completion, remarks
        ),
        verdict=verdict,
        model_share=model_share,
    )


def find_resolved_apertures(
    observation: Observation,
    element_angles: Sequence[float],
    facts: Facts,
    completion: CompletionReport | None,
) -> set[Aperture]:
    """Return those that reach past the convergence radius, and are wider than what emits there."""
    least_radius = SOFTENINGS * (facts.softening or 0)
    if completion and completion.host:
        least_radius = completion.host.convergence_radius
    resolved = set()
    for aperture, element_angle in zip(observation.apertures, element_angles, strict=True):
        reach = (observation.view.distance or 0) * math.sin(math.radians(aperture.degrees))
        is_wide = aperture.degrees >= 90 or reach >= least_radius
        if is_wide and element_angle <= _FINE_ENOUGH * aperture.degrees:
            resolved.add(aperture)
    return resolved


def check_signal(
    signal: Signal, plan: EmissionPlan, view: View, is_inside: bool, reporter: Reporter
) -> None:
    """Warn of a result that is exact, but may answer another question than the user's."""
    measured, quoted = signal.particles, signal.quoted
    # Options that are each within their range may together leave that of float64.
    if not all(
        1e-280 < x.value < 1e280 for x in (measured.rate, quoted.rate, quoted.j_factor) if x
    ):
        raise beyond_float64()
    if view.distance and measured.j_factor and not is_inside:
        effective = math.sqrt(measured.rate.value / measured.j_factor.value * view.j_unit)
        if differ(effective, view.distance, math.sqrt(_LARGEST_DEPTH_EFFECT)):
            reporter.warn(
                f"The emission comes from about {effective:.4g} kpc away, not {view.distance:g}: "
                "--distance is measured to the centre. If the source should be there, set "
                "--center; if it is one halo of many, --radius too."
            )
    if COMPLETED in signal.totals and signal.quoted_name != MEASURED:
        # Smoothing only lowers a rate, so a model should not fall short of the particles.
        completed, rate = signal.totals[COMPLETED].rate.value, measured.rate
        if rate.value - completed > max(rate.error or 0, _NOTABLE_SHORTFALL * completed):
            reporter.warn(
                f"The completed rate is only {completed / rate.value:.2f} of the measured one. The "
                "cusp may be steeper than the fit, and the truth above the range."
            )
    # In such cold objects, p- and d-wave annihilation is negligible.
    if plan.extrapolation and set(plan.dependences) - {"p-wave", "d-wave"}:
        reporter.warn(
            "The models below the resolution are for s-wave annihilation, and are not in the rates "
            "that depend on velocity. A Sommerfeld enhancement is far greater in such cold objects."
        )


def advise(plan: EmissionPlan, observer: Observer, facts: Facts, outline: Outline) -> list[str]:
    """Return what the run did not give, and how to get it."""
    advice, completion = [], plan.completion
    if not observer.exists:
        advice.append("J and flux need an observer: add --distance, --sun or --observer.")
    if not (plan.halo or completion or outline.has_haloes or facts.is_cosmological):
        advice.append(
            "If the particles orbit a host that the snapshot leaves out, --halo-density and "
            "--halo-radius give the boost over it."
        )
    return advice


def _includes(
    plan: EmissionPlan,
    facts: Facts,
    signal: Signal,
    completion: CompletionReport | None,
    remarks: Sequence[str],
) -> str:
    parts = ["the particles" if completion else "the particles as simulated"]
    if plan.halo:
        parts += ["the smooth halo", "their cross term"]
    if completion and completion.host:
        whose = "subhalo" if completion.host.host.is_subhalo else "host"
        parts.append(f"the {whose}'s fitted centre")
    if completion and completion.clump_count:
        parts.append(f"the fitted centres of {counted(completion.clump_count, 'clump')}")
    parts += [term.title.lower() for term in signal.measured_terms if term.name not in _USUAL_TERMS]
    models = plan.extrapolation if signal.quoted_name != MEASURED else None
    clauses = [listed(parts), *([*models.in_words, *remarks] if models else [])]
    if completion and completion.clump_count is None:
        clauses.append("subhaloes only as simulated")
    elif completion and not (models and models.subhaloes):
        clauses.append("no subhaloes below the resolution")
    elif completion and not completion.host:
        clauses.append("no field haloes below the resolution")
    if facts.is_cosmological and not facts.has_baryons:
        clauses.append("particles that carry the baryons' mass too, as simulated")
    return "; ".join(clauses)


def _model_share(signal: Signal) -> float | None:
    if not signal.models or signal.quoted_name == MEASURED:
        return None
    key = Sum.J_FACTOR if signal.quoted.j_factor else Sum.RATE
    modelled = sum(measured.mean_estimate(key).value for measured in signal.models.values())
    return modelled / signal.quoted.mean_estimate(key).value


def _extrapolated_verdict(model_share: float, of_the_rest: str) -> str:
    share = f"{model_share:.0%}" if 0.01 < model_share < 0.99 else f"{100 * model_share:.3g}%"
    return (
        f"{share} of this is from a model, which no range covers: published models differ by a "
        f"factor of 10 or more. As for the rest, {of_the_rest[0].lower()}{of_the_rest[1:]}"
    )


def _why_only_a_bound(
    signal: Signal, completion: CompletionReport, resolution: Resolution | None
) -> str | None:
    host = completion.host
    if host and not host.is_quotable:
        fault = "the particles reject" if host.is_rejected else "the cap on the density decides"
        return (
            f"This is only a lower bound, with nothing completed, because {fault} the named "
            "profile; drop --halo-profile."
        )
    if signal.completion_falls_short:
        return (
            "This is only a lower bound, with nothing completed: the fits miss most of the "
            "particles' own rate, as they do where two dense peaks share one halo."
        )
    if host and is_settled(host.fit.divergent_shares[0]):
        return (
            "This is only a lower bound: the cusp is so steep that only the cap on the density "
            "bounds the rate."
        )
    has_converged = resolution and resolution.converged
    if (share := completion.uncompleted_share) > _NOTABLE and not has_converged:
        return (
            f"This is only a lower bound: {share:.0%} of it is from beyond the haloes that were "
            "completed, and is as simulated; --clumps auto completes them all."
        )
    return None


def _completed_verdict(signal: Signal, completion: CompletionReport) -> tuple[str, str]:
    host, completed = completion.host, signal.totals[COMPLETED]
    key = Sum.J_FACTOR if completed.j_factor and completed.j_factor.value else Sum.RATE
    clump_share = completion.of_clumps.get(key, 0) / completed.sums[key].value
    if (
        host
        and (status := host.reason.status) != RESOLVED
        and (status == UNDERRESOLVED or clump_share < _MOSTLY)
    ):
        return status, f"The halo is {status}, so quote the range: {host.reason.explanation}."
    if (share := clump_share * completion.underresolved_share) > _MOSTLY:
        return UNDERRESOLVED, (
            f"Quote the range: {min(share, 1):.0%} of this is from underresolved haloes, which "
            "clumps.csv marks."
        )
    if host and clump_share < _MOSTLY:
        verdict = f"The halo is resolved, to within the range: {host.reason.explanation}"
        if clump_share > _NOTABLE:
            verdict += f". Its clumps, {clump_share:.0%} of this, rest more on the fit"
        return RESOLVED, f"{verdict}."
    return MARGINAL, "Most of this is from the haloes of clumps.csv, so quote the range."


def _measured_verdict(plan: EmissionPlan, signal: Signal, resolution: Resolution | None) -> str:
    if resolution is None:
        reason = "the particles are too few" if plan.checks_convergence else "of --no-check"
        return f"This may be only a lower bound: convergence was not tested, because {reason}."
    if resolution.converged:
        untested = ""
        if resolution.softening is None:
            untested = ", which without --softening cannot tell a softened cusp from a core"
        return f"The rate has converged by every test{untested}; the range is sampling noise."
    reason = resolution.shortfall
    if resolution.scales.gains_by_sheet and not plan.method.is_auto:
        reason = f"the {plan.method.estimator.name} estimator blurs thin structure"
    if plan.halo:
        share = signal.particles.rate.value / signal.quoted.rate.value
        return (
            f"The particles' own part, {100 * share:.2g}% of this, is only a lower bound, because "
            f"{reason}."
        )
    return f"This is only a lower bound, because {reason}."
