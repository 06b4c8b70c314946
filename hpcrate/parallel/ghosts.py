"""Exact ghost zones.

A local search bounds each query's k-th distance from above. The query goes to every rank whose
particles its sphere may touch, periodic images included, and that rank replies with its own k
nearest inside the sphere. So a far-out particle with a huge bound costs k ghosts a rank, not a
domain. Ghosts keep their coordinates, which keeps distances equal to a serial run's, bit for bit.
"""

import numpy as np

from hpcrate.base.arrays import Floats, Integers
from hpcrate.kernels._domains import find_reach
from hpcrate.kernels.tree import Tree, Wanted, rows_of
from hpcrate.parallel.decomposition import peers_with_boxes
from hpcrate.parallel.layout import Layout
from hpcrate.parallel.world import World


def fetch_ghosts(
    world: World, tree: Tree, queries: Floats, k: int, bound2: Floats, metric: Floats | None = None
) -> tuple[Tree, Integers]:
    """The other ranks' particles that ``queries`` need, and which queries may need them."""
    peers, boxes, fewest = peers_with_boxes(world, len(tree), tree.extent)
    if fewest <= k:
        bound2 = _bound_by_landmarks(world, tree, queries, k, bound2, metric)

    rows, reached = find_reach(queries, bound2, boxes, tree.period)
    requests = Layout.plan(world, peers[reached], rows)
    replies = _plan_replies(tree, k, requests, queries, bound2, metric)

    masses, velocities = (
        x if x is None else replies.exchange(x) for x in (tree.masses, tree.velocities)
    )
    ghosts = Tree.build(replies.exchange(tree.positions), masses, tree.period, velocities)
    unsettled = np.zeros(len(queries), dtype=bool)
    unsettled[rows[replies.incoming[peers[reached]] > 0]] = True
    return ghosts, np.flatnonzero(unsettled)


def _plan_replies(
    tree: Tree, k: int, requests: Layout, queries: Floats, bound2: Floats, metric: Floats | None
) -> Layout:
    centers, bound2 = requests.exchange(queries), requests.exchange(bound2)
    metric = None if metric is None else requests.exchange(metric)
    ends = np.cumsum(requests.incoming)
    rows, askers = [np.empty(0, dtype=np.int64)], [np.empty(0, dtype=np.int64)]
    for asker in np.flatnonzero(requests.incoming):
        asked = slice(ends[asker] - requests.incoming[asker], ends[asker])
        needed = tree.rows_needed(centers[asked], k, bound2[asked], rows_of(metric, asked))
        rows.append(np.flatnonzero(needed))
        askers.append(np.full(len(rows[-1]), asker))
    return Layout.plan(requests.world, np.concatenate(askers), np.concatenate(rows))


def _bound_by_landmarks(
    world: World, tree: Tree, queries: Floats, k: int, bound2: Floats, metric: Floats | None
) -> Floats:
    """Spare a rank with too few particles from asking all others: bound by a few of theirs."""
    step = max(1, len(tree) // (k + 1))
    landmarks = world.concatenate(tree.positions[::step])
    if len(tree) > k:
        return bound2
    # One more than k, since the query itself may be a landmark.
    found = Tree.build(landmarks, period=tree.period).search(
        queries, Wanted((k + 1,)), metric=metric
    )
    return np.minimum(bound2, found.distance2[0])
