"""What the figures of curves share."""

import math
from typing import Any, Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcrate.estimators import ESTIMATORS

_PANEL_INCHES = (4.8, 3.9)
_MARKERS = "osD^v*P"


def panels(
    count: int, title: str, columns: int = 3, layout: Literal["constrained"] | None = "constrained"
) -> tuple[Figure, list[Axes]]:
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure((columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1]), layout=layout)
    figure.suptitle(title)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def estimator_style(name: str) -> dict[str, Any]:
    """An estimator looks the same in every figure."""
    place = list(ESTIMATORS).index(name)
    return {"color": f"C{place}", "marker": _MARKERS[place], "markersize": 4, "label": name}


def rate_unit(has_units: bool) -> str:
    return r"M$_\odot^2$ kpc$^{-3}$" if has_units else "file units"
