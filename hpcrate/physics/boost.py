"""The cross term of ∫(ρ_s + ρ_h)² dV, and the boost of a cell over the halo alone."""

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.estimators.elements import Elements
from hpcrate.physics.halo import Halo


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
    density2 = cells.rate / cells.volume
    return (2 * cells.density + density2 / halo_density) / halo_density
