"""How the system is seen. The view's axes are east, north, and away from the observer.

Flat maps live in the plane through the centre, in kpc. An observer at distance D sees a point at
(x, y) D / (D + z) there, which is the gnomonic (TAN) projection. With no observer, lines of sight
are parallel.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcrate.base.arrays import Flags, Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.space import Box, Space
from hpcrate.base.units import D_UNIT, J_UNIT
from hpcrate.estimators.elements import UNIT_BALL, Elements, sides_of, sphere_volume

DISC_RADIUS = 1.1  # in sides of an element's cube, which gives about the flat maps' spread
# Rows of FK5's x, y and z, as Galactic vectors. Astropy's coordinates are slow to import.
_J2000_TO_GALACTIC = np.array(
    [
        [-0.05487553939571453, 0.4941094536233637, -0.8676661356858699],
        [-0.8734371047274335, -0.4448295942988164, -0.19807638961095],
        [-0.4838349917703225, 0.7469822487020501, 0.45598379451756915],
    ]
)


@dataclass(frozen=True)
class Projected:
    """Elements in the view's axes, from the centre."""

    offsets: Floats
    size: Floats  # as for Elements
    sharp: bool
    inverse_distance2: Floats | None  # 1/d², if there is an observer
    known_radii: Floats | None = None  # ``disc_radii``, if another view has found them

    @cached_property
    def widths(self) -> Floats:
        return sides_of(self.size)

    @cached_property
    def disc_radii(self) -> Floats:
        """Return the radii of the balls that stand for them on the sky."""
        if self.known_radii is not None:
            return self.known_radii
        widths = self.widths
        if not self.sharp:
            return DISC_RADIUS * widths[:, 0]
        return DISC_RADIUS * np.cbrt(widths[:, 0] * widths[:, 1] * widths[:, 2])


def see_from_each(views: Iterable["View"], elements: Elements) -> Iterator[Projected]:
    """Yield what each view sees of particles, whose radii are found only once."""
    assert not elements.sharp
    radii = None
    for view in views:
        yield (seen := replace(view.see(elements), known_radii=radii))
        radii = seen.disc_radii


def make_frame(away: Floats, north: Floats) -> Floats | None:
    """Return rows of east, north and away, or None if these are x, y and z."""
    east = np.cross(north, away)
    if not np.linalg.norm(east) > 1e-9 * np.linalg.norm(north) * np.linalg.norm(away):
        raise HpcrateError("north lies along the line of sight, or one is 0; give another --north")
    frame = np.array([east, np.cross(away, east), away])
    frame /= np.linalg.norm(frame, axis=1, keepdims=True)
    return None if np.array_equal(frame, np.eye(3)) else frame


def galactic_axes(sky_position: tuple[float, float] | None) -> Floats:
    """Return east, north and away as Galactic vectors; by default at the Galactic centre."""
    if sky_position is None:
        return np.array([[0.0, 1, 0], [0, 0, 1], [1, 0, 0]])
    ra, dec = np.radians(sky_position)
    east = [-math.sin(ra), math.cos(ra), 0]
    away = [math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)]
    return np.array([east, np.cross(away, east), away]) @ _J2000_TO_GALACTIC


def longitude_latitude(vectors: Floats) -> Floats:
    """Return the two angles of each vector in degrees, with the longitude from 0 to 360."""
    x, y, z = vectors.T
    return np.array([np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))])


def j2000_of(direction: Floats) -> tuple[float, float]:
    """Return the right ascension and declination of a Galactic vector, in degrees."""
    ra, dec = longitude_latitude(direction @ _J2000_TO_GALACTIC.T).tolist()
    return ra, dec


@dataclass(frozen=True)
class View:
    space: Space
    distance: float | None
    frame: Floats | None = None
    redshift: float = 0.0
    rescaling: float = 1.0  # of the density, as it is observed

    @property
    def bounds(self) -> Box | None:
        """Return the volume of the integral, relative to the centre, in the snapshot's axes."""
        return self.space.bounds and self.space.bounds.relative_to(self.space.center)

    @property
    def walls(self) -> Box | None:
        """Return the bounds if they hold along the view's axes too, as a sphere's cube does."""
        return self.bounds if self.frame is None or self.space.radius else None

    @property
    def observer(self) -> Floats | None:
        """Return the observer's offset from the centre, in the snapshot's axes."""
        return None if self.distance is None else self.to_snapshot(np.array([0, 0, -self.distance]))

    @property
    def dimming(self) -> float:
        """Return the dimming of a flux of photons, with distances by angular diameter."""
        return (1 + self.redshift) ** -3

    @property
    def j_unit(self) -> float:
        return J_UNIT * self.dimming * self.rescaling**2

    @property
    def d_unit(self) -> float:
        return D_UNIT * self.dimming * self.rescaling

    def to_snapshot(self, vectors: Floats) -> Floats:
        return vectors if self.frame is None else vectors @ self.frame

    def offsets(self, positions: Floats) -> Floats:
        offsets = positions - self.space.center
        # In this order each coordinate's values lie together, which is faster for all that follows.
        return offsets if self.frame is None else (self.frame @ offsets.T).T

    def from_observer(self, positions: Floats) -> Floats:
        """Return the offsets from the observer of places in the snapshot."""
        assert self.distance is not None
        return self.offsets(self.space.unwrap(positions)) + np.array([0, 0, self.distance])

    def see(self, elements: Elements) -> Projected:
        offsets, size = self.offsets(elements.position), elements.size
        if self.frame is not None and elements.sharp:  # a box of the same spread
            size = np.sqrt(np.square(size) @ np.square(self.frame).T)
        return Projected(
            offsets, size, elements.sharp, self.inverse_distance2(offsets, elements.volume)
        )

    def inverse_distance2(self, offsets: Floats, volumes: Floats) -> Floats | None:
        """Return 1/d², or its mean over a ball of the element's volume if it lies that near.

        That keeps the expected sum, and gives it a finite variance.
        """
        if self.distance is None:
            return None
        x, y, z = offsets.T
        distance2 = x * x + y * y + (z + self.distance) ** 2
        near = np.flatnonzero(distance2 < np.cbrt(volumes.max(initial=0)) ** 2)  # a quick sieve
        near = near[sphere_volume(distance2[near]) < volumes[near]]
        distance2[near] = np.cbrt(volumes[near] / UNIT_BALL) ** 2 / 3
        return 1 / distance2

    def magnification(self, z: Floats) -> Floats:
        """Return the factor on x and y at depth ``z`` from the centre; NaN behind the observer."""
        if self.distance is None:
            return np.ones_like(z)
        depth = self.distance + z
        return self.distance / np.where(depth > 0, depth, np.nan)

    def in_square(self, offsets: Floats, side: float) -> Flags:
        """Flag the points that are seen within a square around the centre."""
        reach = side / 2 / self.magnification(offsets[:, 2])
        return (np.abs(offsets[:, 0]) < reach) & (np.abs(offsets[:, 1]) < reach)

    def share_in_square(self, seen: Projected, side: float) -> Floats:
        if not seen.sharp:  # smoothing would leak a steep cusp's emission out of the square
            return self.in_square(seen.offsets, side).astype(np.float64)
        reach = side / 2 / self.magnification(seen.offsets[:, 2])
        share = np.ones(len(reach))
        for x, width in zip(seen.offsets.T[:2], seen.widths.T[:2], strict=True):
            overlap = np.minimum(x + width / 2, reach) - np.maximum(x - width / 2, -reach)
            share *= np.fmax(overlap, 0) / width
        return share

    def corners(self, box: Box | None = None) -> Floats:
        """Return, in the view's axes, the corners of a box around the centre or of the region."""
        own = box or self.bounds
        assert own is not None
        corners = np.array(list(itertools.product(*own.as_pairs())))
        if self.frame is None or (box is None and self.walls):
            return corners
        return corners @ self.frame.T

    def outline(self, box: Box | None = None) -> Box:
        """Return the rectangle that such a box covers in the map plane."""
        corners = self.corners(box)
        if self.distance is not None:  # no flat map holds the whole sky
            corners[:, 2] = np.maximum(corners[:, 2], -0.9 * self.distance)
        seen = corners[:, :2] * self.magnification(corners[:, 2:])
        return Box(seen.min(axis=0), seen.max(axis=0))
