"""Reading 1e7 particles, against a bare read with conversion to float64; and a rank's memory."""

import struct
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import h5py
import harness
import numpy as np

import hpcrate
from hpcrate.base.arrays import Floats

COUNT = 10_000_000
UNITS = {"length_unit": 1.4, "mass_unit": 1.4e10}
TIPSY = np.dtype([("mass", ">f4"), ("x", ">f4", 3), ("v", ">f4", 3), ("rest", ">f4", 2)])

_PEAK = """
import sys, hpcrate, hpcrate.api
from mpi4py import MPI
def peak():
    return next(int(x.split()[1]) for x in open("/proc/self/status") if x.startswith("VmHWM"))
before = peak()
hpcrate.read_snapshot(sys.argv[1], comm=MPI.COMM_WORLD, length_unit=1, mass_unit=1)
most = MPI.COMM_WORLD.reduce(peak() - before, MPI.MAX)
if most is not None:
    print(round(most / 1e3), end="")
"""


def write_files(folder: Path) -> None:
    values = np.random.default_rng(0).random((COUNT, 3), dtype=np.float32)
    counts, table = [0, COUNT, 0, 0, 0, 0], [0, 1.0, 0, 0, 0, 0]
    with h5py.File(folder / "HDF5", "w") as file:
        file.create_group("Header").attrs.update(
            NumPart_ThisFile=counts, MassTable=table, BoxSize=1.0
        )
        file["PartType1/Coordinates"] = file["PartType1/Velocities"] = values
    header = struct.pack("6I6d2d2i6I2i4d", *counts, *table, 1, 0, 0, 0, *counts, 0, 1, 1, 0, 0, 1)
    with (folder / "Gadget binary").open("wb") as file:
        for block in (
            header.ljust(256, b"\0"),
            values.tobytes(),
            values.tobytes(),
            bytes(4 * COUNT),
        ):
            file.writelines([struct.pack("I", len(block)), block, struct.pack("I", len(block))])
    records = np.ones(COUNT, TIPSY)
    records["x"] = records["v"] = values
    (folder / "Tipsy").write_bytes(
        struct.pack(">d6i", 1, COUNT, 3, 0, COUNT, 0, 0) + records.tobytes()
    )


def bare_hdf5(path: Path) -> list[Floats]:
    with h5py.File(path) as file:
        return [data[:].astype(np.float64) for data in file["PartType1"].values()]


def bare_gadget(path: Path) -> list[Floats]:
    offsets = (268, 276 + 12 * COUNT)
    return [np.fromfile(path, "f4", 3 * COUNT, offset=at).astype(np.float64) for at in offsets]


def bare_tipsy(path: Path) -> list[Floats]:
    records = np.fromfile(path, TIPSY, offset=32)
    return [records[name].astype(np.float64) for name in ("mass", "x", "v")]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        write_files(Path(name))
        for kind, bare in {
            "HDF5": bare_hdf5,
            "Gadget binary": bare_gadget,
            "Tipsy": bare_tipsy,
        }.items():
            path = Path(name, kind)
            ours = partial(hpcrate.read_snapshot, path, **UNITS)
            seconds = harness.best_times({"hpcrate": ours, "bare": partial(bare, path)}, 7)
            harness.report(f"{kind}: positions, velocities and masses", seconds, "bare")
            for ranks in (1, 2, 4):
                command = ["mpirun", "-n", str(ranks), sys.executable, "-c", _PEAK, str(path)]
                peak = subprocess.check_output(command, text=True)
                print(f"Peak memory of a rank, of {ranks}: {peak} MB")


if __name__ == "__main__":
    main()
