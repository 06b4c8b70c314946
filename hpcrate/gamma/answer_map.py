"""The map that a forecast is of: its detail below a pixel, and its share off the Galactic plane."""

import math
from dataclasses import dataclass

import numpy as np
from hpcrate.base.arrays import Floats, chunks
from hpcrate.maps.pixels import Pixels
from hpcrate.maps.radial import DEGREES
from hpcrate.maps.sky import SkyPixels
from hpcrate.sky.map_set import Geometry

_FINE_PIXEL = math.radians(0.06)  # Wider ones hide the contrast of a cusp from the LAT.
MOST_FINE_PIXELS = 1024  # on a side

PLANE_DEGREES = 10  # Within this latitude, the Galaxy outshines the isotropic background.
_EDGE = math.sin(math.radians(PLANE_DEGREES))
_ROWS_AT_ONCE = 64


@dataclass(frozen=True)
class AnswerMap:
    geometry: Geometry
    image: Floats
    whole: float  # J, in and beyond the field
    within: Floats  # J within each of the profile's angles

    def sharpened(self, pixels: Pixels, image: Floats) -> tuple[Pixels, Floats]:
        """Split wide pixels, and share out the J of each as the profile around the centre does."""
        distance = self.geometry.view.distance
        assert distance is not None
        parts = min(
            math.ceil(pixels.size / distance / _FINE_PIXEL), MOST_FINE_PIXELS // pixels.count
        )
        if parts < 2:
            return pixels, image
        fine = Pixels(pixels.corner, pixels.size / parts, pixels.count * parts)
        radii = np.hypot(fine.centers(0), fine.centers(1)[:, None])
        rings = np.linspace(radii.min(), radii.max(), 4 * fine.count)
        edges = np.maximum(rings + np.array([[-0.5], [0.5]]) * fine.size, 0)
        angles = np.degrees(np.arctan(edges / distance))
        inner, outer = np.interp(angles, np.append(0, DEGREES), np.append(0, self.within))
        brightness = np.maximum(outer - inner, 1e-12 * self.whole) / np.diff(edges**2, axis=0)[0]
        weights = np.interp(radii, rings, brightness).reshape(2 * (pixels.count, parts))
        weights *= image[:, None, :, None] / weights.sum(axis=(1, 3), keepdims=True)
        return fine, weights.reshape(fine.shape)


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
