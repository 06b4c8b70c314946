"""A halo's shape, by the iterated, reduced inertia tensor."""

from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.haloes.spheres import Weighed
from hpcrate.kernels.sectors import reduced_inertia, stretch

_MOST_STEPS = 25
_CLOSE_ENOUGH = 2e-3
_FLATTEST = 0.15  # of the shortest axis over the longest


@dataclass(frozen=True)
class Shape:
    """An ellipsoid with the volume of a sphere of radius 1."""

    semi_axes: Floats  # the longest first
    axes: Floats  # their directions, a row each

    @classmethod
    def round(cls) -> "Shape":
        return cls(np.ones(3), np.eye(3))

    @property
    def ratios(self) -> list[float]:
        """b/a and c/a."""
        return (self.semi_axes[1:] / self.semi_axes[0]).tolist()

    @property
    def rounding(self) -> Floats:
        """Turns an offset into one in the frame where the halo is round."""
        return self.axes.T @ (self.axes / self.semi_axes[:, None])


def measure_shape(
    particles: Weighed, center: Floats, inner: float, outer: float, reach: float
) -> Shape:
    """Between two radii, but within ``reach``, where the particles may end. Collective."""
    shape = Shape.round()
    for _ in range(_MOST_STEPS):
        rounding = shape.rounding
        radius = min(outer, reach / stretch(rounding))
        own = reduced_inertia(
            particles.tree, particles.weights, center, min(inner, radius / 2), radius, rounding
        )
        tensor = particles.world.sum(own)
        if not np.trace(tensor) > 0:
            break
        # In the round frame of the right shape, the directions have no preference.
        lopsided = np.round(3 * tensor / np.trace(tensor) - np.eye(3), 6)
        if np.abs(lopsided).max() < _CLOSE_ENOUGH:
            break
        back = np.linalg.inv(rounding)
        shape = _shape_of(back @ _exponential(1.5 * lopsided) @ back)
    return shape


def _exponential(symmetric: Floats) -> Floats:
    values, vectors = np.linalg.eigh(symmetric)
    return vectors @ (np.exp(values)[:, None] * vectors.T)


def _shape_of(squares: Floats) -> Shape:
    """From the tensor whose eigenvalues go as the squares of the semi-axes."""
    values, vectors = np.linalg.eigh(squares)
    semi_axes = np.sqrt(np.maximum(values[::-1] / values[-1], _FLATTEST**2))
    axes = vectors.T[::-1]
    axes *= np.sign(axes[np.arange(3), np.abs(axes).argmax(axis=1)])[:, None]
    return Shape(semi_axes / np.cbrt(semi_axes.prod()), axes)
