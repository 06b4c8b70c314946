"""The axes of a flat or a HEALPix map, and the contours and clumps that are marked on them.

The whole sky is in Mollweide's projection, with longitude growing to the left.
"""

import itertools
import math
from dataclasses import fields
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.projections.geo import MollweideAxes
from matplotlib.ticker import Formatter, MaxNLocator

from hpcrate.base.arrays import Floats, Integers
from hpcrate.maps.pixels import Pixels
from hpcrate.maps.tally import Aperture
from hpcrate.results.figures.facts import RunFacts
from hpcrate.results.figures.map_panels import nside_of
from hpcrate.results.tables import Columns
from hpcrate.sky.contours import Contour, Contours
from hpcrate.sky.maps import Geometry

_NEARLY_FLAT = 5  # degrees, within which a tangent is its angle to 0.3%
_DOTS = 400  # from pole to pole
_MERIDIANS = range(-120, 121, 60)
_PARALLELS = range(-60, 61, 30)
_LABELLED_PARALLEL = -30  # away from the centre and the plane, where the emission is
_LEAST_SHARE = 1 / 80  # of the map's width. A smaller contour would only hide the centre.
_LINES = ("-", "--", ":", "-.")
_INK = "cyan"
_OUTLINED: dict[str, Any] = {"path_effects": [withStroke(linewidth=2, foreground="black")]}

Rectangle = tuple[float, float, float, float]


def label_plane(axes: Axes, geometry: Geometry, pixels: Pixels) -> Rectangle:
    """Name the axes, and return the image's extent in their units."""
    ends = np.array([pixels.edges(axis)[[0, -1]] for axis in range(2)])
    labels = "east of the centre", "north of the centre"
    unit = "kpc" if geometry.has_units else "file units"
    axes.locator_params(nbins=5)
    if geometry.degrees_per_kpc is not None:
        ends, unit = ends * geometry.degrees_per_kpc, "deg"
        _mark_true_angles(axes.xaxis, ends[0])
        _mark_true_angles(axes.yaxis, ends[1])
        if geometry.sky_position is None:
            labels = "Galactic longitude", "Galactic latitude"
    elif geometry.view.frame is None:
        ends, labels = ends + geometry.view.space.center[:2, None], ("x", "y")
    axes.set(xlabel=f"{labels[0]} [{unit}]", ylabel=f"{labels[1]} [{unit}]")
    (left, right), (bottom, top) = ends
    return left, right, bottom, top


def _mark_true_angles(axis: Axis, ends: Floats) -> None:
    """Put the ticks at true angles. The plane's coordinate is the tangent of the angle."""
    if np.abs(ends).max() < _NEARLY_FLAT:
        return
    low, high = np.degrees(np.arctan(np.radians(ends)))
    angles = np.array(
        [x for x in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= x <= high]
    )
    labels = [Formatter.fix_minus(f"{angle:.6g}") for angle in angles]
    axis.set_ticks(np.degrees(np.tan(np.radians(angles))), labels)


def as_dots(image: Floats) -> Floats:
    """Return a picture that fills the axes' rectangle, with NaN beyond the sky."""
    pixels = _pixels_of_dots(nside_of(image))
    return np.where(pixels < 0, np.nan, image[pixels])


def add_graticule(figure: Figure, place: Rectangle, is_dark: bool) -> Axes:
    """Add the grid of the sky, and return its axes, whose own longitude grows to the right."""
    ink, outline = ("white", "black") if is_dark else ("black", "white")
    axes = figure.add_axes(place, projection="mollweide", facecolor="none")
    axes.set_xticks(np.radians(_MERIDIANS), [])
    axes.set_yticks(np.radians(_PARALLELS))
    axes.tick_params(axis="y", pad=7, labelsize="small")
    axes.grid(color=ink, alpha=0.3, linewidth=0.5)
    axes.set(xlabel="Galactic longitude", ylabel="Galactic latitude")
    for left_to_right in _MERIDIANS:
        axes.text(
            math.radians(left_to_right),
            math.radians(_LABELLED_PARALLEL),
            f"{-left_to_right % 360}°",
            color=ink,
            fontsize="small",
            ha="center",
            va="top",
            path_effects=[withStroke(linewidth=1.5, foreground=outline)],
        )
    return axes


@lru_cache(maxsize=1)
def _pixels_of_dots(nside: int) -> Integers:
    from astropy.units import rad
    from astropy_healpix import lonlat_to_healpix

    x, y = np.meshgrid(*((np.arange(n) + 0.5) * 2 / n - 1 for n in (2 * _DOTS, _DOTS)))
    on_sky = x**2 + y**2 <= 1
    plane = math.sqrt(2) * np.column_stack([2 * x[on_sky], y[on_sky]])
    rightward, latitude = MollweideAxes.InvertedMollweideTransform(_DOTS).transform(plane).T
    pixels = np.full(x.shape, -1)
    pixels[on_sky] = lonlat_to_healpix(-rightward % (2 * np.pi) * rad, latitude * rad, nside)
    return pixels


def shown_contours(geometry: Geometry, run: RunFacts) -> Contours:
    """Return the first observer's contours that suit the size of the map, from the least."""
    contours = {
        Aperture(row["angle"]): Contour(*(row[field.name] for field in fields(Contour)))
        for row in run.summary.get("apertures") or []
        if row.get("axis_ratio")
    }
    pixels, width = geometry.pixels, 360.0
    if isinstance(pixels, Pixels):
        width = pixels.count * pixels.size * (geometry.degrees_per_kpc or 0)
    shown = [x for x in contours if _LEAST_SHARE * width < x.degrees < width / 2]
    return {x: contours[x] for x in sorted(shown, key=lambda aperture: aperture.degrees)}


def key_inches(contours: Contours) -> float:
    """Return the height of the contours' key. Too many to tell apart get none."""
    return 0.3 + 0.15 * len(contours) if 0 < len(contours) <= len(_LINES) else 0.0


def draw_contours(axes: Axes, geometry: Geometry, contours: Contours, key_top: float) -> None:
    """Draw them, with their key under the axes. Its top is in shares of their height."""
    for aperture, line in zip(contours, itertools.cycle(_LINES), strict=False):
        contour = contours[aperture]
        ratio = f"{contour.axis_ratio:.2f} ± {contour.axis_ratio_error:.2f}"
        tilt = f"{round(contour.tilt)}° ± {contour.tilt_error:.0f}°".replace("-", "\N{MINUS SIGN}")
        label = f"{aperture.degrees:g}°: $b/a$ = {ratio}, tilt {tilt}"
        x, y = _project(geometry, contour.outline(aperture))
        if not isinstance(geometry.pixels, Pixels):  # A line must not jump from rim to rim.
            x[np.abs(np.diff(x, prepend=x[0])) > np.pi] = np.nan
        axes.plot(x, y, line, color=_INK, linewidth=1, label=label, scalex=False, scaley=False)
    if key_inches(contours):
        style: dict[str, Any] = {"fontsize": "x-small", "title_fontsize": "x-small"}
        style |= {"facecolor": "black", "labelcolor": "white"}
        style |= {"loc": "upper center", "bbox_to_anchor": (0.5, key_top), "borderaxespad": 0}
        key = axes.legend(title="Contours, with standard errors", **style)
        key.get_title().set_color("white")


def mark_sources(axes: Axes, geometry: Geometry, clumps: Columns) -> None:
    """Ring the brightest clumps, and give each its id in clumps.csv."""
    east, north = np.radians(clumps["east"]), np.radians(clumps["north"])
    directions = np.cos(north) * np.sin(east), np.sin(north), np.cos(north) * np.cos(east)
    places = _project(geometry, np.column_stack(directions))
    ring: dict[str, Any] = {"markersize": 9, "fillstyle": "none", "markeredgewidth": 0.8}
    axes.plot(*places, "o", color=_INK, scalex=False, scaley=False, **ring)
    label: dict[str, Any] = {"textcoords": "offset points", "color": _INK, "fontsize": "small"}
    for name, x, y in zip(clumps["id"], *places, strict=True):
        if np.isfinite(x):
            axes.annotate(str(name), (x, y), (5, 4), parse_math=False, **label, **_OUTLINED)


def _project(geometry: Geometry, directions: Floats) -> tuple[Floats, Floats]:
    """Take directions in the view's axes to places on the figure's."""
    if isinstance(geometry.pixels, Pixels):
        east, north, away = directions.T
        away = np.where(away > 0, away, np.nan)
        return np.degrees(east / away), np.degrees(north / away)
    x, y, z = (directions @ geometry.axes).T
    return -np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
