"""The density itself, at a caller's particles or points, and in the caller's order."""

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.space import wrap
from hpcrate.estimators import find_estimator
from hpcrate.estimators.elements import sphere_volume
from hpcrate.estimators.kernel import MEAN_WEIGHT
from hpcrate.estimators.sheet import neighbourhood
from hpcrate.kernels.tree import Tree, Wanted
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.world import World

_BY_KERNEL = ("kernel", "diemand")


def local_density(
    world: World,
    positions: Floats,
    masses: Floats,
    estimator: str,
    k: int,
    queries: Floats | None,
    period: Floats | None,
) -> Floats:
    find_estimator(estimator).check_k(k)
    particles = ParticleSet.distribute(world, positions, masses, period)
    centers = wrap(positions if queries is None else queries, period)
    layout = particles.domains.layout(centers) if world.size > 1 else None
    if queries is None:
        order, found = particles.tree.order, _density_at(particles, estimator, k, None)
    else:
        ordered = Tree.build(centers if layout is None else layout.exchange(centers))
        order, found = ordered.order, _density_at(particles, estimator, k, ordered.positions)
    density = np.empty(len(order))
    density[order] = found
    return density if layout is None else layout.gather(density)


def _density_at(particles: ParticleSet, name: str, k: int, points: Floats | None) -> Floats:
    """Leave a particle out of its own density, so that uniform points give no bias."""
    mass = "weighted_mass" if name in _BY_KERNEL else "inner_mass"
    found = particles.search(Wanted((k,), (mass,)), points)
    if count := particles.world.sum(np.count_nonzero(found.distance2[0] == 0)):
        raise HpcrateError(
            f"the density is infinite at {count:,} points, where {k} or more particles coincide; "
            "remove the copies, or raise k"
        )
    density = found.sums[mass] / sphere_volume(found.distance2[0])
    if name in _BY_KERNEL:
        return density / MEAN_WEIGHT
    if name == "sheet" and particles.total > neighbourhood(k).k:
        along = particles.search(neighbourhood(k), points).sums["sheet_density"]
        return np.where(along > 0, along, density)
    return density
