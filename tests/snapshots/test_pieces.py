"""Runs of rows, SWIFT's cells, and snapshots in many pieces."""

import h5py
import numpy as np
import pytest
from support.files import PHYSICAL, random_family, write_gadget, write_hdf5, write_ramses

from hpcrate.snapshots import open_reader

COUNT, PIECES = 30_000, 3
TYPES = {1: random_family(COUNT, 0), 4: random_family(COUNT // 10, 1)}
NAMES = {"positions": "Coordinates", "velocities": "Velocities", "masses": "Masses"}


def piece_of(number, pieces=PIECES):
    return {
        t: {name: np.array_split(values, pieces)[number] for name, values in family.items()}
        for t, family in TYPES.items()
    }


def hdf5_pieces(folder, pieces=PIECES, **storage):
    for number in range(pieces):
        types = piece_of(number, pieces)
        header = PHYSICAL | {"NumFilesPerSnapshot": pieces, "BoxSize": 10.0}
        with h5py.File(write_hdf5(folder / f"s.{number}.hdf5", types, header), "a") as file:
            for t in types if storage else ():
                for name, values in types[t].items():
                    del file[f"PartType{t}/{name}"]
                    chunks = {"chunks": storage["chunks"][: values.ndim]}
                    file.create_dataset(f"PartType{t}/{name}", data=values, **storage | chunks)
    return folder / "s.0.hdf5"


def virtual_file(folder, order=range(PIECES)):
    hdf5_pieces(folder, chunks=(700, 3), compression="gzip")
    path = write_hdf5(folder / "whole.hdf5", TYPES, PHYSICAL | {"BoxSize": 10.0})
    with h5py.File(path, "a") as file:
        for t, family in TYPES.items():
            for name, values in family.items():
                name, size = f"PartType{t}/{name}", len(values) // PIECES
                layout = h5py.VirtualLayout(values.shape, values.dtype)
                for n in order:
                    source = h5py.VirtualSource(f"s.{n}.hdf5", name, (size, *values.shape[1:]))
                    layout[n * size : (n + 1) * size] = source
                del file[name]
                file.create_virtual_dataset(name, layout)
    return path


def binary_pieces(folder):
    for n in range(PIECES):
        totals = [0, COUNT, 0, 0, COUNT // 10, 0]
        write_gadget(folder / f"s.{n}", piece_of(n), floats="f8", totals=totals, files=PIECES)
    return folder / "s.0"


WRITERS = {
    "contiguous": hdf5_pieces,
    "chunked": lambda folder: hdf5_pieces(folder, chunks=(700, 3)),
    "by column": lambda folder: hdf5_pieces(folder, chunks=(700, 1)),
    "compressed": lambda folder: hdf5_pieces(folder, chunks=(700, 3), compression="gzip"),
    "virtual": virtual_file,
    "virtual, backwards": lambda folder: virtual_file(folder, (2, 1, 0)),
    "binary": binary_pieces,
    "ramses": lambda folder: write_ramses(folder / "output_00001", TYPES, 2),
    "old ramses": lambda folder: write_ramses(folder / "output_00001", TYPES, 2, False, False),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_runs_of_rows_come_in_order(tmp_path, kind):
    reader = open_reader(WRITERS[kind](tmp_path))
    rng = np.random.default_rng(2)
    for t, family in TYPES.items():
        for count in (1, 3, 200):
            edges = np.sort(rng.integers(0, len(family["Masses"]) + 1, 2 * count)).tolist()
            runs = list(map(slice, edges[::2], edges[1::2]))
            for quantity, name in NAMES.items():
                found = np.concatenate(list(reader.read(quantity, t, runs)))
                assert np.array_equal(found, np.concatenate([family[name][run] for run in runs]))
    assert not list(reader.read("positions", 1, []))
