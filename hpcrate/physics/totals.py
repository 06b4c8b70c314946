"""The totals of the three terms: the rate and J, whole and without the centre."""

from dataclasses import dataclass

import numpy as np

from hpcrate.arrays import Flags, Floats
from hpcrate.maps.halo_map import integrate_columns
from hpcrate.maps.view import View
from hpcrate.parallel.world import World
from hpcrate.physics.boost import Terms
from hpcrate.physics.halo import Halo, integrate_box, integrate_sphere
from hpcrate.reporting import Reporter

# If less of the halo than this survives the excision, it is quadrature error.
_HALO_PRECISION = 1e-5
# How far J may be from Γ/D² before the source cannot be where the user thinks.
_LARGEST_DEPTH_EFFECT = 1.5


@dataclass(frozen=True)
class Signal:
    """Γ in Msun²/kpc³ and, with an observer, J in GeV²/cm⁵."""

    rate: Terms
    j_factor: Terms | None


def halo_sums(world: World, halo: Halo, view: View, excised_side: float | None) -> Floats:
    """The halo's own term, laid out like ``Canvas.sums``. Collective."""
    if (bounds := view.bounds) and not view.space.radius:
        whole = world.from_root(lambda: integrate_box(halo, bounds, view.observer))
    else:
        whole = integrate_sphere(halo, view.space.radius or halo.reach, view.distance)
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
    view: View, used: Flags, sums: list[Floats], errors: Floats | None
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
        signals = [
            Signal(terms[i], terms[i + 1].scaled(view.j_unit)) for i in range(0, len(terms), 2)
        ]
    else:
        signals = [Signal(rate, None) for rate in terms]
    return signals[0], signals[1] if used[1, 0] else None


def check_distance(signal: Signal, view: View, reporter: Reporter) -> None:
    """Warn when the emission is not at the stated distance, as after a forgotten centre."""
    if signal.j_factor is None or view.distance is None:
        return
    effective = np.sqrt(signal.rate.particles * view.j_unit / signal.j_factor.particles)
    if not 1 / _LARGEST_DEPTH_EFFECT < (effective / view.distance) ** 2 < _LARGEST_DEPTH_EFFECT:
        reporter.warn(
            f"The emission comes from about {effective:.4g} kpc away, not {view.distance:g}: "
            "--distance is measured to the centre. If the source should be there, set --center."
        )
