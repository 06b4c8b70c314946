"""maps.png: the maps side by side."""

import math
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator

from hpcrate.base.arrays import Floats, Integers
from hpcrate.files.plotting import save_png
from hpcrate.maps.pixels import Pixels
from hpcrate.maps.sky import SkyPixels
from hpcrate.runs.map_set import Geometry, MapSet

_DECADES = 7
# A fixed layout: Matplotlib's automatic ones take longer than the rest of a small run.
_MARGINS = np.array([2.1, 0.9])
_CORNER = np.array([0.95, 0.55])
_FLAT_INCHES, _SKY_INCHES = np.array([3.3, 3.3]), np.array([5.0, 2.5])
_FLAT_DOTS = 1024
_NEARLY_FLAT = 5  # degrees, within which a tangent is its angle to 0.3%
_EMPTY = "nothing in this field:\nsee --center and --nside"
_SKY_DOTS = 400  # from pole to pole

Extent = tuple[float, float, float, float]


def draw_maps(path: Path, maps: MapSet) -> None:
    geometry, pixels = maps.geometry, maps.geometry.pixels
    panels = [layer for layer in maps.layers() if layer.title]
    lookup = _mollweide(pixels) if isinstance(pixels, SkyPixels) else None
    size, columns = (_FLAT_INCHES, 3) if lookup is None else (_SKY_INCHES, 2)
    grid = np.array([min(columns, len(panels)), math.ceil(len(panels) / columns)])
    whole = grid * (size + _MARGINS)
    figure = Figure((whole[0], whole[1]))
    for number, layer in enumerate(panels):
        row, column = divmod(number, columns)
        left, bottom = (np.array([column, grid[1] - 1 - row]) * (size + _MARGINS) + _CORNER) / whole
        axes = figure.add_axes(
            (left, bottom, size[0] / whole[0], size[1] / whole[1]), title=layer.title
        )
        colours, scale = colormaps[layer.colours], _log_scale(layer.image)
        if layer.name == "J_COMPLETED":  # lest the outskirts, which stay as they are, look dimmed
            scale.vmin = min(scale.vmin or 1, _log_scale(panels[0].image).vmin or 1)
        if isinstance(pixels, Pixels):
            image, extent = _at_most_dots(layer.image), _label_plane(axes, geometry, pixels)
        elif lookup is not None:
            image, extent = np.where(lookup < 0, np.nan, layer.image[lookup]), _label_sky(axes)
        image = np.maximum(image, scale.vmin or 0)
        if not layer.image.any():
            axes.text(0.5, 0.5, _EMPTY, color="white", ha="center", transform=axes.transAxes)
        shown = axes.imshow(image, colours, scale, origin="lower", extent=extent)
        bar = axes.inset_axes((1.03, 0, 0.16 / size[0], 1))
        figure.colorbar(shown, cax=bar, label=layer.unit.label).minorticks_off()
        if geometry.view.distance is not None:
            axes.invert_xaxis()
    save_png(figure, path, dpi=120)


def _log_scale(image: Floats) -> LogNorm:
    if not (brightest := image.max()) > 0:
        return LogNorm(0.1, 1)
    faintest = image.min(where=image > 0, initial=brightest)
    return LogNorm(np.clip(faintest, brightest / 10**_DECADES, brightest / 10), brightest)


def _at_most_dots(image: Floats) -> Floats:
    """Means over blocks of pixels, since Matplotlib makes many copies of what it is given."""
    if len(image) <= _FLAT_DOTS:
        return image
    starts = np.arange(_FLAT_DOTS) * len(image) // _FLAT_DOTS
    sizes = np.diff(starts, append=len(image))
    return np.add.reduceat(np.add.reduceat(image, starts, 0), starts, 1) / np.outer(sizes, sizes)


def _label_plane(axes: Axes, geometry: Geometry, pixels: Pixels) -> Extent:
    """Name the axes, and return the image's extent in their units."""
    x, y = (pixels.edges(axis)[[0, -1]] for axis in range(2))
    unit = "kpc" if geometry.has_units else "file units"
    if geometry.degrees_per_kpc is None and geometry.view.frame is None:
        x, y = x + geometry.view.space.center[0], y + geometry.view.space.center[1]
        axes.set(xlabel=f"x [{unit}]", ylabel=f"y [{unit}]")
    else:
        if geometry.degrees_per_kpc is not None:
            x, y, unit = x * geometry.degrees_per_kpc, y * geometry.degrees_per_kpc, "deg"
        axes.set(xlabel=f"east of the centre [{unit}]", ylabel=f"north of the centre [{unit}]")
    axes.locator_params(nbins=5)
    if geometry.degrees_per_kpc is not None:
        _mark_true_angles(axes.xaxis, x)
        _mark_true_angles(axes.yaxis, y)
    return x[0], x[1], y[0], y[1]


def _mark_true_angles(axis: Axis, ends: Floats) -> None:
    """The plane's coordinate is the tangent of the angle from the centre."""
    if np.abs(ends).max() < _NEARLY_FLAT:
        return
    low, high = np.degrees(np.arctan(np.radians(ends)))
    angles = np.array([x for x in MaxNLocator(6).tick_values(low, high) if low <= x <= high])
    labels = [Formatter.fix_minus(f"{angle:.6g}") for angle in angles]
    axis.set_ticks(np.degrees(np.tan(np.radians(angles))), labels)


def _latitude(height: Floats) -> Floats:
    """Mollweide's, at a height from −1 to 1."""
    return np.arcsin(2 / np.pi * (np.arcsin(height) + height * np.sqrt(1 - height**2)))


def _mollweide(pixels: SkyPixels) -> Integers:
    """The pixel that each dot of the picture shows, or −1."""
    from astropy.units import rad
    from astropy_healpix import lonlat_to_healpix

    x, y = np.meshgrid(*((np.arange(n) + 0.5) * 2 / n - 1 for n in (2 * _SKY_DOTS, _SKY_DOTS)))
    longitude = np.pi * x / np.sqrt(1 - y**2)
    found = lonlat_to_healpix(longitude % (2 * np.pi) * rad, _latitude(y) * rad, pixels.nside)
    return np.where(np.abs(longitude) <= np.pi, found, -1)


def _label_sky(axes: Axes) -> Extent:
    heights, latitudes = np.linspace(-1, 1, 1001), [-60, -30, 0, 30, 60]
    axes.set_yticks(
        90 * np.interp(latitudes, np.degrees(_latitude(heights)), heights), map(str, latitudes)
    )
    axes.set_xticks(range(-180, 181, 60))
    axes.set(xlabel="Galactic longitude at the equator [deg]", ylabel="Galactic latitude [deg]")
    return -180, 180, -90, 90
