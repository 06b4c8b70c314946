"""The figures of one panel: compare.png for the estimators, and limits.png for the forecast."""

import textwrap

from matplotlib.figure import Figure

from hpcrate.files.plotting import panels, rate_unit
from hpcrate.gamma.answer_map import PLANE_DEGREES
from hpcrate.gamma.wimps import THERMAL
from hpcrate.results.figures.facts import RunFacts
from hpcrate.results.figures.styles import add_legend, estimator_style, thin_ticks
from hpcrate.results.tables import Columns

_TITLE_WIDTH = 46  # letters, over one panel


def draw_comparison(run: RunFacts) -> Figure:
    k = run.summary["estimator"]["k"]
    figure, (axes,) = panels(1, f"Every estimator at $k$ = {k}, with one standard error")
    rows = [row for row in run.summary["comparison"] if row["rate"] is not None]
    for place, row in enumerate(rows):
        axes.errorbar(row["rate"], place, xerr=row["error"], **estimator_style(row["estimator"]))
    labels = [row["estimator"] + (" *" if row["warnings"] else "") for row in rows]
    if any(row["warnings"] for row in rows):
        figure.supxlabel("* has a warning: see comparison in summary.json", fontsize="small")
    axes.set_yticks(range(len(rows)), labels)
    axes.invert_yaxis()
    axes.grid(axis="x", linewidth=0.3)
    axes.set_xlabel(rf"$\Gamma$ [{rate_unit(run.has_units)}]")
    return figure


def draw_limits(table: Columns, run: RunFacts) -> Figure:
    """Draw the expected limit on the cross-section or the lifetime against the particle's mass."""
    settings, detection = run.summary["settings"], run.summary["detection"]
    figure, (axes,) = panels(1, f"Expected 95% limit, {settings['channel']} channel")
    axes.set_title(textwrap.fill(_observation(run), _TITLE_WIDTH), fontsize="small")
    label = f"best case, background: {detection['background']}"
    if "lifetime_limit" in table:
        axes.loglog(table["mass"], table["lifetime_limit"], label=label)
        axes.set(xlabel="mass [GeV]", ylabel="lower limit on the lifetime [s]")
    else:
        limits = table["cross_section_limit"]
        axes.loglog(table["mass"], limits, label=label)
        axes.set_ylim(min(THERMAL, *limits) / 3, max(THERMAL, *limits) * 3)
        axes.axhline(THERMAL, color="0.4", linestyle="--", label="thermal relic")
        axes.set(xlabel="mass [GeV]", ylabel=r"$\langle\sigma v\rangle$ [cm$^3$ s$^{-1}$]")
    axes.grid(linewidth=0.3)
    add_legend(axes)
    thin_ticks(axes)
    return figure


def _observation(run: RunFacts) -> str:
    instrument, detection = run.summary["instrument"], run.summary["detection"]
    low, high = instrument["energy_range"]
    psf = "" if run.summary["settings"].get("instrument") else " (angle-averaged PSF)"
    words = [instrument["name"] + psf, f"{instrument['exposure']:g} yr on axis"]
    words.append(f"{low:g} to {high:g} GeV")
    if detection.get("is_plane_left_out") and detection["plane_share"] > 0:
        words.append(f"|b| > {PLANE_DEGREES}°")
    return ", ".join(words) + run.position_note
