"""Draws the panels of maps.png, each with its scale of colours."""

import math

import numpy as np
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator

from hpcrate.base.arrays import Floats
from hpcrate.maps.pixels import Pixels
from hpcrate.results.figures import map_axes
from hpcrate.results.figures.facts import RunFacts
from hpcrate.results.figures.map_panels import (
    BRIGHTNESS,
    CHANGE,
    RATIO,
    MapPanels,
    Panel,
    faintest_shown,
)

# A fixed layout: Matplotlib's automatic ones take longer than the rest of a small run.
_MARGINS = np.array([2.3, 0.9])
_CORNER = np.array([0.95, 0.55])
_NOTE_INCHES = 0.25
_FLAT_LABELS, _SKY_LABELS = 0.52, 0.35  # inches under a panel
_FLAT_INCHES, _SKY_INCHES = np.array([3.3, 3.3]), np.array([5.0, 2.5])
_DARKEST_RATIOS = 1e-3  # the share of the pixels that may lie below the scale
_NARROWEST_RATIOS, _WIDEST_RATIOS, _WIDEST_CHANGE = 2, 1e5, 3
_NO_RATIO = "0.6"  # a grey that none of the scales has
_EMPTY = "nothing in this field:\nsee --center and --nside"


def draw_maps(maps: MapPanels, run: RunFacts, chosen: slice) -> Figure:
    geometry, panels, first_of_j = maps.geometry, maps.panels, maps.first_of_j
    pixels, contours = geometry.pixels, map_axes.shown_contours(geometry, run)
    is_flat, positions = isinstance(pixels, Pixels), run.positions
    key_height = map_axes.key_inches(contours)
    whole, frames = lay_out(len(panels), is_flat, key_height, positions > 1, first_of_j)
    figure = Figure((whole[0], whole[1]))
    for number in range(len(panels))[chosen]:
        panel, (corner, size) = panels[number], frames[number]
        left, bottom = corner / whole
        place = (left, bottom, size[0] / whole[0], size[1] / whole[1])
        axes, scale = figure.add_axes(place, title=panel.title), _log_scale(panel)
        image = np.maximum(panel.image, scale.vmin or 0)
        is_blank = np.isnan(image)
        overlay = axes
        if isinstance(pixels, Pixels):
            extent = map_axes.label_plane(axes, geometry, pixels)
            shown = axes.imshow(image, panel.colours, scale, origin="lower", extent=extent)
            axes.set_facecolor(_NO_RATIO)
            if geometry.view.distance is not None:
                axes.invert_xaxis()
        else:
            if is_blank.any():
                blank = map_axes.as_dots(np.where(is_blank, 1.0, np.nan))
                axes.imshow(blank, ListedColormap([_NO_RATIO]), origin="lower")
            shown = axes.imshow(map_axes.as_dots(image), panel.colours, scale, origin="lower")
            axes.set_axis_off()
            overlay = map_axes.add_graticule(figure, place, is_dark=panel.colours != CHANGE)
        if number == first_of_j:
            key_top = -(_FLAT_LABELS if is_flat else _SKY_LABELS) / size[1]
            map_axes.draw_contours(overlay, geometry, contours, key_top)
        if panel.shows_clumps and maps.marked:
            map_axes.mark_sources(overlay, geometry, maps.marked)
        if not (panel.image > 0).any():
            ink = "white" if panel.colours == BRIGHTNESS else "black"
            axes.text(0.5, 0.5, _EMPTY, color=ink, ha="center", transform=axes.transAxes)
        if is_blank.any():
            key = Patch(color=_NO_RATIO, label="too faint for a ratio")
            axes.legend(handles=[key], loc="lower left", fontsize="x-small")
        ends = "both" if panel.colours == CHANGE else "neither"
        bar = axes.inset_axes((1.03, 0, 0.16 / size[0], 1))
        _mark_scale(figure.colorbar(shown, cax=bar, label=panel.label, extend=ends), scale)
    if positions > 1:
        note = f"From the first of {positions} positions of the Sun"
        figure.text(0.1 / whole[0], 0.1 / whole[1], note, fontsize="small")
    return figure


def lay_out(
    count: int, is_flat: bool, key_height: float, has_note: bool, keyed: int = 0
) -> tuple[Floats, list[tuple[Floats, Floats]]]:
    """Return the figure's size, and each panel's lower left corner and size, in inches.

    Every row fills the width, so a row of fewer panels has larger ones. Those rows come first.
    The key has its room under the row of the panel ``keyed``.
    """
    if is_flat:
        usual, row_count = _FLAT_INCHES, math.ceil(count / 3)
    else:
        usual, row_count = _SKY_INCHES, count if count % 2 and count < 5 else count // 2
    from_bottom = [len(row) for row in np.array_split(range(count), row_count)]
    width = (usual[0] + _MARGINS[0]) * (from_bottom[0] + from_bottom[-1]) / 2
    height, frames = _NOTE_INCHES * has_note, list[tuple[Floats, Floats]]()
    for columns in from_bottom:
        end = count - len(frames)
        height += key_height * (end - columns <= keyed < end)
        size = usual * (width / columns - _MARGINS[0]) / usual[0]
        cells = np.array([[x * width / columns, height] for x in range(columns)])
        frames[:0] = [(cell + _CORNER, size) for cell in cells]
        height += size[1] + _MARGINS[1]
    return np.array([width, height]), frames


def _log_scale(panel: Panel) -> LogNorm:
    if not len(values := panel.image[panel.image > 0]):
        return LogNorm(0.1, 1)
    least, most = values.min(), values.max()
    if panel.colours == CHANGE:
        most = np.clip(max(most, 1 / least), _NARROWEST_RATIOS, _WIDEST_CHANGE)
        return LogNorm(1 / most, most)
    if panel.colours == RATIO:
        least = max(np.quantile(values, _DARKEST_RATIOS), most / _WIDEST_RATIOS)
        return LogNorm(least, max(most, _NARROWEST_RATIOS * least))
    return LogNorm(np.clip(least, faintest_shown(values), most / 10), most)


def _mark_scale(bar: Colorbar, scale: LogNorm) -> None:
    assert scale.vmin and scale.vmax
    if scale.vmax < 100 * scale.vmin:  # too few powers of ten to read it by
        steps = (1, 2, 5) if scale.vmax > 5 * scale.vmin else (1, 1.5, 2, 3, 5, 7)
        bar.set_ticks(LogLocator(subs=steps))
        bar.formatter = FuncFormatter(lambda value, _: _short_number(value))
    bar.minorticks_off()


def _short_number(value: float) -> str:
    mantissa, _, exponent = f"{value:g}".partition("e")
    return rf"${mantissa}\times10^{{{int(exponent)}}}$" if exponent else mantissa
