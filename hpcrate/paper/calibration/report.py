"""The files of a finished campaign, and its short form for the terminal."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from hpcrate import __version__
from hpcrate.estimators import ESTIMATORS, corrections
from hpcrate.files.ownership import ResultKind
from hpcrate.files.text import format_table, write_csv, write_json
from hpcrate.paper import published
from hpcrate.paper.calibration.plan import CAMPAIGNS
from hpcrate.paper.calibration.tables import Row, Tables, distinct, select

FORMAT_VERSION = 1
RESULT = "calibration.json"
_FURTHER_FILES = {"poisson": [corrections.CORRECTIONS, "fits.csv"], "convergence": ["slopes.csv"]}


def _files_of(campaigns: Iterable[str]) -> list[str]:
    return [
        file
        for name in campaigns
        for file in (f"{name}.csv", f"{name}.png", *_FURTHER_FILES.get(name, []))
    ]


CALIBRATION = ResultKind(RESULT, _files_of(CAMPAIGNS))


def planned_files(campaigns: Sequence[str]) -> list[str]:
    return [RESULT, *_files_of(campaigns)]


def write_report(folder: Path, settings: dict[str, Any], tables: Tables) -> None:
    from hpcrate.paper.calibration.figures import draw_campaigns

    origin = {"hpcrate_version": __version__, "settings": settings}
    for name, rows in tables.items():
        write_csv(folder / f"{name}.csv", rows)
    if "poisson" in tables:
        content = {"format_version": corrections.FORMAT_VERSION, **origin}
        write_json(folder / corrections.CORRECTIONS, content | _corrections(tables["poisson"]))
    draw_campaigns(folder, tables)
    CALIBRATION.write_index(folder, {"format_version": FORMAT_VERSION, **origin, "tables": tables})


def _corrections(poisson: list[Row]) -> dict[str, Any]:
    columns = {"k": "k", "factor": "uncorrected", "error": "uncorrected_error"}
    return {
        "corrections": {
            name: {
                key: [round(row[source], 5) for row in select(poisson, estimator=name)]
                for key, source in columns.items()
            }
            for name in distinct(poisson, "estimator")
            if "calibration" in ESTIMATORS[name].options
        }
    }


def format_report(tables: Tables) -> str:
    parts = []
    if rows := tables.get("poisson"):
        parts.append(_poisson(rows))
    if rows := tables.get("fits"):
        parts.append(_fits(rows))
    if rows := tables.get("undersampling"):
        chosen = {"k": rows[0]["k"], "particles": rows[-1]["particles"]}
        parts.append(_bias_by_width("Undersampling", select(rows, **chosen), "{estimator}"))
    if rows := tables.get("convergence"):
        parts.append(_convergence(rows, tables.get("slopes", [])))
    if rows := tables.get("boundary"):
        chosen = {"k": rows[0]["k"], "particles": rows[-1]["particles"]}
        parts.append(_bias_by_width("Trimming", select(rows, **chosen), "{estimator} {trim}"))
    if rows := tables.get("resolution"):
        parts.append(_resolution(select(rows, k=rows[0]["k"])))
    return "\n\n".join(parts)


def _percent(row: Row, name: str, sign: str = "") -> str:
    return f"{100 * row[name]:{sign}.2f} +- {100 * row[name + '_error']:.2f}"


def _poisson(rows: list[Row]) -> str:
    lines = [
        (
            row["estimator"],
            f"{row['uncorrected']:.4f}",
            _percent(row, "bias", "+"),
            _percent(row, "rms"),
        )
        for row in select(rows, k=rows[0]["k"])
    ]
    title = f"Uniform points, N = {rows[0]['particles']:,}, k = {rows[0]['k']}"
    return format_table(title, ("", "uncorrected", "bias left, %", "RMS error, %"), lines)


def _fits(rows: list[Row]) -> str:
    def cell(row: Row, b: str) -> str:
        return f"{row[b]:.3f} ({row[b + '_low']:.3f}, {row[b + '_high']:.3f})"

    lines = [(row["estimator"], *(cell(row, f"b{i}") for i in (1, 2, 3))) for row in rows]
    title = "Fits of b1 k^2 / ((k - b2) (k - b3)), with 95% intervals; for grid, of (k / V)^2"
    return format_table(title, ("", "b1", "b2", "b3"), lines)


def _bias_by_width(title: str, rows: list[Row], label: str) -> str:
    widths = distinct(rows, "log_sigma")
    lines = [
        (f"{width:g}", *(f"{100 * row['bias']:+.1f}" for row in select(rows, log_sigma=width)))
        for width in widths[:: math.ceil(len(widths) / 8)]
    ]
    labels = [label.format(**row) for row in select(rows, log_sigma=widths[0])]
    title += f": bias in % on the caustic, N = {rows[0]['particles']:,}, k = {rows[0]['k']}"
    return format_table(title, ("log sigma", *labels), lines)


def _convergence(rows: list[Row], slopes: list[Row]) -> str:
    chosen = {"k": rows[0]["k"], "log_sigma": rows[0]["log_sigma"]}
    rows, slopes = select(rows, **chosen), select(slopes, **chosen)
    lines = [
        (f"{size:,}", *(_percent(row, "rms") for row in select(rows, particles=size)))
        for size in distinct(rows, "particles")
    ]
    if slopes:
        lines.append(("slope", *(f"{s['slope']:.2f} +- {s['slope_error']:.2f}" for s in slopes)))
    title = "Convergence: RMS error in %, log sigma = {log_sigma:g}, k = {k}".format(**chosen)
    return format_table(title, ("N", *distinct(rows, "estimator")), lines)


def _resolution(rows: list[Row]) -> str:
    lines = [
        (
            f"{row['particles']:,}",
            f"{row['minimum_distance']:.4g}",
            f"{row['slope_in_k']:.3f}" if row["slope_in_k"] else "",
            f"{row['highest_density']:.4g}",
        )
        for row in rows
    ]
    title = f"Resolution of N points in unit volume, k = {rows[0]['k']}"
    slope = f"slope in k (published: {published.MINIMUM_DISTANCE_SLOPE})"
    return format_table(title, ("N", "E(r_min)", slope, "highest density"), lines)
