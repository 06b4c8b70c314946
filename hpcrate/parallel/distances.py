"""Neighbour distances for positions as a caller holds them, in the caller's order."""

import numpy as np

from hpcrate.base.arrays import Floats, repeated
from hpcrate.base.space import wrap
from hpcrate.kernels.tree import Tree, Wanted
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.world import World


def kth_distance(
    world: World, positions: Floats, k: int, queries: Floats | None, period: Floats | None
) -> Floats:
    particles = ParticleSet.distribute(world, positions, repeated(1, len(positions)), period)
    layout = None
    if world.size > 1:
        layout = particles.domains.layout(wrap(positions if queries is None else queries, period))
    if queries is None:
        order, found = particles.tree.order, particles.search(Wanted((k,)))
    else:
        queries = wrap(queries, period)
        ordered = Tree.build(queries if layout is None else layout.exchange(queries))
        order, found = ordered.order, particles.search(Wanted((k,)), ordered.positions)
    distances = np.empty(len(order))
    distances[order] = np.sqrt(found.distance2[0], out=found.distance2[0])
    return distances if layout is None else layout.gather(distances)
