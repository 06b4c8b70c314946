"""The pixels of maps: flat ones, and all-sky HEALPix ones in Galactic axes and ring order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import CHUNK, Floats, Integers, chunks
from hpcrate.base.errors import HpcrateError
from hpcrate.base.space import Box
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.extent import emission_box, spans_box
from hpcrate.kernels import _sky
from hpcrate.kernels._deposit import deposit_each
from hpcrate.maps.canvas import Canvas
from hpcrate.maps.rays import integrate_columns, sky_brightness
from hpcrate.maps.view import Projected, View
from hpcrate.parallel.world import World
from hpcrate.physics.halo import Halo

DEFAULT_PIXELS = 256
_MOST_PIXELS = 8192
_HALO_RADII = 8  # holds 99.9% of an NFW halo's emission
_MARGIN = 0.1
# A particle's bell is twice as wide as its cube, which gives them about the same spread.
_BELL_WIDTH = 2
NO_WALLS = np.array([[-np.inf] * 3, [np.inf] * 3])

SMALLEST_DISC = _sky.SMALLEST_DISC

_REFINED_WITHIN = 10  # pixels of the centre
_FINEST_NSIDE = 1 << 29
_PIXELS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Pixels:
    """``count`` by ``count`` square pixels, from the ``corner`` of least x and y."""

    corner: Floats
    size: float
    count: int

    @classmethod
    def covering(cls, field: Box, size: float | None) -> "Pixels":
        side = float(field.size.max())
        size = size or side / DEFAULT_PIXELS
        count = max(1, int(np.ceil(side / size * (1 - 1e-9))))
        if count > _MOST_PIXELS:
            raise HpcrateError(
                f"the maps would be {count:.6g} pixels on a side, and the limit is "
                f"{_MOST_PIXELS:,}; use a larger --pixel-size or a smaller --field-of-view"
            )
        return cls(field.center - count * size / 2, size, count)

    def edges(self, axis: int) -> Floats:
        return self.corner[axis] + self.size * np.arange(self.count + 1)

    def centers(self, axis: int) -> Floats:
        return self.edges(axis)[:-1] + self.size / 2

    @property
    def shape(self) -> tuple[int, int]:
        return self.count, self.count

    def solid_angles(self, view: View) -> Floats:
        assert view.distance is not None
        x, y = (self.centers(axis) / view.distance for axis in range(2))
        angles = 1 + x**2 + y[:, None] ** 2
        for rows in np.array_split(angles, 1 + angles.size // CHUNK):  # in place, to spare memory
            rows[:] = (self.size / view.distance) ** 2 / (rows * np.sqrt(rows))
        return angles

    def covers(self, view: View) -> bool:
        """Say whether all of the region is in the field."""
        if view.bounds is None:
            return False
        corners, slack = view.corners(), 1e-9 * self.size * self.count
        seen = corners[:, :2] * view.magnification(corners[:, 2:]) - self.corner
        return bool(np.all((seen >= -slack) & (seen <= self.size * self.count + slack)))

    def deposit(
        self, canvases: Sequence[Canvas], view: View, seen: Projected, weights: Floats
    ) -> None:
        """Add each row of weights to its canvas."""
        walls = NO_WALLS if view.walls is None else np.array([view.walls.lo, view.walls.hi])
        widths = seen.widths if seen.sharp else _BELL_WIDTH * seen.widths
        distance = view.distance or np.inf
        grid = self.corner, self.size, distance, walls
        with Canvas.drawing(canvases) as (images, touched):
            deposit_each(images, *grid, seen.offsets, widths, weights, not seen.sharp, touched)

    def draw_halo(self, world: World, canvas: Canvas, halo: Halo, view: View, power: int) -> None:
        """Draw this rank's share of the smooth halo."""
        edges, j_factor = (self.edges(0), self.edges(1)), view.distance is not None
        integrate_columns(world, halo, view, *edges, j_factor=j_factor, power=power, canvas=canvas)


def merged_blocks(image: Floats, side: int) -> Floats:
    """Return the sums over square blocks of a flat map's pixels."""
    starts = np.arange(0, len(image), side)
    return np.add.reduceat(np.add.reduceat(image, starts, 0), starts, 1)


def central_field(side: float) -> Box:
    return Box(np.full(2, -side / 2), np.full(2, side / 2))


def default_field(field: DensityField, view: View, halo: Halo | None, with_mass: bool) -> Box:
    """Return the whole region if there is one; otherwise the emission, and the halo if any."""
    bounds = view.bounds
    if bounds is not None and (halo or view.space.period is None):
        shown = view.outline()
        # With no walls to fold them at, the footprints reach a little beyond the region.
        return shown if view.walls else shown.at_least((1 + _MARGIN) * shown.size.max())
    is_seen_along_z = view.distance is None and view.frame is None
    box = view.space.bounds
    if box and is_seen_along_z and box.size[0] >= box.size[1] and spans_box(field, box):
        return view.outline()
    shown = view.outline(emission_box(field, with_mass).relative_to(view.space.center))
    if bounds is not None and shown.size.max() > view.outline().size.max() / 2:
        return view.outline()  # a periodic box that is full, not a cut-out from one
    margin = _MARGIN * shown.size.max() or field.particles.extent.size.max()
    shown = Box(shown.lo - margin, shown.hi + margin)
    if halo is None:
        return shown
    return central_field(2 * max(_HALO_RADII * halo.radius, *np.abs([*shown.lo, *shown.hi])))


def pixel_vectors(pixels: Integers, nside: int, order: str = "ring") -> Floats:
    from astropy_healpix import healpix_to_xyz

    return np.column_stack(healpix_to_xyz(pixels, nside, order=order))


def merged_sky(image: Floats, nside: int) -> Floats:
    """Return the sums over the pixels of a grid that is no finer than the image's."""
    fine = math.isqrt(len(image) // 12)
    return image if fine == nside else _sky.merge(image, fine, nside)


@dataclass(frozen=True)
class SkyPixels:
    nside: int
    axes: Floats  # from galactic_axes

    @property
    def shape(self) -> tuple[int]:
        return (12 * self.nside**2,)

    @property
    def solid_angle(self) -> float:
        return 4 * math.pi / self.shape[0]

    def solid_angles(self, view: View) -> float:
        return self.solid_angle

    def covers(self, view: View) -> bool:
        return True

    def deposit(
        self, canvases: Sequence[Canvas], view: View, seen: Projected, weights: Floats
    ) -> None:
        """Add each row of weights to its canvas."""
        self.draw(canvases, self.vectors(view, seen), seen.disc_radii, weights)

    def vectors(self, view: View, seen: Projected) -> Floats:
        """Return the offsets from the observer, in Galactic axes."""
        assert view.distance is not None
        return (self.axes.T @ seen.offsets.T + view.distance * self.axes[2, :, None]).T

    def draw(
        self, canvases: Sequence[Canvas], vectors: Floats, radii: Floats, weights: Floats
    ) -> None:
        with Canvas.drawing(canvases) as (images, touched):
            _sky.deposit_each(images, self.nside, vectors, radii, weights, touched)

    def draw_halo(self, world: World, canvas: Canvas, halo: Halo, view: View, power: int) -> None:
        """Draw this rank's share of the smooth halo, split ever finer near the cusp."""
        from astropy_healpix import HEALPix

        grid = HEALPix(self.nside)
        brightness = sky_brightness(halo, view, power, finest=0.1 / _FINEST_NSIDE)
        own = world.share(grid.npix)
        for part in chunks(own.stop - own.start, _PIXELS_AT_ONCE):
            nested, nside = own.start + np.arange(part.start, part.stop), self.nside
            while len(nested):
                seen = pixel_vectors(nested, nside, "nested") @ self.axes.T
                area = self.solid_angle * (self.nside / nside) ** 2
                near = np.square(seen - [0, 0, 1]).sum(axis=1) < _REFINED_WITHIN**2 * area
                near &= nside < _FINEST_NSIDE
                owners = grid.nested_to_ring(nested[~near] // (nside // self.nside) ** 2)
                canvas.add_at(owners, brightness(seen[~near]) * area)
                nested, nside = (4 * nested[near, None] + np.arange(4)).ravel(), 2 * nside
