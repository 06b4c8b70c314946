"""The neighbour search, build and query, against other k-d trees."""

import argparse
import os
from functools import partial

import harness
import numpy as np
from pykdtree.kdtree import KDTree

import hpcrate
from hpcrate.arrays import Floats, Integers
from hpcrate.kernels.simd import available_paths
from hpcrate.kernels.tree import Tree


def ours(points: Floats, k: int, simd: str) -> Floats:
    os.environ["HPCRATE_SIMD"] = simd
    return hpcrate.neighbor_distance(points, k)


def pykdtree_distances(ordered: Floats, order: Integers, k: int) -> Floats:
    """It does not expose its own order, so it gets the points sorted for free."""
    distances = np.empty(len(order))
    distances[order] = KDTree(ordered).query(ordered, k + 1)[0][:, -1]
    return distances


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=float, default=2e6, help="points")
    parser.add_argument("-k", type=int, default=10)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    points, k = harness.plummer_points(int(options.n)), options.k

    contenders = {f"hpcrate, {simd}": partial(ours, points, k, simd) for simd in available_paths()}
    contenders[harness.SCIPY] = partial(harness.scipy_distances, points, k)
    order = Tree.build(points).order
    contenders["pykdtree, sorted input"] = partial(pykdtree_distances, points[order], order, k)
    answers = [work() for work in contenders.values()]
    for answer in answers[1:]:
        np.testing.assert_allclose(answer, answers[0], rtol=1e-12)
    seconds = harness.best_times(contenders, options.rounds)
    harness.report(f"{len(points):,} Plummer points, k = {k}", seconds, harness.SCIPY)


if __name__ == "__main__":
    main()
