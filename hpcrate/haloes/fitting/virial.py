"""The softening that haloes' velocities show. Counts cannot tell a core from a softened cusp.

In any steady system, of any shape or anisotropy, and for any window w(r), the virial identity is
Σ [w v² + (w′ / r) (x·v)²] = Σ w r Φ′. Narrow windows thus measure the force near the centre.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.polynomial import Polynomial

from hpcrate.base.arrays import Floats, Integers, settled
from hpcrate.base.units import G
from hpcrate.kernels.sectors import MOTION_SHELLS_PER_DOUBLING, motion_sums
from hpcrate.parallel.spheres import SphereRouter
from hpcrate.snapshots.facts import Facts
from hpcrate.snapshots.reader import PLUMMER

# From some haloes' centres and radii to the mass of the gas and stars within each. Collective.
OtherMasses = Callable[[Floats, Floats], Floats]

FEWEST_FOR_A_FORCE = 300  # particles in a halo

_PER_DOUBLING = MOTION_SHELLS_PER_DOUBLING  # of the shells, and of the softenings that are tried
_SHELLS = 16 * _PER_DOUBLING
_TABLE = np.arange(-24 * _PER_DOUBLING, 24 * _PER_DOUBLING + 1)  # shells, from the softening
_FEWEST_IN_A_WINDOW, _WINDOW_STEP = 12, 1.6
_WIDEST_WINDOW, _WINDOW_REACH = 1 / 3, 4  # of a halo's radius; and in its own widths
_CORE_SHARE = 0.2  # of the particles, whose mean velocity is the halo's
# How far the identity may fail, smoothly in ln r: in an isolated halo, and in one that still grows.
_UNSTEADINESS = (0.01, 0.1)
# The error of G m / v², alike in all windows. Without it, speeds that are 5% off move the softening
# by a factor of 3.
_AMPLITUDE_ERROR = 0.3
_FARTHEST_AMPLITUDE = 1.6  # beyond which the speeds are in a wrong unit
_DISTURBED = 3  # χ² for each window

# GADGET's cubic spline (Springel et al. 2001): u times minus its potential, within and beyond half
# of its reach.
_SPLINE_REACH = 2.8
_SPLINE = (
    Polynomial([0, 2.8, 0, -16 / 3, 0, 9.6, -6.4]),
    Polynomial([-1 / 15, 3.2, 0, -32 / 3, 16, -9.6, 32 / 15]),
)


@dataclass(frozen=True)
class ForceEvidence:
    """Holds the likelihood of each softening, given the velocities of some haloes."""

    softenings: Floats  # in even steps of their logarithm, from a negligible one
    log_likelihoods: Floats  # the greatest is 0
    halo_count: int


def weigh_softenings(
    router: SphereRouter,
    centers: Floats,
    radii: Floats,
    facts: Facts,
    span: tuple[float, float],
    other_masses: OtherMasses | None,
) -> ForceEvidence | None:
    """Try the softenings within ``span`` on this rank's field haloes. Collective.

    Return None if the particles have no velocities, or if no halo is steady.
    """
    particles = router.particles
    if particles.rough_velocities is None or not facts.has_units:
        return None
    steps = np.arange(*np.round(_PER_DOUBLING * np.log2(span)).astype(np.int64))
    last_shells = np.ceil(_PER_DOUBLING * np.log2(_WIDEST_WINDOW * _WINDOW_REACH * radii))
    shells = last_shells.astype(np.int64)[:, None] + np.arange(1 - _SHELLS, 1)
    edges = np.exp2(shells / _PER_DOUBLING)

    tree = particles.tree
    summer = partial(motion_sums, tree, tree.masses, particles.rough_velocities, shells=_SHELLS)
    sums = router.combine(summer, centers, edges[:, -1].copy(), np.zeros((len(centers), 3)))
    drifts = _core_velocities(sums, edges <= radii[:, None])
    sums = settled(router.combine(summer, centers, edges[:, -1].copy(), drifts))
    masses = sums[:, :, 1] * (particles.common_mass or 1)
    if other_masses is not None:
        masses = masses + np.diff(other_masses(centers, edges), axis=1, prepend=0)

    found = [np.empty((0, len(steps)))]
    for row in np.flatnonzero(np.isfinite(sums).all(axis=(1, 2))):
        speeds2 = _circular_speeds2(shells[row], masses[row] / facts.read_share, steps, facts)
        chi2 = _misfits(edges[row], sums[row], speeds2, radii[row], facts.is_cosmological)
        found += [] if chi2 is None else [chi2[None]]
    misfits = particles.world.concatenate(np.concatenate(found))
    if not len(misfits):
        return None
    total = np.sort(misfits, axis=0).sum(axis=0)  # in one order on any number of ranks
    return ForceEvidence(np.exp2(steps / _PER_DOUBLING), (total.min() - total) / 2, len(misfits))


def _core_velocities(sums: Floats, is_inside: np.ndarray) -> Floats:
    within = np.cumsum(sums[:, :, :5], axis=1)
    wanted = _CORE_SHARE * (sums[:, :, 0] * is_inside).sum(axis=1)
    core = within[np.arange(len(sums)), (within[:, :, 0] < wanted[:, None]).sum(axis=1)]
    return settled(core[:, 2:] / np.maximum(core[:, :1], 1))


def _circular_speeds2(shells: Integers, masses: Floats, steps: Integers, facts: Facts) -> Floats:
    """Return r Φ′ in each shell, with a row for each softening."""
    pulls, first = _unit_pulls(facts.softening_kernel), int(np.flatnonzero(masses)[:1].sum())
    speeds2 = np.zeros((len(steps), len(shells)))
    for row, step in enumerate(steps.tolist()):
        start = int(np.clip(shells[first] - step - _TABLE[0], 0, len(pulls) - len(shells)))
        window = slice(start, start + len(shells) - first)
        unit = np.exp2((shells[first] - _TABLE[start]) / _PER_DOUBLING)
        speeds2[row, first:] = (
            G / unit * np.einsum("ab,b->a", pulls[window, window], masses[first:])
        )
    return speeds2


@cache
def _unit_pulls(kernel: str) -> Floats:
    """Return r Φ′ in each shell from a unit mass in each, for a softening of 1 and G = 1."""
    edges = np.exp2(np.append(_TABLE[0] - 1, _TABLE) / _PER_DOUBLING)[:, None]
    middles = np.exp2((_TABLE - 0.5) / _PER_DOUBLING)
    integral = partial(np.hypot, 1.0) if kernel == PLUMMER else _spline_integral
    # The mean of a potential φ over a sphere follows from the integral of d φ(d).
    depths = (integral(edges + middles) - integral(np.abs(edges - middles))) / (2 * edges * middles)
    return np.maximum(-np.diff(depths, axis=0) * _PER_DOUBLING / math.log(2), 0)


def _spline_integral(distances: Floats) -> Floats:
    inner = _SPLINE[0].integ()
    outer = _SPLINE[1].integ(k=inner(0.5), lbnd=0.5)
    u = distances / _SPLINE_REACH
    integrals, is_near = outer(1) + u - 1, u < 1
    integrals[is_near] = np.where(u[is_near] < 0.5, inner(u[is_near]), outer(u[is_near]))
    return np.asarray(_SPLINE_REACH * integrals)


def _misfits(
    edges: Floats, sums: Floats, speeds2: Floats, radius: float, is_cosmological: bool
) -> Floats | None:
    """Return one halo's χ² for each softening, or None if it is not steady under any."""
    counts, (v2, r2, v4, v2r2, r4) = sums[:, 0], sums[:, 5:].T
    narrowest = edges[np.searchsorted(np.cumsum(counts)[:-1], _FEWEST_IN_A_WINDOW)] / 1.5
    count = 1 + math.floor(math.log(_WIDEST_WINDOW * radius / narrowest, _WINDOW_STEP))
    if count < 3:
        return None
    widths = narrowest * _WINDOW_STEP ** np.arange(count)
    q = np.square(edges * 2 ** (-0.5 / _PER_DOUBLING) / widths[:, None])
    w = np.exp(-q / 2)
    wq = w * q
    kinetic, potential = w @ v2 - wq @ r2, (speeds2 * counts) @ w.T
    residuals, apart = kinetic - potential, np.log(widths[:, None] / widths)
    allowance = _UNSTEADINESS[is_cosmological] ** 2 * np.exp(-(apart**2) / 2) + _AMPLITUDE_ERROR**2

    best = 0
    for _ in range(2):  # The covariance is that of the best softening.
        c = speeds2[best]
        # Σ t t′ over the particles, with t = w (v² − c) − w q v_r².
        mixed = (w * (v2r2 - c * r2)) @ wq.T
        noise = (w * (v4 - 2 * c * v2 + c * c * counts)) @ w.T - mixed - mixed.T + (wq * r4) @ wq.T
        covariance = noise + np.outer(potential[best], potential[best]) * allowance
        chi2 = np.einsum("sk,ks->s", residuals, np.linalg.solve(covariance, residuals.T))
        best = int(settled(chi2).argmin())
    is_in_its_unit = (
        1 / _FARTHEST_AMPLITUDE < kinetic[-1] / potential[best, -1] < _FARTHEST_AMPLITUDE
    )
    return chi2 if is_in_its_unit and chi2[best] < _DISTURBED * count else None
