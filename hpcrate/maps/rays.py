"""Integrals of the smooth halo along lines of sight, and over pixels and rings.

Its cusp is far smaller than a pixel, so the quadrature is refined towards it.
"""

import math
from collections.abc import Callable

import numpy as np

from hpcrate.base.arrays import Floats, Integers, chunks
from hpcrate.maps.canvas import Canvas
from hpcrate.maps.view import View
from hpcrate.parallel.world import World
from hpcrate.physics.halo import Halo
from hpcrate.physics.quadrature import gauss_legendre

_PANEL = 3.0  # widest quadrature panel, in asinh(s / b)
_PANEL_ORDER = 12
_TABLE_STEP = 0.02  # in the logarithm
_RAYS_AT_ONCE = 1 << 13
_FAINTEST = 1e-300

_PIXEL_OCTAVES = 28  # of refinement, below the smaller of a pixel and the scale radius
_NODES_AT_ONCE = 1 << 14
_RING_OCTAVES = 30  # of refinement below the first ring
_AZIMUTHS = 96


def _integrate_rays(
    halo: Halo,
    view: View,
    origins: Floats,
    directions: Floats,
    power: int = 2,
    by_volume: bool = False,
) -> Floats:
    """Return ∫ρ^power dt along origin + t direction, in the view's axes and within the region.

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


def _from_observer(halo: Halo, view: View, directions: Floats, power: int = 2) -> Floats:
    assert view.distance is not None
    return _integrate_rays(halo, view, np.array([0, 0, -view.distance]), directions, power)


def _tabulated(
    function: Callable[[Floats], Floats], lo: float, hi: float
) -> Callable[[Floats], Floats]:
    """Tabulate a positive function of one positive variable, as a spline of the logarithms."""
    from scipy.interpolate import CubicSpline

    logs = np.arange(np.log(lo) - 2 * _TABLE_STEP, np.log(hi) + 3 * _TABLE_STEP, _TABLE_STEP)
    table = CubicSpline(logs, np.log(np.maximum(function(np.exp(logs)), _FAINTEST)))
    return lambda x: np.exp(table(np.log(np.clip(x, lo, hi))))


def integrate_columns(
    world: World,
    halo: Halo,
    view: View,
    x_edges: Floats,
    y_edges: Floats,
    *,
    j_factor: bool,
    power: int = 2,
    canvas: Canvas | None = None,
) -> Floats:
    """Draw this rank's share of ∫ρ^power dV, or of that over d², and return ``image[y, x]``."""
    x, x_weights, columns = _nodes(x_edges, view, 0, halo.radius)
    y, y_weights, rows = _nodes(y_edges, view, 1, halo.radius)

    radial = None
    if view.bounds is None:  # the map is then round, so one table serves every node
        reach = (
            np.hypot(np.abs(x).min(), np.abs(y).min()),
            np.hypot(np.abs(x).max(), np.abs(y).max()),
        )
        radial = _tabulated(lambda r: _brightness(halo, view, r, 0 * r, j_factor, power), *reach)

    def evaluate(x: Floats, y: Floats) -> Floats:
        return radial(np.hypot(x, y)) if radial else _brightness(halo, view, x, y, j_factor, power)

    across = np.arange(len(x_edges) - 1)
    canvas = canvas or Canvas((len(y_edges) - 1, len(across)))
    first_of_column = np.searchsorted(columns, across)
    for part in list(chunks(len(y), max(1, _NODES_AT_ONCE // len(x))))[world.rank :: world.size]:
        values = evaluate(*np.meshgrid(x, y[part])) * x_weights * y_weights[part, None]
        pixels = rows[part, None] * len(across) + across
        canvas.add_at(pixels, np.add.reduceat(values, first_of_column, axis=1))
    return canvas.image


def _nodes(edges: Floats, view: View, axis: int, radius: float) -> tuple[Floats, Floats, Integers]:
    """Return ascending quadrature nodes along one axis, their weights, and their pixels."""
    smallest = min(edges[1] - edges[0], radius) * 2.0**-_PIXEL_OCTAVES
    octaves = smallest * 2.0 ** np.arange(np.log2(np.abs(edges).max() / smallest) + 1)
    walls = _wall_breaks(view, axis)
    breaks = np.concatenate([edges, octaves, [0], -octaves, *walls])
    breaks = np.unique(breaks[(breaks >= edges[0]) & (breaks <= edges[-1])])
    lo, hi = breaks[:-1], breaks[1:]
    gentle = 24 * (hi - lo) < np.abs(lo)
    for wall in walls:
        gentle &= (hi <= wall.min()) | (lo >= wall.max())
    rules = [gauss_legendre(lo[gentle], hi[gentle], 2), gauss_legendre(lo[~gentle], hi[~gentle], 5)]
    nodes, weights = (np.concatenate([rule[i].ravel() for rule in rules]) for i in range(2))
    order = np.argsort(nodes)
    pixels = np.clip(np.searchsorted(edges, nodes[order]) - 1, 0, len(edges) - 2)
    return nodes[order], weights[order], pixels


def _wall_breaks(view: View, axis: int) -> list[Floats]:
    """Return where lines of sight leave each side wall of the region, at a ladder of depths."""
    bounds = view.walls
    if bounds is None:
        return []
    near, far = bounds.lo[2], bounds.hi[2]
    if view.distance is not None:
        near = max(near, -0.999 * view.distance)
        far = max(far, near)
    walls = []
    for wall in (bounds.lo[axis], bounds.hi[axis]):
        scale = abs(wall) or 1.0
        depths = scale * np.sinh(np.linspace(np.arcsinh(near / scale), np.arcsinh(far / scale), 17))
        walls.append(wall * view.magnification(depths))
    return walls


def _brightness(halo: Halo, view: View, x: Floats, y: Floats, j_factor: bool, power: int) -> Floats:
    """Return the emission per area of the map plane, along the lines of sight through (x, y)."""
    distance = view.distance
    points = np.stack([x, y, np.full_like(x, distance or 0)], axis=-1)
    if distance is None:
        return _integrate_rays(halo, view, points, np.array([0.0, 0, 1]), power)
    slant, origin = np.linalg.norm(points, axis=-1), np.array([0, 0, -distance])
    columns = _integrate_rays(
        halo, view, origin, points / slant[..., None], power, by_volume=not j_factor
    )
    return columns * distance / slant**3  # area to solid angle


def halo_rings(halo: Halo, view: View, power: int, degrees: Floats) -> Floats:
    """Return ∫ρ^power / d² dV between each angle and the one before. The last must be 180°."""
    assert view.distance is not None
    radians = np.radians(degrees)
    breaks = [radians, radians[0] * 0.5 ** np.arange(_RING_OCTAVES)]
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
    columns = _from_observer(halo, view, directions, power).mean(axis=-1)
    parts = (2 * np.pi * np.sin(theta) * weights * columns).sum(axis=1)
    rings = np.zeros(len(radians))
    np.add.at(rings, np.searchsorted(radians[:-1], theta[:, 0]), parts)
    return rings


def sky_brightness(halo: Halo, view: View, power: int, finest: float) -> Callable[[Floats], Floats]:
    """Return ∫ρ^power dl as a function of directions in the view's axes, down to ``finest``."""
    if view.bounds is not None:
        return lambda directions: _from_observer(halo, view, directions, power)

    def by_angle(theta: Floats) -> Floats:
        return _from_observer(
            halo, view, np.column_stack([np.sin(theta), 0 * theta, np.cos(theta)]), power
        )

    table = _tabulated(by_angle, finest, math.pi)
    return lambda directions: table(np.arctan2(np.hypot(*directions.T[:2]), directions[:, 2]))
