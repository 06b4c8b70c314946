"""compare.png and profile.png."""

from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.arrays import Floats
from hpcrate.maps.atlas import TERMS
from hpcrate.maps.radial import DEGREES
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


def draw_profile(path: Path, within: dict[str, Floats]) -> None:
    figure, axes = panels(2, "Within an angle of the centre", layout=None)
    figure.subplots_adjust(left=0.09, right=0.98, bottom=0.14, wspace=0.26)
    kinds = {"J": r"$J(<\theta)$ [GeV$^2$ cm$^{-5}$]", "D": r"$D(<\theta)$ [GeV cm$^{-2}$]"}
    share = within["J_total"] / within["J_total"][-1]
    first, last = np.searchsorted(share, [1e-3, 0.999])
    shown = slice(max(min(first, last - 12), 0), last + 8)
    for own, (kind, label) in zip(axes, kinds.items(), strict=True):
        terms = TERMS + ("total",) * (f"{kind}_halo" in within)
        for place, term in enumerate(terms):
            if (values := within.get(f"{kind}_{term}")) is not None:
                style = "k--" if term == "total" else f"C{place}"
                own.loglog(
                    DEGREES[shown], np.where(values > 0, values, np.nan)[shown], style, label=term
                )
        own.set(xlabel=r"$\theta$ [deg]", ylabel=label)
        own.minorticks_off()
        own.legend(loc="lower right")
    figure.savefig(path, dpi=120)
