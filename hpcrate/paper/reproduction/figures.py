"""The published figures that no campaign, run or shell fit draws by itself."""

from pathlib import Path

import numpy as np
from astropy.io import fits
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle

from hpcrate.base.arrays import Floats
from hpcrate.base.space import Box
from hpcrate.files.plotting import panels, save_png
from hpcrate.gamma.wimps import BENCHMARKS, UPPER_LIMIT, counts_per_year
from hpcrate.mocks.caustic import Caustic, caustic_profile
from hpcrate.paper import published
from hpcrate.parallel.tessellation import Tessellation
from hpcrate.parallel.world import World


def draw_methods(path: Path) -> None:
    figure, (uniform, tree, sample, profile) = panels(4, "The test problems", columns=2)
    rng, caustic = np.random.default_rng(0), Caustic(0.01)
    unit = Box(np.full(3, -0.5), np.full(3, 0.5))
    _realization(uniform, rng.uniform(-1, 1, (4000, 3)), unit, "Uniform points, and the region")
    _realization(sample, caustic.draw(rng, 10_000), caustic.region, r"A caustic of $\sigma$ = 0.01")

    points = rng.normal(0, 0.2, (3000, 3))
    cells = Tessellation.build(World(), points[(np.abs(points) < 0.5).all(axis=1)], unit).cells()
    cells = cells[(cells[:, 2] <= 0.1) & (cells[:, 5] > 0.1)]
    boxes = [Rectangle((x0, y0), x1 - x0, y1 - y0) for x0, y0, _, x1, y1, _ in cells]
    tree.add_collection(
        PatchCollection(
            boxes, array=np.arange(len(boxes)), cmap="Spectral", edgecolor="k", linewidth=0.3
        )
    )
    tree.set(xlim=(-0.5, 0.5), ylim=(-0.5, 0.5), aspect=1, xlabel="x", ylabel="y")
    tree.set_title("Tree cells of a clump, in tree order")

    x = np.linspace(-10, 4, 400)
    profile.plot(x, caustic_profile(x, 0, 1, 1, 1))
    profile.plot(published.PEAK_OFFSET, published.PEAK_HEIGHT, "k*", label="published peak")
    profile.set(xlabel=r"$(x - x_c) / \delta r$", ylabel=r"$\rho\,/\,f_0 \sqrt{\delta r / \kappa}$")
    profile.set_title("The universal profile")
    profile.legend()
    save_png(figure, path, dpi=110)


def _realization(axes: Axes, points: Floats, region: Box, title: str) -> None:
    axes.add_patch(
        Rectangle(
            (region.lo[0], region.lo[1]), region.size[0], region.size[1], color="gold", alpha=0.4
        )
    )
    axes.plot(points[:, 0], points[:, 1], ".", markersize=1.5, markeredgewidth=0)
    axes.set(title=title, xlabel="x", ylabel="y", aspect=1)


def draw_sky(path: Path, maps: Path, area: float) -> None:
    """Draw a run's maps.fits, which has east to the left already."""
    per_j = counts_per_year(BENCHMARKS[UPPER_LIMIT].flux(1), area)
    with fits.open(maps, memmap=False) as hdus:
        debris = hdus["J_PARTICLES"].data + hdus["J_CROSS"].data
        images = {
            "Boost": (hdus["BOOST"].data, 3, "(particles + cross) / halo"),
            "With the halo": (per_j * hdus["J_TOTAL"].data, 7, "photons a year in a pixel"),
            "Without it": (per_j * debris, 6, "photons a year in a pixel"),
        }
        pixel = hdus["BOOST"].header["CDELT2"]
    figure, axes = panels(3, f"M31 in pixels of {pixel:.2g}°, for the most optimistic model")
    half = pixel * len(debris) / 2
    for own, (title, (image, decades, label)) in zip(axes, images.items(), strict=True):
        floor = image.max() / 10**decades
        shown = own.imshow(
            np.maximum(image, floor),
            "inferno",
            LogNorm(floor),
            origin="lower",
            extent=(half, -half, -half, half),
        )
        own.set(title=title, xlabel="east [deg]", ylabel="north [deg]")
        figure.colorbar(shown, ax=own, label=label)
    save_png(figure, path, dpi=110)
