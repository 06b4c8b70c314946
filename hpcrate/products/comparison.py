"""compare.png: the estimators side by side."""

from pathlib import Path
from typing import Any

from hpcrate.products.plotting import estimator_style, panels


def draw_comparison(path: Path, rows: list[dict[str, Any]], k: int, has_units: bool) -> None:
    figure, (axes,) = panels(1, f"Every estimator at $k$ = {k}, with one standard error")
    rows = [row for row in rows if row["rate"] is not None]
    for place, row in enumerate(rows):
        axes.errorbar(row["rate"], place, xerr=row["error"], **estimator_style(row["estimator"]))
    labels = [row["estimator"] + " (warned)" * bool(row["warnings"]) for row in rows]
    axes.set_yticks(range(len(rows)), labels)
    axes.invert_yaxis()
    axes.grid(axis="x", linewidth=0.3)
    unit = r"M$_\odot^2$ kpc$^{-3}$" if has_units else "file units"
    axes.set_xlabel(rf"$\Gamma$ [{unit}]")
    figure.savefig(path, dpi=130)
