"""Sums of one term over its elements: the rate and J, whole and without the centre."""

from dataclasses import dataclass

import numpy as np

from hpcrate.arrays import Flags, Floats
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

    @property
    def used(self) -> Flags:
        """Which of the sums mean something."""
        return np.outer([True, self._side is not None], [True, self._view.distance is not None])

    def weights(self, positions: Floats) -> Floats:
        """What a point counts for in each of the sums that are used."""
        rows = [np.ones(len(positions))]
        if self._view.distance is not None:
            rows.append(1 / self._view.distance2(positions))
        if self._side is not None:
            kept = ~self._view.in_square(positions, self._side)
            rows += [row * kept for row in rows]
        return np.array(rows)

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
    used: Flags, sums: list[Floats], errors: Floats | None
) -> tuple[Signal, Signal | None]:
    """The whole signal, and what the excision keeps of it.

    ``sums`` are the particles', then the cross term's and the halo's if there is a halo.
    ``errors`` has a row for each sum that is used.
    """
    errors_of_used, terms = iter([] if errors is None else errors.tolist()), []
    for place in zip(*np.nonzero(used), strict=True):
        particles, cross, halo = [*(float(part[place]) for part in sums), None, None][:3]
        own, of_cross, total = next(errors_of_used, [None] * 3)
        assert particles is not None
        terms.append(Terms(particles, cross, halo, own, None if cross is None else of_cross, total))
    if used[0, 1]:
        signals = [Signal(terms[i], terms[i + 1].scaled(J_UNIT)) for i in range(0, len(terms), 2)]
    else:
        signals = [Signal(rate, None) for rate in terms]
    return signals[0], signals[1] if used[1, 0] else None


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
