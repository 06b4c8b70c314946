"""The figures of a run that are not maps, and that of a series."""

from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.arrays import Floats
from hpcrate.maps.atlas import TERMS
from hpcrate.maps.radial import DEGREES
from hpcrate.products.plotting import estimator_style, panels, rate_unit


def draw_comparison(path: Path, rows: list[dict[str, Any]], k: int, has_units: bool) -> None:
    figure, (axes,) = panels(1, f"Every estimator at $k$ = {k}, with one standard error")
    rows = [row for row in rows if row["rate"] is not None]
    for place, row in enumerate(rows):
        axes.errorbar(row["rate"], place, xerr=row["error"], **estimator_style(row["estimator"]))
    labels = [row["estimator"] + " (warned)" * bool(row["warnings"]) for row in rows]
    axes.set_yticks(range(len(rows)), labels)
    axes.invert_yaxis()
    axes.grid(axis="x", linewidth=0.3)
    unit = rate_unit(has_units)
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


def draw_series(path: Path, rows: list[dict[str, Any]]) -> None:
    """Against the scale factor, if each run has its own."""
    unit = rate_unit(rows[0]["unit"].startswith("Msun"))
    labels = {
        "rate": rf"$\Gamma$ [{unit}]",
        "boost": "boost",
        "j_factor": r"$J$ [GeV$^2$ cm$^{-5}$]",
    }
    labels = {name: label for name, label in labels.items() if any(row[name] for row in rows)}
    figure, axes = panels(len(labels), "Open points are lower bounds")
    x = np.array([row["scale_factor"] for row in rows])
    cosmic = len(set(x)) == len(rows) > 1
    x = x if cosmic else np.arange(len(rows))
    bound = np.array([row["converged"] is False for row in rows])
    for own, (name, label) in zip(axes, labels.items(), strict=True):
        y, error = (np.array([row[key] for row in rows], float) for key in (name, f"{name}_error"))
        for chosen, face in ((~bound, "C0"), (bound, "white")):
            own.errorbar(x[chosen], y[chosen], error[chosen], fmt="C0o", markerfacecolor=face)
        own.set(xlabel="scale factor" if cosmic else "row of the table", ylabel=label, yscale="log")
    figure.savefig(path, dpi=120)
