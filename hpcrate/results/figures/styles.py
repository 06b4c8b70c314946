"""What looks the same in every figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator, StrMethodFormatter

from hpcrate.base.arrays import Floats
from hpcrate.estimators import ESTIMATORS

_CORNERS = ("upper right", "lower left", "lower right", "upper left")
_CLEARANCE = 0.04  # of a panel, around a legend: for markers, and for the layout's last changes
_MARKERS = "osD^v*P"


def estimator_style(name: str) -> dict[str, Any]:
    """Return the colour and marker that an estimator has in every figure."""
    place = list(ESTIMATORS).index(name)
    return {"color": f"C{place}", "marker": _MARKERS[place], "markersize": 4, "label": name}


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


def thin_ticks(axes: Axes) -> None:
    """Drop the minor ticks of a long logarithmic axis. They take longer to draw than the data."""
    for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
        if axis.get_scale() == "log" and high >= 100 * low:
            axis.set_minor_locator(NullLocator())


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
    outlines = [(x.get_transform(), x.get_paths()) for x in axes.collections if x.get_paths()]
    outlines += [(x.get_transform(), [x.get_path()]) for x in axes.patches]
    points = [to.transform(np.vstack([x.vertices for x in paths])) for to, paths in outlines]
    points += [text.get_window_extent().corners() for text in axes.texts]
    for line in axes.lines:
        if line.get_transform() is not axes.get_xaxis_transform():  # A threshold is no data.
            corners = line.get_transform().transform(line.get_xydata())
            points.append(corners)
            if line.get_linestyle() != "None":
                points += list(np.linspace(corners[:-1], corners[1:], 8))
    shares = axes.transAxes.inverted().transform(np.vstack([np.empty((0, 2)), *points]))
    return shares[np.isfinite(shares).all(axis=1) & (np.abs(shares[:, 0] - 0.5) <= 0.5)]
