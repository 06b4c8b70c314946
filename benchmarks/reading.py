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
from astropy.io import fits
from astropy.table import Table
from scipy.io import FortranFile

import hpcrate
from hpcrate.base.arrays import Floats

COUNT = 10_000_000
RAMSES_PIECES = 16
MANY_PIECES = 512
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
    write_hdf5(folder / "HDF5", values, 1)
    (folder / "HDF5 in pieces").mkdir()
    for piece, own in enumerate(np.array_split(values, MANY_PIECES)):
        write_hdf5(folder / "HDF5 in pieces" / f"snapshot.{piece}.hdf5", own, MANY_PIECES)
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
    write_nemo(folder / "NEMO", values)
    write_ramses(folder / "RAMSES", values)
    Table({"pos": values, "vel": values, "m": records["mass"]}).write(
        folder / "FITS", format="fits"
    )


def write_hdf5(path: Path, values: Floats, pieces: int) -> None:
    with h5py.File(path, "w") as file:
        file.create_group("Header").attrs.update(
            NumPart_ThisFile=[0, len(values), 0, 0, 0, 0],
            MassTable=[0, 1.0, 0, 0, 0, 0],
            NumFilesPerSnapshot=pieces,
            Time=1.0,
            BoxSize=1.0,
        )
        file["PartType1/Coordinates"] = file["PartType1/Velocities"] = values


def write_nemo(path: Path, values: Floats) -> None:
    single, plural = struct.pack("H", 0x0992), struct.pack("H", 0x0B92)
    with path.open("wb") as file:
        file.write(single + b"(\0SnapShot\0" + single + b"(\0Particles\0")
        file.write(plural + b"f\0Mass\0" + struct.pack("2i", COUNT, 0))
        np.ones(COUNT, "f4").tofile(file)
        file.write(plural + b"f\0PhaseSpace\0" + struct.pack("4i", COUNT, 2, 3, 0))
        np.stack([values, values], axis=1).tofile(file)
        file.write(2 * (single + b")\0"))


def write_ramses(folder: Path, values: Floats) -> None:
    """A tenth as many stars are mixed in."""
    folder.mkdir()
    run = {"ncpu": RAMSES_PIECES, "ndim": 3}
    run |= dict.fromkeys(("boxlen", "aexp", "H0", "unit_l", "unit_d", "unit_t"), 1)
    (folder / "info_00001.txt").write_text("".join(f"{x} = {run[x]}\n" for x in run))
    for piece, dark in enumerate(np.split(values, RAMSES_PIECES), 1):
        columns = np.concatenate([dark, dark[::10]]).T.astype("f8")
        count = columns.shape[1]
        family = np.random.default_rng(piece).permutation(
            np.where(np.arange(count) < len(dark), 1, 2)
        )
        head = [np.array(x, "i4") for x in (RAMSES_PIECES, 3, count, 0, 1, 0, 0, 0)]
        integers = [np.ones(count, "i4"), np.ones(count, "i4"), family.astype("i1")]
        with (folder / f"part_00001.out{piece:05d}").open("wb") as file:
            for array in (*head, *columns, *columns, np.ones(count), *integers):
                marker = struct.pack("I", array.nbytes)
                file.writelines([marker, array.tobytes(), marker])


def bare_hdf5(path: Path) -> list[Floats]:
    with h5py.File(path) as file:
        return [data[:].astype(np.float64) for data in file["PartType1"].values()]


def bare_pieces(folder: Path) -> list[Floats]:
    pieces = [bare_hdf5(folder / f"snapshot.{piece}.hdf5") for piece in range(MANY_PIECES)]
    return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]


def bare_gadget(path: Path) -> list[Floats]:
    offsets = (268, 276 + 12 * COUNT)
    return [np.fromfile(path, "f4", 3 * COUNT, offset=at).astype(np.float64) for at in offsets]


def bare_tipsy(path: Path) -> list[Floats]:
    records = np.fromfile(path, TIPSY, offset=32)
    return [records[name].astype(np.float64) for name in ("mass", "x", "v")]


def bare_nemo(path: Path) -> list[Floats]:
    masses = np.fromfile(path, "f4", COUNT, offset=44)
    phase = np.fromfile(path, ("f4", (2, 3)), COUNT, offset=75 + 4 * COUNT)
    return [values.astype(np.float64) for values in (masses, phase[:, 0], phase[:, 1])]


def bare_ramses(folder: Path) -> list[Floats]:
    pieces = []
    for path in sorted(folder.glob("part_*")):
        with FortranFile(path) as file:
            for _ in range(8):
                file.read_record("u1")
            columns = [file.read_reals() for _ in range(7)]
            dark = [file.read_record("i1") for _ in range(3)][-1] == 1
        columns = [values[dark] for values in columns]
        pieces.append([np.column_stack(columns[:3]), np.column_stack(columns[3:6]), columns[6]])
    return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]


def bare_fits(path: Path) -> list[Floats]:
    with fits.open(path) as file:
        return [file[1].data[name].astype(np.float64) for name in ("pos", "vel", "m")]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        write_files(Path(name))
        for kind, bare in {
            "HDF5": bare_hdf5,
            "HDF5 in pieces": bare_pieces,
            "Gadget binary": bare_gadget,
            "Tipsy": bare_tipsy,
            "NEMO": bare_nemo,
            "RAMSES": bare_ramses,
            "FITS": bare_fits,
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
