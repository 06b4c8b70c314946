"""The figures of a run that are not maps, and that of a series."""

from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.files.plotting import panels, rate_unit, save_png
from hpcrate.maps.radial import DEGREES
from hpcrate.runs.products.styles import estimator_style
from hpcrate.runs.signal import TOTAL, Profile
from hpcrate.runs.terms.completed import COMPLETED


def draw_comparison(path: Path, rows: list[dict[str, Any]], k: int, has_units: bool) -> None:
    figure, (axes,) = panels(1, f"Every estimator at $k$ = {k}, with one standard error")
    rows = [row for row in rows if row["rate"] is not None]
    for place, row in enumerate(rows):
        axes.errorbar(row["rate"], place, xerr=row["error"], **estimator_style(row["estimator"]))
    labels = [row["estimator"] + (" (warned)" if row["warnings"] else "") for row in rows]
    axes.set_yticks(range(len(rows)), labels)
    axes.invert_yaxis()
    axes.grid(axis="x", linewidth=0.3)
    unit = rate_unit(has_units)
    axes.set_xlabel(rf"$\Gamma$ [{unit}]")
    save_png(figure, path, dpi=130)


def draw_profile(path: Path, profile: Profile) -> None:
    figure, (left, right) = panels(2, "Within an angle of the centre", layout=None)
    figure.subplots_adjust(left=0.09, right=0.98, bottom=0.14, wspace=0.26)
    brightest = profile.j_factor.get(COMPLETED, profile.j_factor[TOTAL])
    share = brightest / brightest[-1]
    first, last = np.searchsorted(share, [1e-3, 0.999])
    shown = slice(max(min(first, last - 12), 0), last + 8)
    styles = {name: f"C{place}" for place, name in enumerate(profile.parts)}
    if len(styles) > 1:
        styles[TOTAL] = "k--"
    if COMPLETED in profile.j_factor:
        styles[COMPLETED] = "C3"
    for axes, columns, label in (
        (left, profile.j_factor, r"$J(<\theta)$ [GeV$^2$ cm$^{-5}$]"),
        (right, profile.d_factor, r"$D(<\theta)$ [GeV cm$^{-2}$]"),
    ):
        for name, style in styles.items():
            if name in columns:
                values = np.where(columns[name] > 0, columns[name], np.nan)
                axes.loglog(DEGREES[shown], values[shown], style, label=name)
        axes.set(xlabel=r"$\theta$ [deg]", ylabel=label)
        axes.minorticks_off()
        axes.legend(loc="lower right")
    save_png(figure, path, dpi=120)


def draw_series(path: Path, rows: list[dict[str, Any]]) -> None:
    """Against the scale factor, if each run has its own."""
    unit = rate_unit(rows[0]["unit"].startswith("Msun"))
    labels = {
        "rate_particles": rf"$\Gamma$ of the particles [{unit}]",
        "boost": "boost",
        "j_factor_particles": r"$J$ of the particles [GeV$^2$ cm$^{-5}$]",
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
        own.locator_params(axis="x", integer=not cosmic, min_n_ticks=1)
    save_png(figure, path, dpi=120)
