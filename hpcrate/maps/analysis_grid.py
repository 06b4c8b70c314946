"""The pixels of a user's own analysis, and how a map moves onto them with its flux kept."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.files.errors import explaining_read_errors, missing_file
from hpcrate.kernels._deposit import deposit

_MOST_PIXELS = 1 << 26
_NO_WALLS = np.array([[-np.inf] * 3, [np.inf] * 3])


@dataclass(frozen=True)
class Patches:
    """Small, equal parts of a map: Galactic unit vectors, what each holds, and their side."""

    directions: Floats
    weights: Floats
    angle: float


@dataclass(frozen=True)
class WcsGrid:
    cards: dict[str, Any]
    shape: tuple[int, int]
    axes: Floats  # its frame's x, y and z, as Galactic vectors
    pixel_angle: float  # radians

    @property
    def middle(self) -> Floats:
        rows, columns = self.shape
        return self._directions(np.array((columns - 1) / 2), np.array((rows - 1) / 2))

    def reach_from(self, direction: Floats) -> float:
        """An angle within which the whole grid lies."""
        x, y = np.meshgrid(*(np.linspace(-0.5, count - 0.5, 33) for count in self.shape[::-1]))
        widest = np.arccos(np.clip(self._directions(x, y) @ direction, -1, 1)).max()
        return 1.02 * float(widest) if widest < math.pi / 2 else math.pi

    def collect(self, parts: Iterable[Patches]) -> Floats:
        image, wcs = np.zeros(self.shape), self._wcs()
        for patches in parts:
            columns, rows = wcs.wcs_world2pix(*_angles(patches.directions @ self.axes.T), 0)
            places = np.column_stack([columns, rows, np.zeros(len(rows))])
            widths = np.broadcast_to(patches.angle / self.pixel_angle, places.shape)
            corner = np.full(2, -0.5)
            deposit(image, corner, 1.0, np.inf, _NO_WALLS, places, widths, patches.weights, False)
        return image

    def solid_angles(self) -> Floats:
        """From each pixel's diagonals; infinite where a projection has no sky."""
        x, y = np.meshgrid(*(np.arange(count + 1) - 0.5 for count in self.shape[::-1]))
        corners = self._directions(x, y)
        rising, falling = corners[1:, 1:] - corners[:-1, :-1], corners[:-1, 1:] - corners[1:, :-1]
        areas = np.linalg.norm(np.cross(rising, falling), axis=-1) / 2
        return np.where(areas > 0, areas, np.inf)

    def _wcs(self) -> Any:
        from astropy.wcs import WCS

        return WCS(self.cards, fix=False)

    def _directions(self, columns: Floats, rows: Floats) -> Floats:
        longitude, latitude = np.radians(self._wcs().wcs_pix2world(columns, rows, 0))
        across = np.cos(latitude)
        own = [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
        return np.stack(own, axis=-1) @ self.axes


@dataclass(frozen=True)
class HealpixGrid:
    nside: int
    system: str  # "GAL" or "CEL"
    axes: Floats

    @property
    def shape(self) -> tuple[int]:
        return (12 * self.nside**2,)

    @property
    def pixel_angle(self) -> float:
        return math.sqrt(self.solid_angles())

    def reach_from(self, direction: Floats) -> float:
        return math.pi

    def collect(self, parts: Iterable[Patches]) -> Floats:
        """In ring order."""
        from astropy_healpix import xyz_to_healpix

        image = np.zeros(self.shape)
        for patches in parts:
            x, y, z = self.axes @ patches.directions.T
            np.add.at(image, xyz_to_healpix(x, y, z, self.nside), patches.weights)
        return image

    def solid_angles(self) -> float:
        return 4 * math.pi / self.shape[0]


AnalysisGrid = WcsGrid | HealpixGrid


def read_grid(path: Path) -> AnalysisGrid:
    """That of the first map or cube in a FITS file."""
    from astropy.io import fits

    if not path.exists():
        raise missing_file(path)
    with explaining_read_errors(path), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            with fits.open(file) as hdus:
                grid = next(
                    filter(None, (_grid_of(hdu.header, hdu.is_image) for hdu in hdus)), None
                )
        except Exception:  # Astropy has no one class for a file that it cannot make out
            grid = None
    if grid is None:
        raise HpcrateError(
            f"{path} holds no map of the sky; give --grid-like a FITS image or cube with celestial "
            "coordinates, longitude first, or a HEALPix table, such as your counts map"
        )
    if math.prod(grid.shape) > _MOST_PIXELS:
        raise HpcrateError(f"{path} has over {_MOST_PIXELS:,} pixels; give --grid-like a cut-out")
    return grid


def _grid_of(header: Any, is_image: bool) -> AnalysisGrid | None:
    from astropy.wcs import WCS, utils

    if header.get("PIXTYPE") == "HEALPIX":
        nside, system = int(header["NSIDE"]), str(header.get("COORDSYS", "GAL")).upper()
        if nside < 1 or nside & (nside - 1):
            return None
        if system.startswith("G"):
            return HealpixGrid(nside, "GAL", np.eye(3))
        return (
            HealpixGrid(nside, "CEL", _axes_of("icrs")) if system.startswith(("C", "EQ")) else None
        )
    if not is_image or header.get("NAXIS", 0) < 2:
        return None
    wcs = WCS(header, naxis=2)
    if (wcs.wcs.lng, wcs.wcs.lat) != (0, 1):
        return None
    matrix = wcs.pixel_scale_matrix
    pixel_angle = math.radians(math.sqrt(abs(np.linalg.det(matrix))))
    cards = {name: value for name, value in wcs.to_header().items() if name[:2] not in ("PC", "CD")}
    cards |= _scale_cards(matrix)
    shape = header["NAXIS2"], header["NAXIS1"]
    grid = WcsGrid(cards, shape, _axes_of(utils.wcs_to_celestial_frame(wcs)), pixel_angle)
    return grid if pixel_angle > 0 and min(shape) > 0 and np.isfinite(grid.middle).all() else None


def _scale_cards(matrix: Floats) -> dict[str, float]:
    """With the scales in CDELT, where Fermi's tools and gammapy look for them."""
    scales = np.copysign(np.linalg.norm(matrix, axis=1), np.diag(matrix))
    cards = {"CDELT1": float(scales[0]), "CDELT2": float(scales[1])}
    if matrix[0, 1] or matrix[1, 0]:
        for (row, column), value in np.ndenumerate(matrix / scales[:, None]):
            cards[f"PC{row + 1}_{column + 1}"] = float(value)
    return cards


def _axes_of(frame: Any) -> Floats:
    from astropy.coordinates import SkyCoord

    axes = SkyCoord([0, 90, 0], [0, 0, 90], unit="deg", frame=frame)
    return np.asarray(axes.galactic.cartesian.xyz.value.T)


def _angles(directions: Floats) -> Floats:
    x, y, z = directions.T
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
