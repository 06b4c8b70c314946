"""What a run prints by default: the one answer, and a line for each thing that was asked for."""

import math
import textwrap
from collections.abc import Iterator
from functools import partial
from typing import Any

from hpcrate.emissions.terms.measurement import Measurement
from hpcrate.emissions.terms.term import MEASURED
from hpcrate.estimators.value import RANGE_SIGMAS, Value
from hpcrate.files.text import format_range, format_table
from hpcrate.gamma.answer_map import PLANE_DEGREES
from hpcrate.gamma.stage import Detection, Gamma
from hpcrate.maps.tally import Aperture, Key, Sum
from hpcrate.results.halo_summary import J_UNIT_NAME
from hpcrate.sky.contours import Contour, shapes_around_circle
from hpcrate.sky.stage import Sky

WIDTH = 100
_LABEL_WIDTH = 13
_NEARLY_ALL = 0.99

Row = tuple[str, str]


def format_answer(sky: Sky, gamma: Gamma | None) -> str:
    answer = sky.answer
    rows = [
        *_halo(sky),
        *_totals(sky),
        *_asked_for(sky),
        *(_photons(sky, gamma) if gamma else ()),
        *_damage(sky),
        *_estimator(sky),
        ("includes", answer.includes),
    ]
    lines = [*(labelled(label, text) for label, text in rows), "", fill(answer.verdict)]
    if sky.comparison:
        lines += ["", _comparison(sky.comparison, sky.signal.particles.rate.value)]
    return "\n".join(lines)


def labelled(label: str, text: str) -> str:
    first, others = f"{label} ".ljust(_LABEL_WIDTH), " " * _LABEL_WIDTH
    return fill(text, initial_indent=first, subsequent_indent=others)


def fill(paragraph: str, **indents: Any) -> str:
    return textwrap.fill(paragraph, WIDTH, break_on_hyphens=False, **indents)


def _with_range(estimate: Value, unit: str = "") -> str:
    return format_range(estimate.value, estimate.low, estimate.high, unit)


def _quote(sky: Sky, key: Key, unit: str, note: str = "", factor: float = 1) -> str:
    """Return one sum of the answer. No range covers a model, so it goes with the rest alone."""
    signal = sky.signal
    whole = signal.quoted.mean_estimate(key).scaled(factor)
    if sky.answer.model_share is None:
        return _with_range(whole, unit) + note
    rest = _with_range(signal.without_models.mean_estimate(key).scaled(factor))
    value = f"{whole.value:#.3g}".rstrip(".")
    return f"{value} {unit}".rstrip() + f"{note}; the simulated part is {rest}"


def _quote_decay(sky: Sky, unit: str, note: str, factor: float) -> str:
    decay = sky.signal.decay
    assert decay is not None
    return f"{factor * decay.within[-1]:.3g} {unit}".rstrip() + note


def _position_count(sky: Sky) -> int:
    return len(sky.sun.offsets) if sky.sun else 1


def _chosen_apertures(sky: Sky) -> tuple[Aperture, ...]:
    return sky.observer.apertures if sky.observer.options.aperture else ()


def _headline(sky: Sky) -> tuple[Sum, str]:
    """Return the sum that a line quotes, with its unit: J or, without an observer, the rate."""
    return (Sum.J_FACTOR, J_UNIT_NAME) if sky.observer.exists else (Sum.RATE, sky.rate_unit)


def _halo(sky: Sky) -> Iterator[Row]:
    if (host := sky.host) is None or host.vmax is None:
        return
    speed = f"Vmax {host.vmax:.4g} km/s at {host.rmax:.3g} kpc"
    if host.m200:
        yield "halo", f"M200 {host.m200:.4g} Msun, R200 {host.radius:.4g} kpc, {speed}"
    else:
        reason = "it has no R200" if host.is_subhalo else "the particles show no R200"
        yield (
            "sub" * host.is_subhalo + "halo",
            f"{speed}; {reason}, and it ends at {host.radius:.3g} kpc",
        )


def _estimator(sky: Sky) -> Iterator[Row]:
    """Say what ``auto`` chose, unless that is the plain count in spheres."""
    method, chosen = sky.plan.method, []
    if method.is_auto and method.estimator.name == "sheet":
        chosen.append("sheet, for thin structure")
    if share := sky.estimator_details.get("even_share"):
        chosen.append(f"a hollow kernel for the evenly spaced {share:.0%} of the emission")
    if chosen:
        yield "estimator", "; ".join(chosen)


def _totals(sky: Sky) -> Iterator[Row]:
    completion = sky.completion
    if sky.observer.exists:
        positions = _position_count(sky)
        mean = f", the mean of {positions} positions" if positions > 1 else ""
        yield "J-factor", _quote(sky, Sum.J_FACTOR, J_UNIT_NAME, mean)
    yield "rate", _quote(sky, Sum.RATE, sky.rate_unit)
    if completion and completion.host and completion.host.host.is_subhalo:
        own = completion.of_host
        j_factor = f"J {own[Sum.J_FACTOR]:.3g} and " if Sum.J_FACTOR in own else ""
        yield (
            "its own",
            f"{j_factor}rate {own[Sum.RATE]:.3g}; the rest is from all else in the region",
        )
    if sky.sun and (rescaling := sky.sun.rescaling) != 1:
        models = f" and the models' by {rescaling:.3g}" if sky.signal.models else ""
        text = f"J by {rescaling**2:.3g}{models}, for --local-density; the rate is not rescaled"
        yield "rescaled", text
    if sky.signal.baseline and (boost := sky.boost()):
        yield "boost", f"{_with_range(boost)} over the smooth halo"
    has_clumps = (
        completion
        and (completion.clump_count or sky.signal.models)
        and sky.signal.quoted_name != MEASURED
    )
    if completion and has_clumps and (by_clumps := completion.boost):
        over, r200 = "over the smooth host", sky.host and sky.host.r200
        if r200 and sky.view.space.radius not in (None, r200):
            over += ", within R200"
        if with_models := completion.extrapolated_boost:
            text = f"{with_models.value:.3g} {over}"
            yield "boost", f"{text}; the simulated part is {_with_range(by_clumps)}"
        elif by_clumps.value:
            yield "boost", f"{_with_range(by_clumps)} {over}"


def _damage(sky: Sky) -> Iterator[Row]:
    """Say what the particles showed of their damage, where the file did not."""
    if (completion := sky.completion) is None:
        return
    if completion.is_undamaged:
        yield "damage", "none: the centres are those of an exact sample, which never evolved"
    elif (found := completion.softening) and not sky.facts.softening:
        yield (
            "softening",
            f"{format_range(found.value, found.low, found.high, 'kpc')}, from the velocities",
        )


def _asked_for(sky: Sky) -> Iterator[Row]:
    is_fitted = sky.completion and sky.signal.quoted_name != MEASURED
    for aperture in _chosen_apertures(sky):
        text = _quote(sky, aperture, J_UNIT_NAME)
        if aperture not in sky.resolved_apertures:
            text += ", from the fit alone" if is_fitted else ", but unresolved"
        yield f"J(<{aperture.degrees:g} deg)", text
        if contour := sky.contours[0].get(aperture):
            yield "  contour", _shape(sky, aperture, contour)
        elif sky.host or sky.sun:
            yield "  contour", "none: the particles there are too few, too even, or on no ellipsoid"
    if sky.excised_side is not None:
        key = Sum.EXCISED_J_FACTOR if sky.observer.exists else Sum.EXCISED_RATE
        unit = _headline(sky)[1]
        yield "excised", _quote(sky, key, unit, f" without a central square of {_side(sky)}")
    yield from _weighted_rows(sky)


def _photons(sky: Sky, gamma: Gamma) -> Iterator[Row]:
    photons = gamma.photons
    note = f" above 1 GeV, model {photons.model}"
    quote = partial(_quote_decay, sky) if photons.lifetime else partial(_quote, sky, Sum.J_FACTOR)
    if photons.lifetime:
        first = ", from the first position" if _position_count(sky) > 1 else ""
        yield "D-factor", quote("GeV / cm2", first, 1)
    yield "flux", quote("1 / (cm2 s)", note, photons.flux_per_factor)
    if neutrinos := photons.spectrum.neutrinos:
        yield "messenger", neutrinos.description
    if exposure := photons.exposure:
        note = f" in {exposure.description}, model {photons.model}"
        yield "photons", quote("", note, exposure.counts_per_factor)
        if gamma.detection:
            yield "forecast", _format_forecast(gamma.detection, _position_count(sky))
        elif not sky.observer.makes_maps:
            yield "forecast", "none, since it needs maps: drop --no-maps"


def _side(sky: Sky) -> str:
    side, distance = sky.excised_side or 0, sky.view.distance
    if distance is None:
        return f"{side:.3g}" + " kpc" * sky.facts.has_units
    return f"{math.degrees(2 * math.atan(side / 2 / distance)):.3g} deg, or {side:.3g} kpc"


def _shape(sky: Sky, aperture: Aperture, contour: Contour) -> str:
    ratio, tilt = contour.axis_ratio, contour.tilt
    stretch, turn = RANGE_SIGMAS * contour.axis_ratio_error, RANGE_SIGMAS * contour.tilt_error
    flattest, roundest = max(ratio - stretch, 0), min(ratio + stretch, 1)
    text = f"b/a {ratio:.2f} (90% range {flattest:.2f} to {roundest:.2f}), "
    text += f"tilt {round(tilt)} deg ({round(tilt - turn)} to {round(tilt + turn)})"
    if _position_count(sky) > 1:
        text += " from the first position"
        if shapes := shapes_around_circle(sky.contours, aperture):
            text += f"; from all, b/a is {min(shapes[0]):.2f} to {max(shapes[0]):.2f}"
    return text


def _weighted_rows(sky: Sky) -> Iterator[Row]:
    """Yield each dependence on velocity and each named part, with its apertures."""
    plan, signal, (key, unit) = sky.plan, sky.signal, _headline(sky)

    def rows(label: str, measured: Measurement, note: str) -> Iterator[Row]:
        yield label, _with_range(measured.mean_estimate(key), unit) + note
        for aperture in _chosen_apertures(sky):
            within = _with_range(measured.mean_estimate(aperture), unit)
            yield f"  <{aperture.degrees:g} deg", within

    for name, measured in signal.quoted_alternatives.items():
        note = ", of the particles as simulated" if len(plan.totals) > 1 or plan.halo else ""
        if measured is signal.completed_alternatives.get(name):
            note = ", without the models" if signal.models else ""
        yield from rows(name, measured, note)
    note = "; a part holds only what the particles emit" if signal.models or plan.halo else ""
    for name, part in signal.quoted_parts.items():
        percent = 100 * part.mean_estimate(key).value / signal.quoted.mean_estimate(key).value
        yield from rows(f"part {name}", part, f", {percent:.3g}% of all{note}")


def _comparison(rows: list[dict[str, Any]], chosen_rate: float) -> str:
    def cells(row: dict[str, Any]) -> list[str]:
        values = row["rate"], row["error"], row["rate"] and row["rate"] / chosen_rate
        return [
            "-" if value is None else f"{value:{style}}"
            for value, style in zip(values, (".4e", ".1e", ".3f"), strict=True)
        ]

    header = ("", "rate", "error", "ratio")
    table = format_table(
        "All estimators", header, [(row["estimator"], *cells(row)) for row in rows]
    )
    notes = [f"{row['estimator']}: {warning}" for row in rows for warning in row["warnings"]]
    return "\n".join([table, *(fill(note, subsequent_indent="  ") for note in notes)])


def _format_forecast(detection: Detection, position_count: int) -> str:
    text = "from the first position, " if position_count > 1 else ""
    text += f"{math.sqrt(detection.test_statistic):.3g} sigma"
    if limit := detection.cross_section_limit:
        text += f" at <sigma v> = {detection.cross_section:.3g} cm3/s"
        text += f"; with no signal, a 95% limit of {limit:.3g} cm3/s"
    elif limit := detection.lifetime_limit:
        text += f" at a lifetime of {detection.lifetime:.3g} s"
        text += f"; with no signal, a 95% lower limit of {limit:.3g} s"
    elif factor := detection.flux_factor:
        text += f"; with no signal, a 95% limit of {factor:.3g} times the model's flux"
    text += ". This is a best case, with an isotropic background"
    places = ["in the field of view"] if detection.field_share < _NEARLY_ALL else []
    if detection.is_cut_by_the_plane:
        places.append(f"over {PLANE_DEGREES} deg from the Galactic plane")
    if places:
        factor_name = "D" if detection.lifetime else "J"
        text += (
            f", from the {100 * detection.used_share:.2g}% of {factor_name} {' and '.join(places)}"
        )
    return f"{text}."
