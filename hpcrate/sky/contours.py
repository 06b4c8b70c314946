"""The shape of the contours of dJ/dΩ: ellipses, fitted to those of the smooth halo's emission."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.emissions.clumps.foreground import Isodensities
from hpcrate.haloes.measure.host import nearest_faces
from hpcrate.haloes.measure.isodensity import Isodensity, fit_isodensity
from hpcrate.haloes.measure.resolution import SOFTENINGS
from hpcrate.maps.tally import Aperture
from hpcrate.maps.view import View
from hpcrate.parallel.particles import ParticleSet

_AZIMUTHS = (np.arange(24) + 0.5) * math.pi / 12  # from east towards north
_LOG_ANGLES = np.linspace(-1.2, 1.2, 13)  # about the aperture's, between which a contour is sought
_WIDEST = math.radians(89)
_NODES = 40  # along a line of sight
_DEEPEST = 7  # asinh of the distance along it, over that of its closest approach
_REACH = 2  # times the fitted radii, beyond which nothing emits
_LEAST_FALL = 0.1  # of ln dJ/dΩ with ln θ. A flatter halo has no contour to speak of.
_LARGEST_SCATTER = 0.5  # Cells that stray so far from the ellipsoids belong to no halo's centre.
_UNKNOWN_TILT = 180 / math.sqrt(12)  # the error of an angle that may be any

# An ellipse has 1/θ² = A + B cos 2φ + C sin 2φ. This takes 1/θ² to the best A, B and C.
_ELLIPSE_FIT = np.linalg.pinv(
    np.column_stack([np.ones(len(_AZIMUTHS)), np.cos(2 * _AZIMUTHS), np.sin(2 * _AZIMUTHS)])
)


@dataclass(frozen=True)
class Contour:
    """An ellipse around the centre, whose mean radius √(ab) is an aperture's."""

    axis_ratio: float  # b / a
    tilt: float  # of the long axis, in degrees from east towards north
    axis_ratio_error: float
    tilt_error: float

    def outline(self, aperture: Aperture) -> Floats:
        """Return directions around it, in the view's axes."""
        turns, tilt = np.linspace(0, 2 * math.pi, 121), math.radians(self.tilt)
        root = math.sqrt(self.axis_ratio)
        along, across = np.cos(turns) / root, np.sin(turns) * root
        angles = math.radians(aperture.degrees) * np.hypot(along, across)
        return _directions(angles, tilt + np.arctan2(across, along))


Contours = dict[Aperture, Contour]  # without the apertures that have none


def find_contours(
    particles: ParticleSet,
    views: Sequence[View],
    apertures: Sequence[Aperture],
    softening: float | None,
    halo_radius: float | None,
    fitted: Isodensities,
) -> list[Contours]:
    """Return the contours that each view has, and keep their model in ``fitted``. Collective."""
    world, center, bounds = particles.world, views[0].space.center, views[0].bounds
    outer = min(float(nearest_faces(particles, center[None])[0]), halo_radius or math.inf)
    if bounds is not None:
        outer = min(outer, *-bounds.lo, *bounds.hi)
    inner = SOFTENINGS * (softening or 0)
    if (key := (*center, outer)) not in fitted:
        fitted[key] = fit_isodensity(particles, center, inner, outer) if outer > inner else None
    if (model := fitted[key]) is None:
        return [{} for _ in views]
    local = [
        {aperture: found for aperture in apertures if (found := _contour(model, view, aperture))}
        for view in views[world.share(len(views))]
    ]
    return [contours for of_rank in world.allgather(local) for contours in of_rank]


def shapes_around_circle(
    by_view: Sequence[Contours], aperture: Aperture
) -> tuple[list[float], list[float]] | None:
    """Return the axis ratios and the tilts that the views have, or None if any lacks a contour.

    Tilts of 89° and −89° are near each other, so each is taken within 90° of their mean.
    """
    if not all(aperture in contours for contours in by_view):
        return None
    tilts = np.array([contours[aperture].tilt for contours in by_view])
    mean = np.angle(np.exp(2j * np.radians(tilts)).sum(), deg=True) / 2
    ratios = [contours[aperture].axis_ratio for contours in by_view]
    return ratios, (mean + (tilts - mean + 90) % 180 - 90).tolist()


def _contour(model: Isodensity, view: View, aperture: Aperture) -> Contour | None:
    assert view.distance is not None
    angle = math.radians(aperture.degrees)
    log_radius = math.log(view.distance * math.sin(min(angle, _WIDEST)))
    is_near = np.abs(model.nodes - max(log_radius, model.nodes[0]) - 0.3) < 0.7
    if angle > _WIDEST or not is_near.any() or model.scatters[is_near].mean() > _LARGEST_SCATTER:
        return None
    widest = math.asin(min(model.outer_radius / view.distance, math.sin(_WIDEST)))
    if angle >= widest or (traced := _trace(model, view, angle, widest)) is None:
        return None
    angles, falls = traced

    # A change of the model moves the contour by the change of ln dJ/dΩ there, over its fall.
    offsets, emission = _lines_of_sight(model, view, angles)
    gradients = model.gradients(offsets.reshape(-1, 3)).reshape(*emission.shape, -1)
    moves = (
        2 * np.einsum("an,anp->ap", emission, gradients) / (emission.sum(axis=1) * falls)[:, None]
    )
    inverse_squares = (angle / angles) ** 2
    mean, *harmonic = _ELLIPSE_FIT @ inverse_squares
    changes = _ELLIPSE_FIT @ (-2 * inverse_squares[:, None] * moves)
    covariance = changes @ model.covariance @ changes.T

    amplitude, phase = math.hypot(*harmonic), math.atan2(-harmonic[1], -harmonic[0])
    if (contrast := amplitude / mean) >= 1:  # which is tanh ln(a/b)
        return None
    by_stretch = (
        np.array([-contrast, -math.cos(phase), -math.sin(phase)]) / mean / (1 - contrast**2)
    )
    by_turn = np.array([0, math.sin(phase), -math.cos(phase)]) / mean
    # Within the fitted radii the shape may go on drifting.
    drift = model.pace**2 * max(math.log(model.inner_radius) - log_radius, 0)
    ratio = math.exp(-math.atanh(contrast))
    turn = math.sqrt(by_turn @ covariance @ by_turn + drift) / (2 * max(contrast, 1e-9))
    return Contour(
        axis_ratio=ratio,
        tilt=math.degrees(phase / 2),
        axis_ratio_error=ratio * math.sqrt(by_stretch @ covariance @ by_stretch + drift),
        tilt_error=min(math.degrees(turn), _UNKNOWN_TILT),
    )


def _trace(
    model: Isodensity, view: View, angle: float, widest: float
) -> tuple[Floats, Floats] | None:
    """Return the contour's angle at each azimuth, and how fast the brightness falls there."""
    logs = math.log(angle) + _LOG_ANGLES
    logs = np.append(logs[logs < math.log(widest) - 0.05], min(math.log(widest), logs[-1] + 0.2))
    _, emission = _lines_of_sight(model, view, np.exp(logs)[:, None] * np.ones(len(_AZIMUTHS)))
    with np.errstate(divide="ignore"):
        dimness = np.maximum.accumulate(-np.log(emission.sum(axis=2)), axis=0).T
    if not np.isfinite(dimness).all():
        return None
    middles, falls = (logs[1:] + logs[:-1]) / 2, np.diff(dimness, axis=1) / np.diff(logs)
    wanted = math.log(angle)
    level = np.interp(wanted, logs, dimness.mean(axis=0))
    for _ in range(4):
        found = np.array([np.interp(level, ray, logs) for ray in dimness])
        there = np.array([np.interp(x, middles, ray) for x, ray in zip(found, falls, strict=True)])
        area = np.exp(2 * (found - wanted)).mean()  # over the aperture's
        level -= there.mean() * math.log(area) / 2
    if there.min() < _LEAST_FALL or found.min() <= logs[0] or found.max() >= logs[-1]:
        return None
    return np.exp(found), there


def _lines_of_sight(model: Isodensity, view: View, angles: Floats) -> tuple[Floats, Floats]:
    """Return points on the lines at these angles and the azimuths, and their parts of ∫ρ² dl."""
    assert view.distance is not None
    impacts, ahead = view.distance * np.sin(angles), view.distance * np.cos(angles)
    # With l = b sinh w from the closest approach, the integrand is smooth in w.
    last = np.minimum(np.arccosh(_REACH * model.outer_radius / impacts), _DEEPEST)
    first = np.maximum(-np.arcsinh(ahead / impacts), -last)
    steps = (last - first)[..., None] / _NODES
    w = first[..., None] + steps * (np.arange(_NODES) + 0.5)
    along, outwards = _directions(angles, _AZIMUTHS), _directions(angles + math.pi / 2, _AZIMUTHS)
    offsets = outwards[..., None, :] + np.sinh(w)[..., None] * along[..., None, :]
    offsets = view.to_snapshot(impacts[..., None, None] * offsets)
    log_densities = model.log_densities(offsets.reshape(-1, 3)).reshape(w.shape)
    lengths = impacts[..., None] * np.cosh(w) * steps
    return offsets, np.exp(2 * (log_densities - log_densities.max())) * lengths


def _directions(angles: Floats, azimuths: Floats) -> Floats:
    sines = np.sin(angles)
    return np.stack([sines * np.cos(azimuths), sines * np.sin(azimuths), np.cos(angles)], axis=-1)
