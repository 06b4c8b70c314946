"""maps.png: the maps side by side."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from hpcrate.arrays import Floats, Integers
from hpcrate.job import Job
from hpcrate.maps.atlas import Atlas
from hpcrate.maps.pixels import Pixels
from hpcrate.maps.sky import SkyPixels
from hpcrate.products.plotting import rate_unit

_DECADES = 7
# A fixed layout: Matplotlib's automatic ones take longer than the rest of a small run.
_MARGINS = np.array([2.1, 0.9])
_CORNER = np.array([0.95, 0.55])
_FLAT_INCHES, _SKY_INCHES = np.array([3.3, 3.3]), np.array([5.0, 2.5])
_SKY_DOTS = 400  # from pole to pole
_TITLES = {
    "particles": "Particles with particles",
    "cross": "Particles with the halo",
    "halo": "Halo alone",
}

Extent = tuple[float, float, float, float]


def draw_maps(path: Path, job: Job, atlas: Atlas, counts: Floats | None) -> None:
    panels, pixels = list(_panels(job, atlas, counts)), atlas.pixels
    lookup = _mollweide(pixels) if isinstance(pixels, SkyPixels) else None
    size, columns = (_FLAT_INCHES, 3) if lookup is None else (_SKY_INCHES, 2)
    grid = np.array([min(columns, len(panels)), math.ceil(len(panels) / columns)])
    whole = grid * (size + _MARGINS)
    figure = Figure((whole[0], whole[1]))
    for number, (title, image, label) in enumerate(panels):
        row, column = divmod(number, columns)
        left, bottom = (np.array([column, grid[1] - 1 - row]) * (size + _MARGINS) + _CORNER) / whole
        axes = figure.add_axes((left, bottom, size[0] / whole[0], size[1] / whole[1]), title=title)
        colours, scale = colormaps["viridis" if title == "Boost" else "inferno"], _log_scale(image)
        image = np.maximum(image, scale.vmin or 0)
        if isinstance(pixels, Pixels):
            extent = _label_plane(axes, job, atlas, pixels)
        elif lookup is not None:
            image, extent = np.where(lookup < 0, np.nan, image[lookup]), _label_sky(axes)
        shown = axes.imshow(image, colours, scale, origin="lower", extent=extent)
        bar = axes.inset_axes((1.03, 0, 0.16 / size[0], 1))
        figure.colorbar(shown, cax=bar, label=label).minorticks_off()
        if atlas.view.distance is not None:
            axes.invert_xaxis()
    figure.savefig(path, dpi=120)


def _panels(job: Job, atlas: Atlas, counts: Floats | None) -> Iterator[tuple[str, Floats, str]]:
    """Titles, images and the labels of their colour bars."""
    label = r"$J$ in a pixel [GeV$^2$ cm$^{-5}$]"
    if atlas.view.distance is None:
        unit = rate_unit(job.source.has_units)
        label = rf"$\int\rho^2\,dV$ in a pixel [{unit}]"
    for name, image in atlas.images.items():
        yield _TITLES.get(name, f"Particles, {name}"), image, label
    if (boost := atlas.boost) is not None:
        yield "Total", atlas.total, label
        yield "Boost", boost, "(particles + cross) / halo"
    if atlas.view.distance is not None:
        flux = atlas.total * job.photons.flux_per_j
        yield f"Flux, model {job.photons.model}", flux, r"flux in a pixel [cm$^{-2}$ s$^{-1}$]"
    if counts is not None:
        yield f"Counts in {job.settings.exposure:g} yr", counts, "photons in a pixel"


def _log_scale(image: Floats) -> LogNorm:
    lit = image[image > 0]
    if not lit.size:
        return LogNorm(0.1, 1)
    return LogNorm(np.clip(lit.min(), lit.max() / 10**_DECADES, lit.max() / 10), lit.max())


def _label_plane(axes: Axes, job: Job, atlas: Atlas, pixels: Pixels) -> Extent:
    """Name the axes, and return the image's extent in their units."""
    x, y = (pixels.edges(axis)[[0, -1]] for axis in range(2))
    unit = "kpc" if job.source.has_units else "file units"
    if atlas.degrees_per_kpc is None and atlas.view.frame is None:
        x, y = x + job.space.center[0], y + job.space.center[1]
        axes.set(xlabel=f"x [{unit}]", ylabel=f"y [{unit}]")
    else:
        if atlas.degrees_per_kpc is not None:
            x, y, unit = x * atlas.degrees_per_kpc, y * atlas.degrees_per_kpc, "deg"
        axes.set(xlabel=f"east of the centre [{unit}]", ylabel=f"north of the centre [{unit}]")
    axes.locator_params(nbins=5)
    return x[0], x[1], y[0], y[1]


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
