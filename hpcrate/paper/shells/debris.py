"""Particles in spherical coordinates about their host."""

from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats, Integers


class NoFit(Exception):
    """A candidate is not a shell, or not one that can be measured. The message says why."""


@dataclass(frozen=True)
class Debris:
    """θ is measured from +z, and φ from +x towards +y."""

    positions: Floats
    masses: Floats
    r: Floats
    v: Floats  # radial

    @classmethod
    def of(cls, positions: Floats, velocities: Floats, masses: Floats) -> "Debris":
        r = np.maximum(np.linalg.norm(positions, axis=1), 1e-100)
        return cls(positions, masses, r, np.einsum("ij,ij->i", positions, velocities) / r)

    def __getitem__(self, rows: Integers) -> "Debris":
        return Debris(self.positions[rows], self.masses[rows], self.r[rows], self.v[rows])

    @property
    def theta(self) -> Floats:
        return np.arccos(np.clip(self.positions[:, 2] / self.r, -1, 1))

    @property
    def phi(self) -> Floats:
        return np.arctan2(self.positions[:, 1], self.positions[:, 0])
