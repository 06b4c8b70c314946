"""Reads a sphere of a snapshot through its index, on any number of ranks."""

import os
from pathlib import Path
from unittest import mock

import numpy as np

from hpcrate.base.space import Sphere
from hpcrate.parallel.world import join
from hpcrate.snapshots import index, source
from hpcrate.snapshots.excerpt import Excerpt
from hpcrate.snapshots.options import ReadSettings


def read_sphere(path, center, radius, caches=("cache",), together=False, **options):
    """Return the sphere's rows, their mass, the whole mass, and the blocks that each rank read.

    The ranks take the folders of ``caches`` in turn.
    """
    from mpi4py import MPI

    with join(MPI.COMM_WORLD if together else None) as world:
        folder = Path(caches[world.rank % len(caches)]).absolute()
        with (
            mock.patch.dict(os.environ, HPCRATE_CACHE=str(folder)),
            mock.patch.object(source, "_FEWEST_CACHED", 0),
            mock.patch.object(index, "describe_blocks", wraps=index.describe_blocks) as seen,
        ):
            opened = world.from_root(lambda: source.Source.open(path, ReadSettings(**options)))
            (excerpt,) = Excerpt.read_many(world, opened, [Sphere(np.array(center), radius)])
        blocks = sum(-(-len(call.args[0]) // index.BLOCK_ROWS) for call in seen.call_args_list)
        rows, mass = np.sort(world.concatenate(excerpt.rows)), world.sum(excerpt.masses.sum())
        return rows, mass, excerpt.whole.mass, world.stack(blocks)
