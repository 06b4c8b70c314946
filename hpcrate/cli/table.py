"""The short table that ends a run."""

from typing import Any

from hpcrate.physics.wimps import CUSTOM, UPPER_LIMIT

_TERMS = ("particles", "cross", "halo", "total")


def format_summary(summary: dict[str, Any]) -> str:
    estimator, has_halo = summary["estimator"], summary["boost"] is not None
    heading = f"estimator {estimator['name']}, k = {estimator['k']}"
    if "shape" in estimator:
        shape = " x ".join(map(str, estimator["shape"]))
        heading += f", {shape} cubes of {max(estimator['cell_size']):.3g}"
    ranks = summary["ranks"]
    heading += f"; {ranks} rank{'s' * (ranks > 1)}, {summary['versions']['simd']} kernel"

    terms = _TERMS if has_halo else _TERMS[:1]
    model = summary["settings"].get("flux_model")
    model = model or (CUSTOM if CUSTOM in summary["phi_susy"]["models"] else UPPER_LIMIT)
    lines = [heading, "", _row("", terms, ""), *_signal_rows(summary, terms, model)]
    if summary["excised"]:
        lines += ["", f"without the central square of {summary['settings']['excise']}"]
        lines += _signal_rows(summary["excised"], terms, model)
    if summary["j_factor"] is None:
        lines += ["", "J and flux need an observer: add --distance."]
    if not has_halo:
        lines += [""] * bool(summary["j_factor"])
        lines += ["The boost needs a smooth halo: add --halo-density and --halo-radius."]
    return "\n".join(lines)


def _signal_rows(signal: dict[str, Any], terms: tuple[str, ...], model: str) -> list[str]:
    def numbers(label: str, values: dict[str, Any], unit: str) -> str:
        return _row(label, tuple(f"{values[term]:.4e}" for term in terms), unit)

    rate = signal["rate"]
    rows = [numbers("rate", rate, rate["unit"])]
    if rate["particles_error"] is not None:
        rows.append(_row("  error", (f"{rate['particles_error']:.1e}",), ""))
    if signal["j_factor"]:
        rows += [
            numbers("J", signal["j_factor"], signal["j_factor"]["unit"]),
            numbers("flux", signal["flux"]["models"][model], f"1 / (cm2 s), {model}"),
            numbers("counts", signal["counts"]["models"][model], f"1 / yr, {model}"),
        ]
    if signal["boost"] is not None:
        rows.append(_row("boost", (f"{signal['boost']:.4g}",), ""))
    return rows


def _row(label: str, cells: tuple[str, ...], unit: str) -> str:
    return f"{label:<7}{''.join(f'{cell:>12}' for cell in cells)}  {unit}".rstrip()
