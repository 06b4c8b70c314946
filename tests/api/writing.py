"""Writes a result that the ranks share, in each way that a script might."""

import warnings
from pathlib import Path

import numpy as np

import hpcrate
from hpcrate.parallel.launch import launched_communicator


def written_in_every_way():
    """Return, for each way, the particle's mass in the folder or else the error."""
    comm, found = launched_communicator(), {}
    snapshot = hpcrate.Snapshot(np.random.default_rng(comm.rank).normal(size=(300, 3)), 1e6)

    def write(way, mass, folder, **options):
        try:
            sky.photons(channel="b", wimp_mass=mass).write(folder, **options)
            found[way] = hpcrate.read_result(folder).summary["settings"]["wimp_mass"]
        except hpcrate.HpcrateError as error:
            found[way] = str(error)

    with warnings.catch_warnings(action="ignore"):
        sky = hpcrate.analyze(snapshot, distance=100, no_maps=True, as_simulated=True)
        write("own", 100 + comm.rank, f"own{comm.rank}")
        if comm.rank == 0:
            write("first alone", 50, "first")
        for way, mass, folder, overwrite in (
            ("all", 200, "all", False),
            ("taken", 300, "all", False),
            ("replaced", 400, "all", True),
            ("blocked", 500, Path("all/summary.json/below"), False),
        ):
            write(way, mass, folder, overwrite=overwrite)
            comm.Barrier()
    return found
