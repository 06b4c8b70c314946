"""Lays out panels of curves, and saves and shows PNG files."""

import math
from pathlib import Path
from typing import Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import imread

from hpcrate import __version__

_PANEL_INCHES = (4.8, 3.9)
# Inches around a panel, for its ticks and its labels of one line.
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.8, 0.15, 0.55, 0.32
_TITLE_LINE = 0.26  # inches


def panels(
    count: int, title: str, columns: int = 3, layout: Literal["constrained"] | None = "constrained"
) -> tuple[Figure, list[Axes]]:
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure((columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1]), layout=layout)
    figure.suptitle(title)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def fix_layout(figure: Figure) -> Figure:
    """Give the panels fixed margins. To fit them, Matplotlib would lay out every label twice."""
    grid = figure.axes[0].get_gridspec()
    assert grid is not None
    (rows, columns), (width, height) = grid.get_geometry(), figure.get_size_inches()
    heading = _TITLE_LINE * len(figure.get_suptitle().splitlines())
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        left=_LEFT / width,
        right=1 - _RIGHT / width,
        bottom=_BELOW / height,
        top=1 - (_ABOVE + heading) / height,
        wspace=(_LEFT + _RIGHT) / (width / columns - _LEFT - _RIGHT),
        hspace=(_BELOW + _ABOVE) / ((height - heading) / rows - _BELOW - _ABOVE),
    )
    return figure


def save_png(figure: Figure, path: Path, dpi: int) -> None:
    """Save a figure marked as hpcrate's. Light compression takes half the time."""
    metadata = {"Software": f"hpcrate {__version__}"}
    figure.savefig(path, dpi=dpi, metadata=metadata, pil_kwargs={"compress_level": 2})


def show_png(path: Path) -> Figure:
    """Return a figure that shows a stored picture, pixel for pixel."""
    picture, dpi = imread(path), 120
    figure = Figure((picture.shape[1] / dpi, picture.shape[0] / dpi), dpi=dpi)
    figure.add_axes((0, 0, 1, 1), frameon=False, xticks=[], yticks=[]).imshow(picture)
    return figure


def rate_unit(has_units: bool) -> str:
    return r"M$_\odot^2$ kpc$^{-3}$" if has_units else "file units"
