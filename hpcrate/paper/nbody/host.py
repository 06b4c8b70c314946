"""The static host galaxy, centred on the origin."""

import math
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.units import G
from hpcrate.kernels import _host
from hpcrate.paper.nbody.disk import DiskTable
from hpcrate.paper.nbody.options import HostSettings


@dataclass(frozen=True)
class Host:
    """As the kernel reads it. A missing part has no mass."""

    bulge_gm: float
    bulge_radius: float
    halo_gm: float  # 4π G ρ₀ radius³
    halo_radius: float
    disk_gm: float
    axis: list[float]
    disk: DiskTable

    @classmethod
    def of(cls, model: HostSettings) -> "Host":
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
        """Accelerations in (km/s)² / kpc, and potentials in (km/s)²."""
        field = np.empty((len(positions), 4))
        _host.field(self, np.ascontiguousarray(positions, dtype=np.float64), field)
        return field[:, :3], field[:, 3]
