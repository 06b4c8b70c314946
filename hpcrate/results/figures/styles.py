"""What looks the same in every figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from hpcrate.base.arrays import Floats
from hpcrate.emissions.terms.fitted import ResolvedClumps, SmoothHost
from hpcrate.emissions.terms.halo import CrossTerm, HaloTerm
from hpcrate.emissions.terms.particles import AllParticles
from hpcrate.emissions.terms.unresolved import PromptCusps, UnresolvedSubhaloes
from hpcrate.estimators import ESTIMATORS
from hpcrate.physics.velocities import DEPENDENCES

BRIGHTNESS_LABELS = {
    "J": r"$dJ/d\Omega$ [GeV$^2$ cm$^{-5}$ sr$^{-1}$]",
    "D": r"$dD/d\Omega$ [GeV cm$^{-2}$ sr$^{-1}$]",
}
_CORNERS = ("upper right", "lower left", "lower right", "upper left")
_CLEARANCE = 0.04  # of a panel, around a legend: for markers, and for the layout's last changes
_MARKERS = "osD^v*P"
_TERMS = (AllParticles, CrossTerm, HaloTerm)
_SOURCES = (SmoothHost, ResolvedClumps, UnresolvedSubhaloes, PromptCusps)
TERM_TITLES = {term.name: term.title for term in (*_TERMS, *_SOURCES)}


def estimator_style(name: str) -> dict[str, Any]:
    """Return the colour and marker that an estimator has in every figure."""
    place = list(ESTIMATORS).index(name)
    return {"color": f"C{place}", "marker": _MARKERS[place], "markersize": 4, "label": name}


def dependence_title(name: str) -> str:
    """Name a dependence on velocity, with the weight that it puts into J."""
    if name not in DEPENDENCES:
        return "Weighted by " + as_plain_text(name)
    power = DEPENDENCES[name].power
    weight = "c/v" if power == -1 else f"(v/c)^{power}"
    return f"{name if name.endswith('wave') else name.capitalize()}: ${weight}$"


def as_plain_text(name: str) -> str:
    """Keep Matplotlib from reading a user's name as mathematics."""
    return name.replace("$", r"\$")


def where_positive(values: Floats) -> Floats:
    """Blank what a logarithmic axis cannot show."""
    return np.where(values > 0, values, np.nan)


def draw_band(axes: Axes, x: Floats, low: Floats, high: Floats, colour: Any, **style: Any) -> None:
    style.setdefault("alpha", 0.25)
    axes.fill_between(x, low, high, color=colour, linewidth=0, **style)


def mark_threshold(axes: Axes, x: float, label: str = "convergence radius") -> None:
    axes.axvline(x, color="0.4", linestyle=":", label=label)


def label_plainly(axes: Axes) -> None:
    """Label a logarithmic x axis with plain numbers, also where it spans few powers of ten."""
    low, high = axes.get_xlim()
    if high < 100 * low:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def add_legend(axes: Axes, places: Sequence[Any] = _CORNERS, **style: Any) -> None:
    """Put the legend in the first place that is free, or else stretch the y axis to free one.

    Call it last, once the limits are set. Matplotlib's "best" place may still cover data.
    """
    if not axes.get_legend_handles_labels()[0]:
        return
    legend = axes.legend(loc=places[0], fontsize="small", **style)
    axes.get_xlim()  # which settles the automatic limits
    x, y = _drawn_points(axes).T
    box = legend.get_window_extent().transformed(axes.transAxes.inverted())
    width, free = box.width + 1 - box.x1 + _CLEARANCE, max(box.y0 - _CLEARANCE, 0.2)
    # How far each point lies from the side that the legend touches, and from the opposite end.
    insets = {"left": x, "right": 1 - x, "center": np.abs(x - 0.5)}
    heights = {"upper": y, "lower": 1 - y}

    def stretch(place: str) -> float:
        end, side = place.split()
        is_level = insets[side] < (box.width / 2 + _CLEARANCE if side == "center" else width)
        return float(np.max(heights[end][is_level] / free, initial=1))

    factor = stretch(place := min(places, key=stretch))
    ends = (0, factor) if place.startswith("upper") else (1 - factor, 1)
    axes.set_ylim(*(axes.transAxes - axes.transData).transform([(0, x) for x in ends])[:, 1])
    legend.set_loc(place)


def _drawn_points(axes: Axes) -> Floats:
    """Return points along the curves, bands and notes, in shares of the axes' width and height."""
    outlines = [(x.get_transform(), path) for x in axes.collections for path in x.get_paths()]
    outlines += [(x.get_transform(), x.get_path()) for x in axes.patches]
    points = [to.transform(path.vertices) for to, path in outlines]
    points += [text.get_window_extent().corners() for text in axes.texts]
    for line in axes.lines:
        if line.get_transform() is not axes.get_xaxis_transform():  # A threshold is no data.
            corners = line.get_transform().transform(line.get_xydata())
            points.append(corners)
            if line.get_linestyle() != "None":
                points += list(np.linspace(corners[:-1], corners[1:], 8))
    shares = axes.transAxes.inverted().transform(np.vstack([np.empty((0, 2)), *points]))
    return shares[np.isfinite(shares).all(axis=1) & (np.abs(shares[:, 0] - 0.5) <= 0.5)]
