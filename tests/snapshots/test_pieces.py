"""Runs of rows, SWIFT's cells, and snapshots in many pieces."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from support.files import PHYSICAL, random_family, write_gadget, write_hdf5, write_ramses
from support.ranks import on_ranks

from hpcrate import HpcrateError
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
    "ramses": lambda folder: write_ramses(folder / "output_00001", TYPES),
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


def test_only_the_needed_bytes_are_read(tmp_path):
    def bytes_read():
        return int(Path("/proc/self/io").read_text().split()[1])

    if not Path("/proc/self/io").exists():
        pytest.skip("only Linux counts them")
    runs = [slice(first, first + 100) for first in range(0, COUNT, 5000)]
    for number, storage in enumerate([{}, {"chunks": (1000, 3)}, {"chunks": (1000, 1)}]):
        (folder := tmp_path / str(number)).mkdir()
        reader = open_reader(hdf5_pieces(folder, **storage))
        before = bytes_read()
        list(reader.read("positions", 1, runs))
        assert bytes_read() - before < 0.08 * TYPES[1]["Coordinates"].nbytes


@pytest.mark.parametrize("kind", ["group", "dataset", "user block", "unlimited", "strided"])
def test_rows_are_found_wherever_hdf5_keeps_them(tmp_path, kind):
    positions, name = TYPES[1]["Coordinates"][:50], "PartType1/Coordinates"
    with h5py.File(tmp_path / "data.h5", "w", userblock_size=512) as file:
        file.create_dataset("a/Coordinates", data=positions, chunks=(7, 3), maxshape=(None, 3))
        file["b"] = positions.astype(">f8")
        file[name] = positions.repeat(2, axis=0)
    with h5py.File(tmp_path / "s.hdf5", "w") as file:
        file.create_group("Header").attrs["MassTable"] = [0, 1]
        layout = h5py.VirtualLayout((50, 3), "f8", maxshape=(None, 3))
        if kind == "group":
            file["PartType1"] = h5py.ExternalLink("data.h5", "a")
        elif kind == "unlimited":
            source = h5py.VirtualSource("data.h5", "a/Coordinates", (50, 3), maxshape=(None, 3))
            layout[: h5py.h5s.UNLIMITED] = source[: h5py.h5s.UNLIMITED]
            file.create_virtual_dataset(name, layout)
        elif kind == "strided":
            layout[:] = h5py.VirtualSource("data.h5", name, (100, 3))[::2]
            file.create_virtual_dataset(name, layout)
        else:
            file[name] = h5py.ExternalLink("data.h5", "a/Coordinates" if kind == "dataset" else "b")
    found = open_reader(tmp_path / "s.hdf5").read("positions", 1, [slice(1, 9), slice(20, 50)])
    assert np.array_equal(np.concatenate(list(found)), positions[np.r_[1:9, 20:50]])


@pytest.mark.parametrize("fault", ["48 bits", "broken link", "unwritten"])
def test_unreadable_ids_are_left_aside(tmp_path, fault):
    with h5py.File(path := hdf5_pieces(tmp_path, 1), "a") as file:
        if fault == "48 bits":
            (kind := h5py.h5t.NATIVE_UINT32.copy()).set_precision(48)
            h5py.h5d.create(
                file["PartType1"].id, b"ParticleIDs", kind, h5py.h5s.create_simple((COUNT,))
            )
        elif fault == "broken link":
            file["PartType1/ParticleIDs"] = h5py.ExternalLink("gone.hdf5", "IDs")
        else:
            file.create_dataset("PartType1/ParticleIDs", (COUNT,), "u8")
    reader = open_reader(path)
    assert reader.header.counts[1] == COUNT
    assert not list(reader.read("identities", 1, slice(0, COUNT)))


def swift_snapshot(folder, pieces, has_bounds):
    """Particles drift out of 4³ cells, and are then wrapped and rounded, as SWIFT does it."""
    rng = np.random.default_rng(3)
    centres = 1.25 + 2.5 * np.indices((4, 4, 4)).reshape(3, -1).T
    counts, files = rng.integers(0, 9, 64), rng.integers(0, pieces, 64)
    own = [
        centre + rng.uniform(-1.6, 1.6, (n, 3)) for centre, n in zip(centres, counts, strict=True)
    ]
    columns = {"Counts": counts, "Files": files, "OffsetsInFile": np.zeros(64, int)}
    for n in range(pieces):
        columns["OffsetsInFile"][files == n] = np.cumsum(counts[files == n]) - counts[files == n]
    if has_bounds:
        columns["MinPositions"] = [x.min(axis=0, initial=1e308) for x in own]
        columns["MaxPositions"] = [x.max(axis=0, initial=-1e308) for x in own]
    for n in range(pieces):
        positions = np.concatenate([own[cell] for cell in np.flatnonzero(files == n)]) % 10
        header = {"NumFilesPerSnapshot": pieces, "BoxSize": [10.0] * 3, "MassTable": [0, 1]}
        types, units = {1: {"Coordinates": positions.round(2)}}, {"Unit length in cgs (U_L)": 1}
        with h5py.File(write_hdf5(folder / f"s.{n}.hdf5", types, header, Units=units), "a") as file:
            file["PartType1/Coordinates"].attrs["Lossy compression filter"] = np.bytes_("DScale2")
            file.create_group("Cells/Meta-data").attrs["size"] = [2.5] * 3
            file["Cells/Centres"] = centres
            for name, values in columns.items():
                file[f"Cells/{name}/PartType1"] = values
    return folder / "s.0.hdf5"


@pytest.mark.parametrize("pieces", [1, 3])
@pytest.mark.parametrize("has_bounds", [True, False])
def test_swifts_cells_hold_their_particles(tmp_path, pieces, has_bounds):
    reader = open_reader(swift_snapshot(tmp_path, pieces, has_bounds))
    firsts, counts, lows, highs = reader.cells(1)
    assert counts.sum() == reader.header.counts[1]
    assert np.all(highs - lows < (3.3 if has_bounds else 7.6))
    for first, count, low, high in zip(firsts, counts, lows, highs, strict=True):
        (positions,) = reader.read("positions", 1, slice(first, first + count))
        assert np.all((positions - low) % 10 <= high - low)
    assert reader.cells(4) is None


@pytest.mark.parametrize(
    "name", ["Cells/Counts/PartType1", "Cells/OffsetsInFile/PartType1", "PartType1/Coordinates"]
)
def test_cells_that_do_not_fit_are_not_used(tmp_path, name):
    with h5py.File(path := swift_snapshot(tmp_path, 1, True), "a") as file:
        file[name][...] += 1
    assert open_reader(path).cells(1) is None


OPEN_TOGETHER = """
from hpcrate import HpcrateError
from hpcrate.parallel.delegation import led_by_root
from hpcrate.parallel.launch import launched_communicator
from hpcrate.parallel.world import join
from hpcrate.snapshots import open_reader
try:
    with join(launched_communicator()) as world:
        reader = led_by_root(world, lambda: open_reader(path))
    print(next(reader.read("masses", 1, [rows]))[0], end="")
except HpcrateError as error:
    print(error, end="")
"""


@pytest.mark.parametrize("kind", ["contiguous", "virtual", "binary", "ramses"])
def test_ranks_open_the_pieces_as_one_does(tmp_path, kind):
    def outcomes():
        given = {"path": path, "rows": slice(COUNT - 1, COUNT)}
        return [reply.stdout for reply in on_ranks(2, exec, OPEN_TOGETHER, given)]

    path = WRITERS[kind](tmp_path)
    assert outcomes() == [str(TYPES[1]["Masses"][-1])] * 2
    last = max([*tmp_path.glob("s.*"), *tmp_path.glob("*/part_0*")])
    for content in (last.read_bytes()[:5000], b"something else" * 99, None):
        last.write_bytes(content) if content else last.unlink()
        with pytest.raises(HpcrateError, match=last.name) as alone:
            open_reader(path)
        assert outcomes() == [str(alone.value)] * 2
