"""Lays out panels of curves, and saves and shows PNG files."""

import math
import zlib
from io import BytesIO
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imread, imsave
from numpy.typing import NDArray

from hpcrate import __version__

_PANEL_INCHES = (4.8, 3.9)
# Inches around a panel, for its ticks and its labels of one line.
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.8, 0.3, 0.55, 0.32
_TITLE_LINE = 0.26  # inches
# Whatever a matplotlibrc says, a figure must be the same if several ranks paint it.
_AS_PAINTED: Any = {"savefig.bbox": None, "savefig.facecolor": "auto", "savefig.transparent": False}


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
    for axes in figure.axes:  # To place a title, it would look for an offset among the ticks.
        axes.set_title(axes.get_title(), y=1, fontsize=axes.title.get_fontsize())
    return figure


def save_png(figure: Figure, target: Path | BytesIO, dpi: int) -> None:
    """Save a figure marked as hpcrate's."""
    _settle(figure, dpi)
    with rc_context(_AS_PAINTED):
        figure.savefig(target, **_png_options(dpi))


def paint(figure: Figure, dpi: int) -> NDArray[np.uint8]:
    """Return a figure's dots, as RGBA."""
    _settle(figure, dpi)
    (canvas := FigureCanvasAgg(figure)).draw()
    return np.asarray(canvas.buffer_rgba())


def save_joined(layers: list[NDArray[np.uint8]], target: BytesIO, dpi: int) -> None:
    """Do as ``save_png``, given paintings of a figure that each show some of its panels."""
    whole = layers[0].copy()
    for dots in (layer.view(np.uint32) for layer in layers[1:]):
        np.copyto(whole.view(np.uint32), dots, where=dots != dots[0, 0])  # A corner is blank.
    imsave(target, whole, origin="upper", **_png_options(dpi))


def _settle(figure: Figure, dpi: int) -> None:
    """Run any automatic layout now. Left to savefig, it would draw everything twice."""
    figure.set_dpi(dpi)
    if layout := figure.get_layout_engine():
        layout.execute(figure)
        figure.set_layout_engine(None)


def _png_options(dpi: int) -> dict[str, Any]:
    packing = {"compress_type": zlib.Z_RLE}  # the fastest, and as small
    metadata = {"Software": f"hpcrate {__version__}"}
    return {"format": "png", "dpi": dpi, "metadata": metadata, "pil_kwargs": packing}


def show_png(path: Path) -> Figure:
    """Return a figure that shows a stored picture, pixel for pixel."""
    picture, dpi = imread(path), 120
    figure = Figure((picture.shape[1] / dpi, picture.shape[0] / dpi), dpi=dpi)
    figure.add_axes((0, 0, 1, 1), frameon=False, xticks=[], yticks=[]).imshow(picture)
    return figure


def rate_unit(has_units: bool) -> str:
    return r"M$_\odot^2$ kpc$^{-3}$" if has_units else "file units"
