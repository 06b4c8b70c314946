"""A made-up table of clumps, of which each rank makes its own rows."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import hpcrate
from hpcrate.emissions.clumps.census import overview
from hpcrate.emissions.clumps.table import in_order
from hpcrate.parallel.launch import launched_communicator
from hpcrate.parallel.world import join
from hpcrate.results.tables import CLUMP_COLUMNS, ClumpWriter
from support.points import plummer

FIRST_ID = 2**63 + 1


def clump_rows(numbers, as_text=False):
    """Every third is a field halo, and the parent of the next two. Many are equally bright."""
    ids = numbers.astype(np.uint64) + np.uint64(FIRST_ID)
    parents = ids - (numbers % 3).astype(np.uint64)
    if as_text:
        ids, parents = (
            np.array([f'é,"{x - FIRST_ID}"' for x in y.tolist()], str) for y in (ids, parents)
        )
    masses = 10 ** (10 + 3 * (numbers * 7919 % 1000 / 1000) ** 2)
    rates = 1e6 * masses
    columns = {name: np.sqrt(numbers + 1.0) for name in CLUMP_COLUMNS}
    return columns | {
        "id": ids,
        "parent": np.ma.masked_array(parents, numbers % 3 == 0),
        "mass": masses,
        "rate": rates,
        "boost": np.where(numbers % 3, np.nan, numbers % 2),
        "status": np.where(numbers % 2, "resolved", "underresolved"),
    }


def write_rows(count, as_text=False):
    """Return the census, and the number of rows that this rank wrote."""
    with join(launched_communicator()) as world:
        local = clump_rows(np.arange(world.rank, count, world.size), as_text)
        part = in_order(world, local, "rate")
        ClumpWriter(Path())(world, part.columns)
        census = overview(world, part, 1.0, 0.0, True).census
        return census, len(part.places)


def written_tables(source, folder, options):
    """Return the apertures and the stellar masses that the ranks of a run have written."""
    with warnings.catch_warnings(action="ignore"):
        result = hpcrate.run(source, folder, **options)
    return result.table("apertures").as_array(), result.clumps["stellar_mass"]


def run_twice():
    """Return how many clumps a run lists, and what its result says once it is overwritten."""
    rng, snapshot = np.random.default_rng(0), None
    if launched_communicator().rank == 0:
        haloes = [0.01 * plummer(600, seed) + rng.random(3) for seed in range(4)]
        snapshot = hpcrate.Snapshot(
            np.concatenate([*haloes, rng.random((3000, 3))]) % 1, 1.0, period=1.0
        )
    options = {"clumps": "auto", "no_check": True, "no_maps": True, "overwrite": True}
    first = hpcrate.run(snapshot, "out", **options)
    count = len(first.table("clumps"))
    first.write("copy")
    hpcrate.analyze(snapshot, **options).write("analyzed")
    unread = hpcrate.run(snapshot, "out", **options)
    hpcrate.run(snapshot, "out", **options)
    with pytest.raises(hpcrate.HpcrateError) as caught:
        unread.table("clumps")
    return count, str(caught.value)
