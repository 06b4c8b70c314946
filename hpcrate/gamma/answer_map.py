"""The map that a forecast is of: its detail below a pixel, and its share off the Galactic plane."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcrate.base.arrays import Floats, chunks
from hpcrate.maps.pixels import Pixels, SkyPixels
from hpcrate.maps.tally import DEGREES
from hpcrate.sky.maps import Geometry

_FINE_PIXEL = math.radians(0.06)  # Wider ones hide the contrast of a cusp from the LAT.
MOST_FINE_PIXELS = 1024  # on a side
CLUMP_COLUMNS = ("east", "north", "angular_size", "j_factor")
_POINTS_A_CLUMP = 4096

PLANE_DEGREES = 10  # Within this latitude, the Galaxy outshines the isotropic background.
_EDGE = math.sin(math.radians(PLANE_DEGREES))
_ROWS_AT_ONCE = 64


@dataclass(frozen=True)
class AnswerMap:
    geometry: Geometry
    image: Floats
    whole: float  # J, in and beyond the field
    within: Floats  # J within each of the profile's angles
    clumps: Mapping[str, Floats] | None = None  # the brightest, with the columns of clumps.csv

    def sharpened(self, pixels: Pixels, image: Floats) -> tuple[Pixels, Floats]:
        """Split wide pixels, and share out the J of each.

        The clumps take their own J, as far as the pixel has it. The rest follows the profile
        around the centre.
        """
        distance = self.geometry.view.distance
        assert distance is not None
        parts = min(
            math.ceil(pixels.size / distance / _FINE_PIXEL), MOST_FINE_PIXELS // pixels.count
        )
        if parts < 2:
            return pixels, image
        fine = Pixels(pixels.corner, pixels.size / parts, pixels.count * parts)
        blocks, rest = 2 * (pixels.count, parts), image[:, None, :, None]
        sharp = self._host_brightness(fine, distance).reshape(blocks)
        clumps = self._clump_image(fine, distance, pixels.size).reshape(blocks)
        modelled = clumps.sum(axis=(1, 3), keepdims=True)
        clumps *= np.divide(rest, modelled, out=np.ones_like(rest), where=modelled > rest)
        sharp *= np.maximum(rest - modelled, 0) / sharp.sum(axis=(1, 3), keepdims=True)
        sharp += clumps
        return fine, sharp.reshape(fine.shape)

    def _host_brightness(self, fine: Pixels, distance: float) -> Floats:
        radii = np.hypot(fine.centers(0), fine.centers(1)[:, None])
        rings = np.linspace(radii.min(), radii.max(), 4 * fine.count)
        edges = np.maximum(rings + np.array([[-0.5], [0.5]]) * fine.size, 0)
        angles = np.degrees(np.arctan(edges / distance))
        inner, outer = np.interp(angles, np.append(0, DEGREES), np.append(0, self.within))
        brightness = np.maximum(outer - inner, 1e-12 * self.whole) / np.diff(edges**2, axis=0)[0]
        return np.interp(radii, rings, brightness)

    def _clump_image(self, fine: Pixels, distance: float, widest: float) -> Floats:
        """Draw each clump as an NFW halo of its half-light radius, if that is below ``widest``."""
        if self.clumps is None:
            return np.zeros(fine.shape)
        # A stored table has seven digits, and must give the same forecast as a fresh one.
        east, north, sizes, j_factors = (
            np.array([float(f"{value:.7g}") for value in self.clumps[name]])
            for name in CLUMP_COLUMNS
        )
        east, north, radii = np.radians(east), np.radians(north), distance * np.radians(sizes)
        centers = distance * (np.tan(east) + 1j * np.tan(north) / np.cos(east))
        is_drawn = (np.cos(east) > 0) & (radii < widest)
        points = (centers[is_drawn, None] + radii[is_drawn, None] * _nfw_light()).ravel()
        weights = np.repeat(j_factors[is_drawn] / _POINTS_A_CLUMP, _POINTS_A_CLUMP)
        edges = fine.edges(1), fine.edges(0)
        return np.histogram2d(points.imag, points.real, edges, weights=weights)[0]


def _nfw_light() -> NDArray[np.complex128]:
    """Return points east + i north, spread as an NFW halo's light, in half-light radii.

    The share of its rate within x scale radii is 1 − (1 + x)⁻³.
    """
    steps = np.arange(_POINTS_A_CLUMP) + 0.5
    radii = (np.cbrt(_POINTS_A_CLUMP / steps) - 1) / (np.cbrt(2) - 1)
    cosines, turns = steps * math.sqrt(2) % 1, steps * math.sqrt(3)  # evenly, with no randomness
    return np.asarray(radii * np.sqrt(1 - cosines**2) * np.exp(2j * math.pi * turns))


def off_plane(geometry: Geometry) -> Floats:
    """Return the share of each pixel that lies outside the plane."""
    if isinstance(geometry.pixels, SkyPixels):
        return _off_plane_by_rings(geometry.pixels)
    assert geometry.view.distance is not None
    return _off_plane_flat(geometry.pixels, geometry.view.distance, geometry.axes[:, 2])


def _off_plane_by_rings(pixels: SkyPixels) -> Floats:
    """Go by rings, which near the equator have equal lengths and equal steps in sin b."""
    nside, kept = pixels.nside, np.ones(pixels.shape)
    edges = (np.arange(-nside, nside + 2) - 0.5) * 2 / (3 * nside)
    in_plane = np.diff(np.clip(edges, -_EDGE, _EDGE)) / np.diff(edges)
    cap = 2 * nside * (nside - 1)
    kept[cap : len(kept) - cap] = np.repeat(1 - in_plane, 4 * nside)
    return kept


def _off_plane_flat(pixels: Pixels, distance: float, pole: Floats) -> Floats:
    east, north = (pixels.centers(axis) / distance for axis in range(2))
    kept = np.empty(pixels.shape)
    for rows in chunks(pixels.count, _ROWS_AT_ONCE):
        y = north[rows, None]
        lengths = np.sqrt(1 + east**2 + y**2)
        sines = np.abs(pole[0] * east + pole[1] * y + pole[2]) / lengths
        kept[rows] = np.clip(0.5 + (sines - _EDGE) * lengths * distance / pixels.size, 0, 1)
    return kept
