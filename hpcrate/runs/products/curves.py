"""The figures of a run that are not maps."""

from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.files.plotting import panels, rate_unit, save_png
from hpcrate.maps.radial import DEGREES
from hpcrate.runs.products.styles import estimator_style, mark_trust_angle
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


def draw_profile(path: Path, profile: Profile, trust_angle: float | None) -> None:
    title = "Within an angle of the centre. Bands: one standard error"
    if COMPLETED in profile.j_bands:
        title += " as measured, and the range of the completed J"
    figure, (left, right) = panels(2, title, layout=None)
    figure.subplots_adjust(left=0.09, right=0.98, bottom=0.14, wspace=0.26)
    brightest = profile.j_factor.get(COMPLETED, profile.j_factor[TOTAL])
    share = brightest / brightest[-1]
    first, last = np.searchsorted(share, [1e-3, 0.999])
    shown = slice(max(min(first, last - 12), 0), last + 8)
    colours = {name: f"C{place}" for place, name in enumerate(profile.parts)}
    if len(colours) > 1:
        colours[TOTAL] = "black"
    colours[COMPLETED] = "C3"
    angles = DEGREES[shown]
    for axes, columns, bands, label in (
        (left, profile.j_factor, profile.j_bands, r"$J(<\theta)$ [GeV$^2$ cm$^{-5}$]"),
        (right, profile.d_factor, profile.d_bands, r"$D(<\theta)$ [GeV cm$^{-2}$]"),
    ):
        curves = {x: np.where(y > 0, y, np.nan)[shown] for x, y in columns.items() if x in colours}
        for name, values in curves.items():
            axes.loglog(angles, values, "--" if name == TOTAL else "-", c=colours[name], label=name)
        axes.set_ylim(axes.get_ylim())  # a band may reach down to 0
        for name in sorted(curves.keys() & bands.keys()):
            low, high = (
                curves[name] - bands[name].below[shown],
                curves[name] + bands[name].above[shown],
            )
            axes.fill_between(angles, low, high, color=colours[name], alpha=0.25, linewidth=0)
        mark_trust_angle(axes, trust_angle)
        axes.set(xlabel=r"$\theta$ [deg]", ylabel=label)
        axes.minorticks_off()
        axes.legend(loc="lower right")
    save_png(figure, path, dpi=120)
