"""Neighbour distances for positions as a caller holds them, in the caller's order."""

import numpy as np

from hpcrate.arrays import Floats, repeated
from hpcrate.kernels.tree import Tree, Wanted
from hpcrate.parallel.cloud import Cloud
from hpcrate.parallel.world import World
from hpcrate.space import wrap


def kth_distance(
    world: World, positions: Floats, k: int, queries: Floats | None, period: Floats | None
) -> Floats:
    cloud = Cloud.distribute(world, positions, repeated(1, len(positions)), period)
    layout = None
    if world.size > 1:
        layout = cloud.domains.layout(wrap(positions if queries is None else queries, period))
    if queries is None:
        order, found = cloud.tree.order, cloud.search(Wanted((k,)))
    else:
        queries = wrap(queries, period)
        ordered = Tree.build(queries if layout is None else layout.exchange(queries))
        order, found = ordered.order, cloud.search(Wanted((k,)), ordered.positions)
    distances = np.empty(len(order))
    distances[order] = np.sqrt(found.distance2[0], out=found.distance2[0])
    return distances if layout is None else layout.gather(distances)
