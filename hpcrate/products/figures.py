"""maps.png: the maps side by side."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from hpcrate.arrays import Floats
from hpcrate.job import Job
from hpcrate.maps.atlas import Atlas

_DECADES = 7
# A fixed layout: Matplotlib's automatic ones take longer than the rest of a small run.
_PANEL_INCHES = (5.4, 4.2)
_IMAGE_BOX = np.array([0.95, 0.55, 3.3, 3.3]) / (_PANEL_INCHES * 2)
_TITLES = {
    "particles": "Particles with particles",
    "cross": "Particles with the halo",
    "halo": "Halo alone",
    "total": "Total",
}


def draw_maps(path: Path, job: Job, atlas: Atlas) -> None:
    on_sky, total = atlas.view.distance is not None, atlas.total
    if on_sky:
        label = r"$J$ in a pixel [GeV$^2$ cm$^{-5}$]"
    else:
        unit = r"M$_\odot^2$ kpc$^{-3}$" if job.source.has_units else "file units"
        label = rf"$\int\rho^2\,dV$ in a pixel [{unit}]"
    panels = [(_TITLES[name], image, label, "inferno") for name, image in atlas.terms.items()]
    if (boost := atlas.boost) is not None:
        panels.append((_TITLES["total"], total, label, "inferno"))
        panels.append(("Boost", boost, "(particles + cross) / halo", "viridis"))
    if on_sky:
        flux = total * job.wimps[job.flux_model].flux(1)
        label = r"photons above 1 GeV in a pixel [cm$^{-2}$ s$^{-1}$]"
        panels.append((f"Flux, model {job.flux_model}", flux, label, "inferno"))

    rows, columns = (2, 3) if len(panels) > 3 else (1, len(panels))
    figure = Figure((columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1]))
    for number, (title, image, label, colours) in enumerate(panels):
        row, column = divmod(number, columns)
        cell = np.array([column, rows - 1 - row, 0, 0])
        axes = figure.add_axes(tuple((cell + _IMAGE_BOX) / ([columns, rows] * 2)), title=title)
        shown = axes.imshow(
            image,
            origin="lower",
            extent=_label_axes(axes, job, atlas),
            norm=_log_scale(image),
            cmap=colormaps[colours].with_extremes(bad=colormaps[colours](0)),
        )
        figure.colorbar(
            shown, cax=axes.inset_axes((1.03, 0, 0.05, 1)), label=label
        ).minorticks_off()
        if on_sky:
            axes.invert_xaxis()
    figure.savefig(path, dpi=120)


def _log_scale(image: Floats) -> LogNorm:
    lit = image[image > 0]
    if not lit.size:
        return LogNorm(0.1, 1)
    return LogNorm(np.clip(lit.min(), lit.max() / 10**_DECADES, lit.max() / 10), lit.max())


def _label_axes(axes: Axes, job: Job, atlas: Atlas) -> tuple[float, float, float, float]:
    """Name the axes, and return the image's extent in their units."""
    x, y = (atlas.pixels.edges(axis)[[0, -1]] for axis in range(2))
    if atlas.degrees_per_kpc is not None:
        x, y = x * atlas.degrees_per_kpc, y * atlas.degrees_per_kpc
        axes.set(xlabel="east of the centre [deg]", ylabel="north of the centre [deg]")
    else:
        x, y = x + job.space.center[0], y + job.space.center[1]
        unit = "kpc" if job.source.has_units else "file units"
        axes.set(xlabel=f"x [{unit}]", ylabel=f"y [{unit}]")
    axes.locator_params(nbins=5)
    return x[0], x[1], y[0], y[1]
