"""The smooth host's J within cones that point anywhere on the sky."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcrate.base.arrays import Floats, chunks
from hpcrate.emissions.terms.scene import Scene
from hpcrate.estimators.elements import UNIT_BALL
from hpcrate.haloes.fitting.host_fit import HostFit
from hpcrate.haloes.measure.host import nearest_faces
from hpcrate.haloes.measure.isodensity import BASIS, Isodensity, fit_isodensity
from hpcrate.haloes.measure.resolution import SOFTENINGS
from hpcrate.haloes.measure.shells import InnerRegion, radius_of
from hpcrate.maps.view import View

_LAYERS = 6  # in a shell, so that a narrow cone does not see the steps between shells
_ANGLES, _AZIMUTHS = 1000, 96  # of the table
_STEPS = (np.arange(32) + 0.5) * np.pi / 32  # across a cone, where the azimuth goes as their cosine
_BATCH = 1 << 10
_SPAN = 4  # in radius, from the observer outwards, which gives most lines of sight their J

Isodensities = dict[tuple[float, ...], Isodensity | None]  # by their centre and outer radius


@dataclass(frozen=True)
class Foreground:
    """The host's J in polar coordinates about its centre, in which its cusp is no trouble."""

    view: View
    axes: Floats  # rows, in the view's axes; the last points at the host
    caps: Floats  # 1 − cos θ, of angles from the centre
    within: Floats  # dJ/dφ within each cap, with a row for each azimuth φ

    @classmethod
    def of(cls, view: View, *regions: InnerRegion) -> "Foreground":
        """Tabulate the regions of one halo, of which the first is the innermost."""
        first, layers = regions[0], [_layers(region) for region in regions]
        least = float(first.shell_radii[0, 0])
        center = view.from_observer(first.centers)[0]
        if not center.any():
            center = np.array([0, 0, least])
        axes = np.linalg.svd(center[None])[2][::-1].copy()
        axes[2] = center / np.linalg.norm(center)
        smallest = min(least / float(np.linalg.norm(center)), 1e-3) / 4
        angles = np.append(0, np.geomspace(smallest, np.pi, _ANGLES))
        middles = (angles[1:] + angles[:-1]) / 2

        # Where the shells are spheres, a line of sight depends only on its angle from the centre.
        rays = _directions(middles, np.arange(_AZIMUTHS)[:, None] * 2 * np.pi / _AZIMUTHS) @ axes
        rays, center = (view.to_snapshot(x) @ first.shape_matrices[0].T for x in (rays, center))
        offsets = np.arctan2(np.linalg.norm(np.cross(rays, center), axis=2), rays @ center)
        round_columns = sum(_columns(*x, float(np.linalg.norm(center)), middles) for x in layers)
        columns = np.interp(offsets, middles, round_columns) / np.linalg.norm(rays, axis=2)
        rings = view.j_unit * columns * np.diff(caps := _caps(angles))
        return cls(view, axes, caps, np.pad(np.cumsum(rings, axis=1), ((0, 0), (1, 0))))

    def towards(self, positions: Floats, degrees: float) -> Floats:
        """Return the J within an angle of each of these places in the snapshot."""
        offsets = self.view.from_observer(positions) @ self.axes.T
        found = np.empty(len(offsets))
        for rows in chunks(len(offsets), _BATCH):
            found[rows] = self._in_cones(offsets[rows], math.radians(degrees))
        return found

    def _in_cones(self, offsets: Floats, angle: float) -> Floats:
        x, y, z = offsets.T[:, :, None]
        polar = np.arctan2(np.hypot(x, y), z)
        holds_a_pole = angle >= np.minimum(polar, np.pi - polar)
        reach = np.arcsin(np.minimum(math.sin(angle) / np.maximum(np.sin(polar), 1e-300), 1))
        turns = np.where(holds_a_pole, 2 * _STEPS, reach * np.cos(_STEPS))
        widths = np.where(holds_a_pole, 2, reach * np.sin(_STEPS)) * np.pi / len(_STEPS)
        # Each meridian passes the cone's axis at one angle, and is within the cone around there.
        along, across = np.cos(polar), np.sin(polar) * np.cos(turns)
        nearest = (np.arctan2(across, along) + np.pi / 2) % (2 * np.pi) - np.pi / 2
        half = np.arccos(np.clip(math.cos(angle) / np.hypot(along, across), -1, 1))
        azimuths, parts = np.arctan2(y, x) + turns, np.zeros(turns.shape)
        # A cone that holds both poles meets a meridian twice.
        for lap in (0, -2 * np.pi, 2 * np.pi) if angle > np.pi / 2 else (0,):
            parts += self._within(azimuths, nearest + lap + half)
            parts -= self._within(azimuths, nearest + lap - half)
        return np.maximum((parts * widths).sum(axis=1), 0)

    def _within(self, azimuths: Floats, angles: Floats) -> Floats:
        place = np.interp(_caps(angles), self.caps, np.arange(len(self.caps)))
        column = np.minimum(place.astype(np.int64), len(self.caps) - 2)
        rows, turn = np.divmod(azimuths * _AZIMUTHS / (2 * np.pi), 1)
        found = np.zeros(angles.shape)
        for step, weight in enumerate((1 - turn, turn)):
            row = (rows.astype(np.int64) + step) % _AZIMUTHS
            below, above = self.within[row, column], self.within[row, column + 1]
            found += weight * (below + (place - column) * (above - below))
        return found


def host_foreground(scene: Scene, host: HostFit, fitted: Isodensities) -> Foreground:
    """Give the host's shells the shape of its isodensity surfaces near the observer. Collective.

    The fit's own shape is an inertia tensor, which one heavy satellite can stretch.
    """
    particles, center, shape = scene.field.particles, host.host.center, host.shape_matrix
    inner = SOFTENINGS * (scene.facts.softening or 0)
    outer = min(float(nearest_faces(particles, center[None])[0]), host.host.radius)
    if (key := (*center, outer)) not in fitted:
        fitted[key] = fit_isodensity(particles, center, inner, outer) if outer > inner else None
    if model := fitted[key]:
        radii, distance = (
            np.exp(model.nodes),
            np.linalg.norm(scene.view.from_observer(center[None])),
        )
        least = max(min(float(distance), radii[-1] / _SPAN), radii[0])
        is_near = (radii >= least) & (radii <= _SPAN * least)
        coefficients = model.parameters[len(radii) :].reshape(-1, 5)[is_near].mean(axis=0)
        squares, axes = np.linalg.eigh(np.eye(3) + np.tensordot(coefficients, BASIS, 1))
        shape = axes * np.sqrt(squares / np.cbrt(squares.prod())) @ axes.T
    regions = host.inner_region(), host.outer_region()
    return Foreground.of(scene.view, *(replace(x, shape_matrices=shape[None]) for x in regions))


def _caps(angles: Floats) -> Floats:
    return 2 * np.sin(np.clip(angles, 0, np.pi) / 2) ** 2


def _directions(angles: Floats, azimuths: Floats) -> Floats:
    parts = np.sin(angles) * np.cos(azimuths), np.sin(angles) * np.sin(azimuths), np.cos(angles)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def _layers(region: InnerRegion) -> tuple[Floats, Floats]:
    """Cut the shells into layers that keep each one's rate. Return their outer radii and ρ²."""
    rates = np.maximum(region.rates[0], 0)
    ends = np.arange(1 - _LAYERS * len(rates), 1) / _LAYERS
    radii, shining = region.radii[0] * radius_of(ends), np.flatnonzero(rates)
    if not len(shining):
        return radii, np.zeros(len(radii))
    middles = ends - 0.5 / _LAYERS + len(rates)
    shares = np.exp(np.interp(middles, shining + 0.5, np.log(rates[shining]))).reshape(-1, _LAYERS)
    shares *= (rates / shares.sum(axis=1))[:, None]
    return radii, shares.ravel() / np.diff(UNIT_BALL * radii**3, prepend=0)


def _columns(radii: Floats, squares: Floats, distance: float, angles: Floats) -> Floats:
    """Return ∫ρ² dl through spherical layers, at these angles from their centre."""
    along, across = distance * np.cos(angles)[:, None], distance * np.sin(angles)[:, None]
    half_chords = np.sqrt(np.maximum(radii**2 - across**2, 0))
    lengths = np.clip(along + half_chords, 0, 2 * half_chords)
    return np.diff(lengths, axis=1, prepend=0) @ squares
