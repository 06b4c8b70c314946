"""The halo's emission in each pixel: integrated over the pixel, since its cusp is far smaller."""

from collections.abc import Callable

import numpy as np

from hpcrate.arrays import Floats, Integers, chunks
from hpcrate.maps.view import View
from hpcrate.parallel.world import World
from hpcrate.physics.halo import NFWHalo
from hpcrate.physics.quadrature import gauss_legendre

_OCTAVES = 28  # of refinement towards the cusp, below the smaller of a pixel and the scale radius
_FAR = 1e5  # scale radii that stand for an endless line of sight
_PANEL = 4.0  # widest quadrature panel along a line of sight, in asinh(s / b)
_PANEL_ORDER = 14
_TABLE_STEP = 0.02  # in ln b
_NODES_AT_ONCE = 1 << 14

Brightness = Callable[[Floats, Floats], Floats]


def integrate_columns(
    world: World, halo: NFWHalo, view: View, x_edges: Floats, y_edges: Floats, *, j_factor: bool
) -> Floats:
    """This rank's share of ∫ρ² dV, or of ∫ρ²/d² dV, in each pixel, as ``image[y, x]``."""
    x, x_weights, columns = _nodes(x_edges, view, 0, halo.radius)
    y, y_weights, rows = _nodes(y_edges, view, 1, halo.radius)

    def brightness(x: Floats, y: Floats) -> Floats:
        return _brightness(halo, view, x, y, j_factor)

    evaluate = brightness if view.bounds else _tabulated(brightness, x, y)
    image = np.zeros((len(y_edges) - 1, len(x_edges) - 1))
    first_of_column = np.searchsorted(columns, np.arange(image.shape[1]))
    for part in list(chunks(len(y), max(1, _NODES_AT_ONCE // len(x))))[world.rank :: world.size]:
        values = evaluate(*np.meshgrid(x, y[part])) * x_weights * y_weights[part, None]
        np.add.at(image, rows[part], np.add.reduceat(values, first_of_column, axis=1))
    return image


def _nodes(edges: Floats, view: View, axis: int, radius: float) -> tuple[Floats, Floats, Integers]:
    """Ascending quadrature nodes along one axis of the map, their weights, and their pixels."""
    smallest = min(edges[1] - edges[0], radius) * 2.0**-_OCTAVES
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
    """Where lines of sight leave through each side wall of the region, at a ladder of depths."""
    bounds = view.bounds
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


def _brightness(halo: NFWHalo, view: View, x: Floats, y: Floats, j_factor: bool) -> Floats:
    """Emission per unit area of the map plane, along the lines of sight through (x, y)."""
    distance, across = view.distance, np.hypot(x, y)
    # A line of sight is origin + t * direction; it passes `impact` from the centre at t = closest.
    origin: tuple[Floats | float, ...]
    direction: tuple[Floats | float, ...]
    if distance is None:
        origin, direction = (x, y, 0.0), (0.0, 0.0, 1.0)
        impact, closest, start = across, np.zeros_like(x), np.full_like(x, -_FAR * halo.radius)
    else:
        slant = np.hypot(across, distance)
        origin, direction = (0.0, 0.0, -distance), (x / slant, y / slant, distance / slant)
        impact, closest, start = distance * across / slant, distance**2 / slant, np.zeros_like(x)
    stop = closest + _FAR * halo.radius
    if radius := view.space.radius:
        chord = np.sqrt(np.maximum(radius**2 - impact**2, 0))
        start, stop = np.maximum(start, closest - chord), np.minimum(stop, closest + chord)
    elif bounds := view.bounds:
        for axis in range(3):
            with np.errstate(divide="ignore", invalid="ignore"):
                enter = np.divide(bounds.lo[axis] - origin[axis], direction[axis])
                leave = np.divide(bounds.hi[axis] - origin[axis], direction[axis])
            start = np.fmax(start, np.minimum(enter, leave))
            stop = np.fmin(stop, np.maximum(enter, leave))

    result = np.zeros_like(x)
    hit = stop > start
    if not hit.any():
        return result
    impact, closest = impact[hit], closest[hit]
    # With s = b sinh w the integrand is smooth in w, however near the line passes to the cusp.
    first, last = (np.arcsinh((t[hit] - closest) / impact) for t in (start, stop))
    panels = np.maximum(np.ceil((last - first) / _PANEL), 1)
    width, sums = (last - first) / panels, np.zeros_like(impact)
    for panel in range(int(panels.max())):
        live = np.flatnonzero(panels > panel)
        begin = first[live] + panel * width[live]
        w, weights = gauss_legendre(begin, begin + width[live], _PANEL_ORDER)
        r = impact[live, None] * np.cosh(w)
        weights *= halo.density(r) ** 2 * r
        if distance is not None and not j_factor:
            weights *= (closest[live, None] + impact[live, None] * np.sinh(w)) ** 2
        sums[live] += weights.sum(axis=1)
    result[hit] = sums
    return result if distance is None else result * distance / slant**3  # area to solid angle


def _tabulated(brightness: Brightness, x: Floats, y: Floats) -> Brightness:
    """With no region the map is round, so one radial table serves every node."""
    from scipy.interpolate import CubicSpline

    inner = np.log(np.hypot(np.abs(x).min(), np.abs(y).min()))
    outer = np.log(np.hypot(np.abs(x).max(), np.abs(y).max()))
    logs = np.arange(inner - 2 * _TABLE_STEP, outer + 3 * _TABLE_STEP, _TABLE_STEP)
    table = CubicSpline(logs, np.log(brightness(np.exp(logs), np.zeros_like(logs))))
    return lambda x, y: np.exp(table(np.log(np.hypot(x, y))))
