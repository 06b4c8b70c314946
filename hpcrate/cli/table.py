"""The short table that ends a run."""

import textwrap
from typing import Any

from hpcrate.cli.halo_table import aperture_lines, completed_notes, completed_table, host_lines
from hpcrate.cli.sky_table import detection_note, sun_notes
from hpcrate.files.text import counted, format_table
from hpcrate.physics.wimps import CUSTOM, UPPER_LIMIT

_WIDTH = 79


def format_summary(summary: dict[str, Any]) -> str:
    estimator = summary["estimator"]
    heading = f"estimator {estimator['name']}, k = {estimator['k']}"
    if "shape" in estimator:
        shape = " x ".join(map(str, estimator["shape"]))
        heading += f", {shape} cubes of {max(estimator['cell_size']):.3g}"
    heading += f"; {counted(summary['ranks'], 'rank')}, {summary['versions']['simd']} kernel"

    terms = tuple(summary["terms"])
    if len(terms) > 1:
        terms += ("total",)
    model = summary["settings"].get("flux_model")
    model = model or (CUSTOM if CUSTOM in summary["phi_susy"]["models"] else UPPER_LIMIT)
    lines = [heading, "", _row("", terms, ""), *_signal_rows(summary, terms, model)]
    lines += _further_rows(summary, terms)
    if not summary["completed"]:
        lines += aperture_lines(summary)
    if summary["excised"]:
        lines += ["", f"without the central square of {summary['settings']['excise']}"]
        lines += _signal_rows(summary["excised"], terms, model)
    if summary["comparison"]:
        lines += ["", _comparison(summary["comparison"], summary["rate"]["particles"])]
    if summary["resolution"]:
        verdict = summary["resolution"]["verdict"]
        lines += ["", _fill(f"As measured: {verdict}" if summary["completed"] else verdict)]
    elif not summary["settings"]["no_check"]:
        lines += ["", "There are too few particles to tell whether the rate has converged."]
    if summary["host"]:
        lines += ["", *host_lines(summary["host"], summary["rate"]["unit"].startswith("Msun"))]
    if summary["completed"]:
        lines += ["", completed_table(summary, model), "", *map(_fill, completed_notes(summary))]
    if summary["sun"]:
        lines += ["", *map(_fill, sun_notes(summary["sun"]))]
    if summary["detection"]:
        lines += ["", _fill(detection_note(summary))]
    if summary["advice"]:
        lines += ["", *map(_fill, summary["advice"])]
    return "\n".join(lines)


def _fill(paragraph: str) -> str:
    return textwrap.fill(paragraph, _WIDTH, break_on_hyphens=False)


def _signal_rows(signal: dict[str, Any], terms: tuple[str, ...], model: str) -> list[str]:
    def numbers(label: str, values: dict[str, Any], unit: str) -> list[str]:
        errors = [values.get(f"{term}_error") for term in terms]
        rows = [_row(label, tuple(f"{values[term]:.4e}" for term in terms), unit)]
        if errors[0] is not None and label != "counts":
            rows.append(_row("  +-", tuple("" if x is None else f"{x:.1e}" for x in errors), ""))
        return rows

    rows = numbers("rate", signal["rate"], signal["rate"]["unit"])
    if signal["j_factor"]:
        rows += numbers("J", signal["j_factor"], signal["j_factor"]["unit"])
        rows += numbers("flux", signal["flux"]["models"][model], f"1 / (cm2 s), model {model}")
        rows += numbers("counts", signal["counts"]["models"][model], f"1 / yr, model {model}")
    if signal["boost"] is not None:
        error = "" if signal["boost_error"] is None else f"+- {signal['boost_error']:.2g}"
        rows.append(_row("boost", (f"{signal['boost']:.4g}",), error))
    return rows


def _further_rows(summary: dict[str, Any], terms: tuple[str, ...]) -> list[str]:
    def numbers(label: str, values: dict[str, Any], unit: str) -> str:
        return _row(
            label,
            tuple(f"{values[t]:.4e}" if values.get(t) is not None else "" for t in terms),
            unit,
        )

    rows = []
    if decay := summary["d_factor"]:
        rows.append(numbers("D", decay, f"{decay['unit']}, for decay"))
    if seen := summary["instrument"]:
        band = "{:g} to {:g} GeV".format(*seen["energy_range"])
        rows.append(
            numbers("seen", seen["counts"], f"by {seen['name']}, {band}, {seen['exposure']:g} yr")
        )
    for name, own in (summary["velocity_dependent"] or {}).items():
        kind = "j_factor" if own["j_factor"] else "rate"
        error = "" if own[f"{kind}_error"] is None else f"+- {own[f'{kind}_error']:.1e} "
        label = "J" if own["j_factor"] else "rate"
        rows.append(_row(label, (f"{own[kind]:.4e}",), f"{error}{summary[kind]['unit']}, {name}"))
    if observer := summary["observer"]:
        rows.append(f"The observer is {observer['distance']:.5g} kpc from the centre.")
    if observer and observer["redshift"]:
        rows.append(
            f"At z = {observer['redshift']:g} that is by angular diameter. J, D and flux include "
            f"1/(1+z)^3 = {observer['dimming']:.4g};\nthe flux is of photons emitted above 1 GeV."
        )
    return rows


def _comparison(rows: list[dict[str, Any]], own: float) -> str:
    def cells(row: dict[str, Any]) -> list[str]:
        values = row["rate"], row["error"], row["rate"] and row["rate"] / own
        return [
            "-" if x is None else f"{x:{style}}"
            for x, style in zip(values, (".4e", ".1e", ".3f"), strict=True)
        ]

    header = ("", "rate", "+-", "ratio")
    table = format_table(
        "All estimators", header, [(row["estimator"], *cells(row)) for row in rows]
    )
    notes = [f"{row['estimator']}: {warning}" for row in rows for warning in row["warnings"]]
    return "\n".join(
        [table, *(textwrap.fill(note, _WIDTH, subsequent_indent="  ") for note in notes)]
    )


def _row(label: str, cells: tuple[str, ...], unit: str) -> str:
    return f"{label:<7}{''.join(f'{cell:>12}' for cell in cells)}  {unit}".rstrip()
