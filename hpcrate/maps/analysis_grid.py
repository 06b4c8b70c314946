"""The pixels of a user's own analysis. A map moves onto them in patches, which keeps its flux."""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.base.arrays import Flags, Floats, chunks
from hpcrate.base.errors import HpcrateError
from hpcrate.files.opening import explaining_read_errors, missing_file
from hpcrate.kernels._deposit import deposit
from hpcrate.maps.pixels import NO_WALLS, Pixels, SkyPixels, pixel_vectors
from hpcrate.maps.view import longitude_latitude

_MOST_PIXELS = 1 << 26

_PATCHES_A_SIDE = 4  # of a pixel of the grid
_MOST_CUTS = 1024  # a side, of a pixel of the map
_PATCHES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class _Patches:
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
        """Return an angle within which the whole grid lies."""
        x, y = np.meshgrid(*(np.linspace(-0.5, count - 0.5, 33) for count in self.shape[::-1]))
        widest = np.arccos(np.clip(self._directions(x, y) @ direction, -1, 1)).max()
        return 1.02 * float(widest) if widest < math.pi / 2 else math.pi

    def is_near(self, directions: Floats, angle: float) -> Flags:
        """Flag the pixels, of this side and in these directions, that may touch the grid."""
        reach = min(self.reach_from(self.middle) + 2 * angle, math.pi)
        return directions @ self.middle >= math.cos(reach) - 1e-15

    def collect(self, parts: Iterable[_Patches]) -> Floats:
        image, wcs = np.zeros(self.shape), self._wcs()
        for patches in parts:
            angles = longitude_latitude(patches.directions @ self.axes.T)
            columns, rows = wcs.wcs_world2pix(*angles, 0)
            places = np.column_stack([columns, rows, np.zeros(len(rows))])
            widths = np.broadcast_to(patches.angle / self.pixel_angle, places.shape)
            corner = np.full(2, -0.5)
            deposit(image, corner, 1.0, np.inf, NO_WALLS, places, widths, patches.weights, False)
        return image

    def solid_angles(self) -> Floats:
        """Return each pixel's, from its diagonals; infinite where a projection has no sky."""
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

    def is_near(self, directions: Floats, angle: float) -> Flags:
        return np.ones(len(directions), bool)

    def collect(self, parts: Iterable[_Patches]) -> Floats:
        """Return the map in ring order."""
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
    """Return the grid of the first map or cube in a FITS file."""
    from astropy.io import fits

    if not path.exists():
        raise missing_file(path)
    with explaining_read_errors(path), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            with fits.open(file) as hdus:
                grids = (_grid_of(hdu.header, hdu.is_image) for hdu in hdus)
                grid = next(filter(None, grids), None)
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
        is_equatorial = system.startswith(("C", "EQ"))
        return HealpixGrid(nside, "CEL", _axes_of("icrs")) if is_equatorial else None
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
    """Put the scales in CDELT, where Fermi's tools and gammapy look for them."""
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


def regrid_flat(
    image: Floats, pixels: Pixels, distance: float, axes: Floats, grid: AnalysisGrid
) -> Floats:
    """Move a flat map onto the grid. ``axes`` are east, north and away, as Galactic vectors."""
    angle = pixels.size / distance
    cuts = _cuts(angle, grid)
    steps = (np.arange(cuts) + 0.5) / cuts - 0.5
    within_pixel = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)

    def directions(places: Floats) -> Floats:
        in_plane = (pixels.corner + (places + 0.5) * pixels.size) / distance
        vectors = np.column_stack([in_plane, np.ones(len(places))]) @ axes
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    def patches() -> Iterator[_Patches]:
        for band in chunks(pixels.count, max(_PATCHES_AT_ONCE // pixels.count, 1)):
            rows, columns = np.nonzero(image[band])
            places = np.column_stack([columns, rows + band.start])
            weights = image[band][rows, columns]
            near = np.flatnonzero(grid.is_near(directions(places), angle))
            for part in chunks(len(near), max(_PATCHES_AT_ONCE // cuts**2, 1)):
                cut = (places[near[part], None] + within_pixel).reshape(-1, 2)
                shares = np.repeat(weights[near[part]] / cuts**2, cuts**2)
                yield _Patches(directions(cut), shares, angle / cuts)

    return grid.collect(patches())


def regrid_sky(image: Floats, pixels: SkyPixels, grid: AnalysisGrid) -> Floats:
    from astropy_healpix import HEALPix

    if isinstance(grid, HealpixGrid) and (grid.nside, grid.system) == (pixels.nside, "GAL"):
        return image
    angle = math.sqrt(pixels.solid_angle)
    cuts = 1 << (_cuts(angle, grid) - 1).bit_length()

    def patches() -> Iterator[_Patches]:
        for band in chunks(len(image), _PATCHES_AT_ONCE):
            lit = band.start + np.flatnonzero(image[band])
            near = lit[grid.is_near(pixel_vectors(lit, pixels.nside), angle)]
            for part in chunks(len(near), max(_PATCHES_AT_ONCE // cuts**2, 1)):
                parents = HEALPix(pixels.nside).ring_to_nested(near[part])
                children = (parents[:, None] * cuts**2 + np.arange(cuts**2)).ravel()
                shares = np.repeat(image[near[part]] / cuts**2, cuts**2)
                directions = pixel_vectors(children, pixels.nside * cuts, "nested")
                yield _Patches(directions, shares, angle / cuts)

    return grid.collect(patches())


def _cuts(angle: float, grid: AnalysisGrid) -> int:
    return min(math.ceil(_PATCHES_A_SIDE * angle / grid.pixel_angle), _MOST_CUTS)
