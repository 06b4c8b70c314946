"""Integrals of the halo along lines of sight."""

from collections.abc import Callable

import numpy as np

from hpcrate.base.arrays import Floats, chunks
from hpcrate.maps.view import View
from hpcrate.physics.halo import Halo
from hpcrate.physics.quadrature import gauss_legendre

_PANEL = 3.0  # widest quadrature panel, in asinh(s / b)
_PANEL_ORDER = 12
_TABLE_STEP = 0.02  # in the logarithm
_RAYS_AT_ONCE = 1 << 13
_FAINTEST = 1e-300


def integrate_rays(
    halo: Halo,
    view: View,
    origins: Floats,
    directions: Floats,
    power: int = 2,
    by_volume: bool = False,
) -> Floats:
    """∫ρ^power dt along origin + t direction, in the view's axes and within the region.

    With an observer, t starts at 0, and ``by_volume`` adds a factor t².
    """
    origins, directions = np.broadcast_arrays(origins, directions)
    shape, origins, directions = (
        origins.shape[:-1],
        origins.reshape(-1, 3),
        directions.reshape(-1, 3),
    )
    result = np.zeros(len(origins))
    for part in chunks(len(result), _RAYS_AT_ONCE):
        result[part] = _integrate(halo, view, origins[part], directions[part], power, by_volume)
    return result.reshape(shape)


def _integrate(
    halo: Halo, view: View, origins: Floats, directions: Floats, power: int, by_volume: bool
) -> Floats:
    # A ray passes `impact` from the centre, at t = closest.
    closest = -np.einsum("ij,ij->i", origins, directions)
    impact = np.maximum(np.linalg.norm(np.cross(origins, directions), axis=1), 1e-30 * halo.radius)
    if view.bounds is None or view.space.radius:
        chord = np.sqrt(np.maximum((view.space.radius or halo.reach) ** 2 - impact**2, 0))
        start, stop = closest - chord, closest + chord
    else:
        with np.errstate(divide="ignore", invalid="ignore"):
            enter, leave = (
                (wall - view.to_snapshot(origins)) / view.to_snapshot(directions)
                for wall in (view.bounds.lo, view.bounds.hi)
            )
        start = np.fmax.reduce(np.minimum(enter, leave), axis=1)
        stop = np.fmin.reduce(np.maximum(enter, leave), axis=1)
    if view.distance is not None:
        start = np.maximum(start, 0)

    result, hit = np.zeros(len(origins)), stop > start
    impact, closest = impact[hit], closest[hit]
    # With s = b sinh w the integrand is smooth in w, however near the line passes to the cusp.
    first, last = (np.arcsinh((t[hit] - closest) / impact) for t in (start, stop))
    panels = np.maximum(np.ceil((last - first) / _PANEL), 1)
    width, sums = (last - first) / panels, np.zeros_like(impact)
    for panel in range(int(panels.max(initial=0))):
        live = np.flatnonzero(panels > panel)
        begin = first[live] + panel * width[live]
        w, weights = gauss_legendre(begin, begin + width[live], _PANEL_ORDER)
        r = impact[live, None] * np.cosh(w)
        weights *= halo.density(r) ** power * r
        if by_volume:
            weights *= (closest[live, None] + impact[live, None] * np.sinh(w)) ** 2
        sums[live] += weights.sum(axis=1)
    result[hit] = sums
    return result


def from_observer(halo: Halo, view: View, directions: Floats, power: int = 2) -> Floats:
    assert view.distance is not None
    return integrate_rays(halo, view, np.array([0, 0, -view.distance]), directions, power)


def tabulated(
    function: Callable[[Floats], Floats], lo: float, hi: float
) -> Callable[[Floats], Floats]:
    """A positive function of one positive variable, as a spline of the logarithms."""
    from scipy.interpolate import CubicSpline

    logs = np.arange(np.log(lo) - 2 * _TABLE_STEP, np.log(hi) + 3 * _TABLE_STEP, _TABLE_STEP)
    table = CubicSpline(logs, np.log(np.maximum(function(np.exp(logs)), _FAINTEST)))
    return lambda x: np.exp(table(np.log(np.clip(x, lo, hi))))
