"""Gathers the summaries of many runs into one table and figure."""

import json
import re
from pathlib import Path
from typing import Any

from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.files.folder import result_folder
from hpcrate.files.text import format_table, write_csv
from hpcrate.parallel.world import World
from hpcrate.runs.products.names import SUMMARY
from hpcrate.runs.products.summary import FORMAT_VERSION

_TABLE, _FIGURE = _PRODUCTS = ("series.csv", "series.png")

Row = dict[str, Any]


def gather(places: list[Path], output: Path, overwrite: bool, reporter: Reporter) -> list[Row]:
    """Each place is a summary, a result's folder, or a folder of those."""
    paths = {path for place in places for path in _summaries_in(place, reporter)}
    rows = [_row(path) for path in sorted(paths, key=_natural_order)]
    if len(units := {row["unit"] for row in rows}) > 1:
        raise HpcrateError(
            f"the rates are in {' and '.join(sorted(units))}; rerun with one of them"
        )
    if len({(row["estimator"], row["k"]) for row in rows}) > 1:
        reporter.warn("The runs differ in estimator or k, which moves an unresolved rate.")
    with result_folder(World(), output, overwrite, _PRODUCTS) as staging:
        from hpcrate.runs.products.curves import draw_series  # Matplotlib is slow to import

        write_csv(staging / _TABLE, rows)
        draw_series(staging / _FIGURE, rows)
    return rows


def _summaries_in(place: Path, reporter: Reporter) -> list[Path]:
    for path in (place, place / SUMMARY):
        if path.is_file():
            return [path]
    if not (found := list(place.glob(f"*/{SUMMARY}"))):
        raise HpcrateError(f"{place} holds no {SUMMARY}; name the folders of finished runs")
    for folder in sorted(place.glob("[!.]*/")):
        if not ((folder / SUMMARY).exists() or (folder / _TABLE).exists()):
            reporter.warn(f"{folder} holds no result, and is left out.")
    return found


def _natural_order(path: Path) -> list[tuple[int, str]]:
    return [(int(x), "") if x.isdecimal() else (-1, x) for x in re.split(r"(\d+)", str(path))]


def _row(path: Path) -> Row:
    try:
        summary = json.loads(path.read_bytes())
        if summary["format_version"] <= FORMAT_VERSION:
            rate, j_factor = summary["rate"], summary["j_factor"] or {}
            return {
                "run": str(path.parent),
                "scale_factor": summary["snapshot"]["scale_factor"],
                "particles": summary["snapshot"]["particles"],
                "estimator": summary["estimator"]["name"],
                "k": summary["estimator"]["k"],
                "unit": rate["unit"],
                "rate": rate["particles"],
                "rate_error": rate["particles_error"],
                "boost": summary["boost"],
                "boost_error": summary["boost_error"],
                "j_factor": j_factor.get("total"),
                "j_factor_error": j_factor.get("total_error"),
                "converged": (summary["resolution"] or {}).get("converged"),
                "warnings": len(summary["warnings"]),
            }
    except (OSError, ValueError, KeyError, TypeError):
        raise HpcrateError(f"{path} is no readable summary of a run; leave it out") from None
    raise HpcrateError(f"{path} comes from a newer hpcrate; upgrade")


def format_series(rows: list[Row]) -> str:
    styles = {"scale_factor": ".4g", "rate": ".4e", "rate_error": ".1e", "boost": ".4g"}
    styles |= {"j_factor": ".4e", "converged": "", "warnings": "d"}
    styles = {
        name: style for name, style in styles.items() if any(r[name] is not None for r in rows)
    }
    lines = [
        [
            row["run"],
            *(
                "-" if row[name] is None else f"{row[name]:{style}}"
                for name, style in styles.items()
            ),
        ]
        for row in rows
    ]
    return format_table(f"Rates in {rows[0]['unit']}", ["run", *styles], lines)
