"""All-sky HEALPix maps, in Galactic coordinates and ring order."""

import math
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats, Integers
from hpcrate.kernels import _sky
from hpcrate.maps.rays import from_observer, tabulated
from hpcrate.maps.view import Projected, View
from hpcrate.parallel.world import World
from hpcrate.physics.halo import Halo

_DISC_RADIUS = 1.1  # in sides of an element's cube, which gives about the flat maps' spread
_REFINED_WITHIN = 10  # pixels of the centre
_FINEST_NSIDE = 1 << 29


def galactic_axes(sky_position: tuple[float, float] | None) -> Floats:
    """Rows of east, north and away, as Galactic vectors; by default at the Galactic centre."""
    if sky_position is None:
        return np.array([[0.0, 1, 0], [0, 0, 1], [1, 0, 0]])
    from astropy.coordinates import SkyCoord

    ra, dec = sky_position
    north = (ra, dec + 90) if dec < 0 else (ra + 180, 90 - dec)
    axes = SkyCoord(*np.transpose([(ra + 90, 0), north, (ra, dec)]), unit="deg", frame="fk5")
    return np.asarray(axes.galactic.cartesian.xyz.value.T)


def pixel_vectors(pixels: Integers, nside: int, order: str = "ring") -> Floats:
    from astropy_healpix import healpix_to_xyz

    return np.column_stack(healpix_to_xyz(pixels, nside, order=order))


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

    def deposit(self, image: Floats, view: View, seen: Projected, weights: Floats) -> None:
        assert view.distance is not None
        vectors = seen.offsets @ self.axes + view.distance * self.axes[2]
        widths = seen.widths
        sides = np.cbrt(widths[:, 0] * widths[:, 1] * widths[:, 2]) if seen.sharp else widths[:, 0]
        _sky.deposit(image, self.nside, vectors, _DISC_RADIUS * sides, weights)

    def halo_image(self, world: World, halo: Halo, view: View) -> Floats:
        """This rank's share. Pixels near the cusp are split, and split again."""
        from astropy_healpix import HEALPix

        grid, image = HEALPix(self.nside), np.zeros(self.shape)
        nested, nside, owners, vectors, areas = (
            np.arange(grid.npix)[world.share(grid.npix)],
            self.nside,
            [],
            [],
            [],
        )
        while len(nested):
            seen = pixel_vectors(nested, nside, "nested") @ self.axes.T
            area = self.solid_angle * (self.nside / nside) ** 2
            near = np.square(seen - [0, 0, 1]).sum(axis=1) < _REFINED_WITHIN**2 * area
            near &= nside < _FINEST_NSIDE
            owners.append(nested[~near] // (nside // self.nside) ** 2)
            vectors.append(seen[~near])
            areas.append(np.full(len(owners[-1]), area))
            nested, nside = (4 * nested[near, None] + np.arange(4)).ravel(), 2 * nside
        if owners:
            values = _brightness(halo, view, np.concatenate(vectors)) * np.concatenate(areas)
            np.add.at(image, grid.nested_to_ring(np.concatenate(owners)), values)
        return image


def _brightness(halo: Halo, view: View, directions: Floats) -> Floats:
    if view.bounds is not None:
        return from_observer(halo, view, directions)

    def by_angle(theta: Floats) -> Floats:
        return from_observer(halo, view, np.column_stack([np.sin(theta), 0 * theta, np.cos(theta)]))

    angles = np.arctan2(np.hypot(*directions.T[:2]), directions[:, 2])
    return tabulated(by_angle, 0.1 / _FINEST_NSIDE, math.pi)(angles)
