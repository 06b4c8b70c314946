"""The potential of the static host: a bulge, an NFW halo and an exponential disk."""

import math
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.units import G
from hpcrate.kernels import _host
from hpcrate.paper.nbody.options import HostSettings

_STEP = 0.03  # in asinh of each coordinate
_REACH = 1000  # scale lengths; beyond, the disk is a point to 1e-6
_LOG_STEP = 0.25  # trapezoids in a logarithm converge fast for these integrands


@dataclass(frozen=True)
class DiskTable:
    """For GM = 1, over asinh(R / scales[0]) and asinh(|z| / scales[1])."""

    table: Floats
    scales: tuple[float, float]
    step: float = _STEP

    @classmethod
    def of(cls, length: float, height: float) -> "DiskTable":
        from scipy.ndimage import spline_filter

        scales, reach = (length / 5, height / 2), _REACH * max(length, height)
        # The spline's mirror is wrong at the far end, so that end is grown and then cut off.
        radii, heights = (
            scale * np.sinh(np.arange(0, math.asinh(reach / scale) + 20 * _STEP, _STEP))
            for scale in scales
        )
        table = spline_filter(_potential(radii, heights, length, height), mode="mirror")
        return cls(np.pad(table[:-20, :-20], (1, 0), mode="reflect"), scales)


def _potential(radii: Floats, heights: Floats, length: float, height: float) -> Floats:
    """Integrate over the disk. With 1/r = (2/√π) ∫exp(−t² r²) dt, that splits into R and z."""
    t = np.exp(
        np.arange(-math.log(1e9 * radii[-1]), math.log(1e5 / min(length, height)), _LOG_STEP)
    )
    across, up = _blurred(radii, length, 2, t), _blurred(heights, height, 1, t)
    return -2 / math.sqrt(math.pi) * _LOG_STEP * (across * t) @ up.T


def _blurred(x: Floats, scale: float, dimensions: int, t: Floats) -> Floats:
    """Convolve an exponential of unit mass with exp(−t² x²), in a row for each x.

    The exponential is a mixture of Gaussians, whose variances have a gamma distribution.
    """
    shape, result = (dimensions + 1) / 2, np.zeros((len(x), len(t)))
    for v in np.exp(np.arange(-32, 4, _LOG_STEP)):
        widening = 1 + 4 * scale**2 * v * t**2
        weight = _LOG_STEP * v**shape * math.exp(-v) / math.gamma(shape)
        result += weight * np.exp(-np.outer(x**2, t**2 / widening)) / widening ** (dimensions / 2)
    return result


@dataclass(frozen=True)
class HostPotential:
    """As the kernel reads it. A missing part has no mass."""

    bulge_gm: float
    bulge_radius: float
    halo_gm: float  # 4π G ρ₀ radius³
    halo_radius: float
    disk_gm: float
    axis: list[float]
    disk: DiskTable

    @classmethod
    def of(cls, model: HostSettings) -> "HostPotential":
        disk = DiskTable(np.zeros((1, 1)), (1, 1))
        if model.disk_length and model.disk_height:
            disk = DiskTable.of(model.disk_length, model.disk_height)
        halo_radius = model.halo_radius or 1
        return cls(
            bulge_gm=G * (model.bulge_mass or 0),
            bulge_radius=model.bulge_radius or 1,
            halo_gm=4 * math.pi * G * (model.halo_density or 0) * halo_radius**3,
            halo_radius=halo_radius,
            disk_gm=G * (model.disk_mass or 0),
            axis=[x / math.hypot(*model.disk_axis) for x in model.disk_axis],
            disk=disk,
        )

    def field(self, positions: Floats) -> tuple[Floats, Floats]:
        """Return accelerations in (km/s)² / kpc, and potentials in (km/s)²."""
        field = np.empty((len(positions), 4))
        _host.field(self, np.ascontiguousarray(positions, dtype=np.float64), field)
        return field[:, :3], field[:, 3]
