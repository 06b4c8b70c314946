"""The three terms of ∫(ρ_s + ρ_h)² dV, and the boost over the halo alone."""

from dataclasses import dataclass

import numpy as np

from hpcrate.arrays import Floats
from hpcrate.errors import HpcrateError
from hpcrate.estimators.elements import Elements
from hpcrate.physics.halo import Halo


@dataclass(frozen=True)
class Terms:
    """The particles with themselves, with the halo, and the halo with itself."""

    particles: float
    cross: float | None = None
    halo: float | None = None
    particles_error: float | None = None
    cross_error: float | None = None
    total_error: float | None = None  # the two are correlated

    @property
    def total(self) -> float:
        return self.particles + (self.cross or 0) + (self.halo or 0)

    @property
    def boost(self) -> float | None:
        return (self.particles + (self.cross or 0)) / self.halo if self.halo else None

    @property
    def boost_error(self) -> float | None:
        return self.total_error / self.halo if self.halo and self.total_error is not None else None

    def scaled(self, factor: float) -> "Terms":
        others = (self.cross, self.halo, self.particles_error, self.cross_error, self.total_error)
        return Terms(self.particles * factor, *(x if x is None else x * factor for x in others))


def halo_density_at(halo: Halo, offsets: Floats) -> Floats:
    """The halo's density at offsets from its centre; infinite on a cusp."""
    with np.errstate(divide="ignore"):
        return halo.density(np.sqrt(np.einsum("ij,ij->i", offsets, offsets)))


def cross_rates(halo: Halo, offsets: Floats, masses: Floats) -> Floats:
    """The terms of 2 Σ m ρ_h, a sum over particles that needs no density estimate."""
    density = halo_density_at(halo, offsets)
    if not np.isfinite(density).all():
        raise HpcrateError(
            "a particle sits exactly on the halo's cusp, which makes the cross term infinite; "
            "give the halo a core with --halo-core"
        )
    return 2 * density * masses


def cell_boost(cells: Elements, halo_density: Floats) -> Floats:
    """(2 ρ_h ρ_s + ρ_s²) / ρ_h², with ρ_s² from the estimator and not from squaring ρ_s."""
    density2 = cells.rate / cells.extent.prod(axis=1)
    return (2 * cells.density + density2 / halo_density) / halo_density
