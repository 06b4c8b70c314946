"""Moves a finished map onto an analysis grid, by cutting its pixels into small patches."""

import math
from collections.abc import Iterator

import numpy as np

from hpcrate.base.arrays import Flags, Floats, chunks
from hpcrate.maps.analysis_grid import AnalysisGrid, HealpixGrid, Patches, WcsGrid
from hpcrate.maps.pixels import Pixels
from hpcrate.maps.sky import SkyPixels, pixel_vectors

_PATCHES_A_SIDE = 4  # of a pixel of the grid
_MOST_CUTS = 1024  # a side, of a pixel of the map
_PATCHES_AT_ONCE = 1 << 20


def regrid_flat(
    image: Floats, pixels: Pixels, distance: float, axes: Floats, grid: AnalysisGrid
) -> Floats:
    """``axes`` are east, north and away, as Galactic vectors."""
    angle = pixels.size / distance
    cuts = _cuts(angle, grid)
    steps = (np.arange(cuts) + 0.5) / cuts - 0.5
    within_pixel = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)

    def directions(places: Floats) -> Floats:
        in_plane = (pixels.corner + (places + 0.5) * pixels.size) / distance
        vectors = np.column_stack([in_plane, np.ones(len(places))]) @ axes
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    def patches() -> Iterator[Patches]:
        for band in chunks(pixels.count, max(_PATCHES_AT_ONCE // pixels.count, 1)):
            rows, columns = np.nonzero(image[band])
            places, weights = (
                np.column_stack([columns, rows + band.start]),
                image[band][rows, columns],
            )
            near = np.flatnonzero(_is_near(directions(places), angle, grid))
            for part in chunks(len(near), max(_PATCHES_AT_ONCE // cuts**2, 1)):
                cut = (places[near[part], None] + within_pixel).reshape(-1, 2)
                shares = np.repeat(weights[near[part]] / cuts**2, cuts**2)
                yield Patches(directions(cut), shares, angle / cuts)

    return grid.collect(patches())


def regrid_sky(image: Floats, pixels: SkyPixels, grid: AnalysisGrid) -> Floats:
    from astropy_healpix import HEALPix

    if isinstance(grid, HealpixGrid) and (grid.nside, grid.system) == (pixels.nside, "GAL"):
        return image
    angle = math.sqrt(pixels.solid_angle)
    cuts = 1 << (_cuts(angle, grid) - 1).bit_length()

    def patches() -> Iterator[Patches]:
        for band in chunks(len(image), _PATCHES_AT_ONCE):
            lit = band.start + np.flatnonzero(image[band])
            near = lit[_is_near(pixel_vectors(lit, pixels.nside), angle, grid)]
            for part in chunks(len(near), max(_PATCHES_AT_ONCE // cuts**2, 1)):
                parents = HEALPix(pixels.nside).ring_to_nested(near[part])
                children = (parents[:, None] * cuts**2 + np.arange(cuts**2)).ravel()
                shares = np.repeat(image[near[part]] / cuts**2, cuts**2)
                directions = pixel_vectors(children, pixels.nside * cuts, "nested")
                yield Patches(directions, shares, angle / cuts)

    return grid.collect(patches())


def _cuts(angle: float, grid: AnalysisGrid) -> int:
    return min(math.ceil(_PATCHES_A_SIDE * angle / grid.pixel_angle), _MOST_CUTS)


def _is_near(directions: Floats, angle: float, grid: AnalysisGrid) -> Flags:
    if not isinstance(grid, WcsGrid):
        return np.ones(len(directions), bool)
    reach = min(grid.reach_from(grid.middle) + 2 * angle, math.pi)
    return directions @ grid.middle >= math.cos(reach) - 1e-15
