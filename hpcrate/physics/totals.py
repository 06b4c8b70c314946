"""Sums of one term over its elements: the rate and J, whole and without the centre."""

from dataclasses import dataclass, replace

import numpy as np

from hpcrate.arrays import Floats
from hpcrate.estimators.elements import Elements
from hpcrate.maps.halo_map import integrate_columns
from hpcrate.maps.view import View
from hpcrate.parallel.world import World
from hpcrate.physics.boost import Terms
from hpcrate.physics.halo import NFWHalo, integrate_halo, integrate_sphere
from hpcrate.reporting import Reporter
from hpcrate.units import J_UNIT

# If less of the halo than this survives the excision, it is quadrature error.
_HALO_PRECISION = 1e-5
# How far J may be from Γ/D² before the source cannot be where the user thinks.
_LARGEST_DEPTH_EFFECT = 1.5


@dataclass(frozen=True)
class Signal:
    """Γ in Msun²/kpc³ and, with an observer, J in GeV²/cm⁵."""

    rate: Terms
    j_factor: Terms | None


class Tally:
    """``sums`` has rows for everything and for what the excision keeps; columns Γ and ∫ρ²/d²."""

    def __init__(self, view: View, excised_side: float | None) -> None:
        self._view = view
        self._side = excised_side
        self.sums = np.zeros((2, 2))

    def add(self, elements: Elements) -> None:
        j_factor = np.zeros_like(elements.rate)
        if self._view.distance is not None:
            j_factor = elements.rate / self._view.distance2(elements.position)
        self.sums[0] += elements.rate.sum(), j_factor.sum()
        if self._side is not None:
            kept = 1 - self._view.share_in_square(elements, self._side)
            self.sums[1] += elements.rate @ kept, j_factor @ kept


def halo_sums(world: World, halo: NFWHalo, view: View, excised_side: float | None) -> Floats:
    """The halo's own term, laid out like ``Tally.sums``. Collective."""
    if view.space.radius is None:
        whole = world.from_root(lambda: integrate_halo(halo, view.bounds, view.distance))
    else:
        whole = integrate_sphere(halo, view.space.radius, view.distance)
    if excised_side is None:
        return np.array([whole, whole])
    edges = np.array([-excised_side, excised_side]) / 2
    cut = np.zeros(2)
    cut[0] = integrate_columns(world, halo, view, edges, edges, j_factor=False).sum()
    if view.distance is not None:
        cut[1] = integrate_columns(world, halo, view, edges, edges, j_factor=True).sum()
    kept = whole - world.sum(cut)
    return np.array([whole, np.where(kept > _HALO_PRECISION * whole, kept, 0)])


def make_signals(
    view: View, sums: list[Floats], rate_error: float | None, excised: bool
) -> tuple[Signal, Signal | None]:
    """The whole signal, and what the excision keeps of it.

    ``sums`` are the particles', then the cross term's and the halo's if there is a halo.
    """

    def signal(row: int, error: float | None) -> Signal:
        rates, j_factors = np.array(sums)[:, row].T.tolist()
        return Signal(
            replace(Terms(*rates), particles_error=error),
            None if view.distance is None else Terms(*j_factors).scaled(J_UNIT),
        )

    return signal(0, rate_error), signal(1, None) if excised else None


def check_distance(signal: Signal, view: View, reporter: Reporter) -> None:
    """Warn when the emission is not at the stated distance, as after a forgotten centre."""
    if signal.j_factor is None or view.distance is None:
        return
    effective = np.sqrt(signal.rate.particles * J_UNIT / signal.j_factor.particles)
    if not 1 / _LARGEST_DEPTH_EFFECT < (effective / view.distance) ** 2 < _LARGEST_DEPTH_EFFECT:
        reporter.warn(
            f"The emission comes from about {effective:.4g} kpc away, not {view.distance:g}: "
            "--distance is measured to the centre. If the source should be there, set --center."
        )
