"""J and D within each angle of the centre."""

import numpy as np

from hpcrate.base.arrays import Floats, Integers
from hpcrate.maps.rays import from_observer
from hpcrate.maps.view import Projected, View
from hpcrate.physics.halo import Halo
from hpcrate.physics.quadrature import gauss_legendre

_STEPS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9)
DEGREES = np.array([float(f"{s}e{e}") for e in range(-5, 2) for s in _STEPS] + [100, 120, 150, 180])
_RADIANS = np.radians(DEGREES)
_OCTAVES = 30  # of refinement below the first angle
_AZIMUTHS = 96


def rings_of(view: View, seen: Projected) -> Integers:
    """For each element's centre, the first of the angles that holds it."""
    assert view.distance is not None
    x, y, z = seen.offsets.T
    return np.searchsorted(_RADIANS[:-1], np.arctan2(np.sqrt(x * x + y * y), z + view.distance))


def halo_rings(halo: Halo, view: View, power: int) -> Floats:
    """∫ρ^power / d² dV between each angle and the one before."""
    assert view.distance is not None
    breaks = [_RADIANS, _RADIANS[0] * 0.5 ** np.arange(_OCTAVES)]
    if view.bounds is not None:  # crowded at the rim of a region that is seen from outside
        size = view.space.radius or np.linalg.norm(view.corners(), axis=1).max()
        breaks.append(
            np.arcsin(min(size / view.distance, 1) * np.sin(np.linspace(0, np.pi / 2, 40)))
        )
    edges = np.unique(np.concatenate(breaks))
    theta, weights = gauss_legendre(edges[:-1], edges[1:], 6)
    azimuths = _AZIMUTHS if view.bounds and not view.space.radius else 1
    phi = (np.arange(azimuths) + 0.25) * 2 * np.pi / azimuths
    sine, cosine = np.sin(theta)[..., None], np.cos(theta)[..., None]
    directions = np.stack(
        np.broadcast_arrays(sine * np.cos(phi), sine * np.sin(phi), cosine), axis=-1
    )
    columns = from_observer(halo, view, directions, power).mean(axis=-1)
    parts = (2 * np.pi * np.sin(theta) * weights * columns).sum(axis=1)
    rings = np.zeros(len(_RADIANS))
    np.add.at(rings, np.searchsorted(_RADIANS[:-1], theta[:, 0]), parts)
    return rings
