"""The shape of the source for Fermi's tools and gammapy.

Both take a template's value at the centres of their own pixels. That is exact on those very
pixels. For any other grid the template is smoothed, or a small source would fall between them.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats
from hpcrate.base.reporting import Reporter
from hpcrate.maps.analysis_grid import AnalysisGrid, WcsGrid, regrid_flat, regrid_sky
from hpcrate.maps.pixels import Pixels, SkyPixels
from hpcrate.maps.smoothing import smooth_flat, smooth_sky
from hpcrate.maps.view import j2000_of
from hpcrate.sky.maps import Geometry

DECAY = "decay"

_USUAL_PIXEL = math.radians(0.1)
_CONTAINMENT = 0.68
_LEAST_ON_GRID = 0.9
_COARSEST = 1.5  # the maps' pixels over the grid's, before the shape suffers


@dataclass(frozen=True)
class PointSource:
    position: tuple[float, float]  # J2000
    radius: float  # that holds 68% of the emission, in radians


@dataclass(frozen=True)
class Template:
    term: str
    j_factor: float  # of what it shows; D, if that is decay
    values: NDArray[np.float32]  # in 1/sr
    layout: Geometry | AnalysisGrid
    smoothing: float  # the kernel's σ, in radians


def template_of(
    geometry: Geometry, image: Floats, term: str, grid: AnalysisGrid | None, reporter: Reporter
) -> Template | None:
    """Return a map, normalised to 1; or None if it is empty."""
    if not image.sum() > 0:
        reporter.warn(f"The {term} map is empty, so there is no template.")
        return None
    layout: Geometry | AnalysisGrid
    if grid is None:
        layout, image, smoothing = _smoothed(geometry, image)
        solid_angles = layout.pixels.solid_angles(layout.view)
    else:
        layout, image, smoothing = grid, _on_grid(geometry, image, grid, reporter), 0.0
        solid_angles = grid.solid_angles()
    if not (j_factor := float(image.sum())) > 0:
        return None
    values = np.empty(image.shape, np.float32)
    solid_angles *= j_factor
    np.divide(image, solid_angles, out=values, casting="same_kind")
    return Template(term, j_factor, values, layout, smoothing)


def _pixel_angle(geometry: Geometry) -> float:
    if isinstance(geometry.pixels, SkyPixels):
        return math.sqrt(geometry.pixels.solid_angle)
    assert geometry.view.distance is not None
    return geometry.pixels.size / geometry.view.distance


def _smoothed(geometry: Geometry, image: Floats) -> tuple[Geometry, Floats, float]:
    if isinstance(pixels := geometry.pixels, SkyPixels):
        return geometry, *smooth_sky(image, pixels.nside)
    assert geometry.view.distance is not None
    image, pixels, sigma = smooth_flat(image, pixels, geometry.view.distance)
    return replace(geometry, pixels=pixels), image, sigma


def _on_grid(geometry: Geometry, image: Floats, grid: AnalysisGrid, reporter: Reporter) -> Floats:
    if isinstance(geometry.pixels, SkyPixels):
        moved, mend = regrid_sky(image, geometry.pixels, grid), "Raise --nside"
    else:
        assert geometry.view.distance is not None
        moved = regrid_flat(image, geometry.pixels, geometry.view.distance, geometry.axes, grid)
        mend = "Lower --pixel-size"
    share = moved.sum() / image.sum()
    if not share or (share < _LEAST_ON_GRID and _looks_elsewhere(grid, geometry.axes[2])):
        outcome = (
            "template.fits and its spectrum hold that part" if share else "there is no template"
        )
        warning = f"{share:.0%} of the mapped emission falls on the pixels of --grid-like"
        mend = " If the source should lie within them, check --sky-position."
        reporter.warn(f"{warning}, so {outcome}.{mend if geometry.sky_position else ''}")
    if (coarseness := _pixel_angle(geometry) / grid.pixel_angle) > _COARSEST:
        reporter.warn(
            f"The maps' pixels are {coarseness:.2g} times as wide as those of --grid-like, so the "
            f"template has the right flux but a blurred shape. {mend}."
        )
    return moved


def _looks_elsewhere(grid: AnalysisGrid, center: Floats) -> bool:
    if not isinstance(grid, WcsGrid):
        return False
    return bool(center @ grid.middle < math.cos(grid.reach_from(grid.middle)))


def as_point_source(geometry: Geometry, image: Floats) -> PointSource | None:
    """Return None unless the source is smaller than a usual pixel."""
    pixels, distance = geometry.pixels, geometry.view.distance
    if not isinstance(pixels, Pixels) or distance is None:
        return None
    east, north = (pixels.centers(axis) / distance for axis in range(2))
    middle = np.array([image.sum(axis=0) @ east, image.sum(axis=1) @ north]) / image.sum()
    columns, rows = (
        np.abs(x - at) < _USUAL_PIXEL for x, at in zip((east, north), middle, strict=True)
    )
    step = 1 + int(columns.sum()) // 1024  # a bound on the work
    near = image[np.ix_(rows, columns)]
    if near.sum() < _CONTAINMENT * image.sum():
        return None
    radii = np.hypot(east[columns][::step] - middle[0], north[rows][::step, None] - middle[1])
    order = np.argsort(radii, axis=None)
    within = np.cumsum(_blocks(near, step).ravel()[order])
    reached = min(np.searchsorted(within, _CONTAINMENT * image.sum()), len(order) - 1)
    radius = max(float(radii.ravel()[order[reached]]), _pixel_angle(geometry) / 2)
    if radius >= _USUAL_PIXEL:
        return None
    return PointSource(j2000_of(np.append(middle, 1) @ geometry.axes), radius)


def _blocks(image: Floats, side: int) -> Floats:
    for axis in range(2):
        image = np.add.reduceat(image, np.arange(0, image.shape[axis], side), axis)
    return image
