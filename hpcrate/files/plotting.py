"""What the figures of curves share."""

import math
from typing import Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure

_PANEL_INCHES = (4.8, 3.9)


def panels(
    count: int, title: str, columns: int = 3, layout: Literal["constrained"] | None = "constrained"
) -> tuple[Figure, list[Axes]]:
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure((columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1]), layout=layout)
    figure.suptitle(title)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def rate_unit(has_units: bool) -> str:
    return r"M$_\odot^2$ kpc$^{-3}$" if has_units else "file units"
