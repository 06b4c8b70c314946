"""The index finds what brute force does, reads little, and is never trusted when it is wrong."""

import errno
import os
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.files import PHYSICAL, write_hdf5
from support.indexed import read_sphere
from support.ranks import on_ranks

from hpcrate.base.errors import HpcrateError
from hpcrate.base.space import separations
from hpcrate.kernels._blocks import blocks_in_spheres, describe_blocks
from hpcrate.snapshots import cache, open_reader
from hpcrate.snapshots.formats.gadget.hdf5 import GadgetHDF5
from hpcrate.snapshots.formats.gadget.swift_cells import SwiftCells
from hpcrate.snapshots.reader import row_numbers

pytestmark = pytest.mark.usefixtures("in_tmp")

BOX, CENTER, RADIUS, BLOCKS = 100.0, np.array([1.0, 50, 99]), 9.0, 64
COUNT, FILE = 1024 * BLOCKS - 100, Path("s.hdf5")


def in_cells(seed=0):
    points = BOX * np.random.default_rng(seed).random((COUNT, 3))
    return points[np.argsort(points // 25 @ [16, 4, 1], kind="stable")]


POINTS, MASSES = in_cells(), np.random.default_rng(1).uniform(1, 2, COUNT)


def let_age():
    time.sleep(0.03)  # Nothing is stored of a file that has only just changed.


@pytest.fixture(autouse=True)
def snapshot(in_tmp):
    write_hdf5(FILE, {1: {"Coordinates": POINTS, "Masses": MASSES}}, PHYSICAL | {"BoxSize": BOX})
    let_age()


def overwrite(name, values, path=FILE):
    """In place, and with the time of the last change put back."""
    before = path.stat()
    with h5py.File(path, "r+") as file:
        file[f"PartType1/{name}"][:] = values
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    let_age()


def blocks_read(points=POINTS, masses=MASSES, ranks=1, path=FILE, scale=1, **options):
    """Check the sphere against brute force."""
    arguments = path, scale * CENTER, scale * RADIUS
    if ranks == 1:
        found = read_sphere(*arguments, **options)
    else:
        caches = options.get("caches", ["cache"])
        found = on_ranks(ranks, read_sphere, *arguments, caches, True)[0].value
    rows = np.flatnonzero(separations(points, CENTER, np.full(3, BOX)) < RADIUS)
    np.testing.assert_array_equal(found[0], rows)
    assert found[1:3] == pytest.approx((masses[rows].sum(), masses.sum()), rel=1e-12)
    assert np.ptp(found[3]) <= 1
    return found[3].sum()


@pytest.mark.parametrize(("period", "offset"), [(1.0, 0), (1.0, -7), (0.0, 0), (0.0, 1e9)])
def test_no_block_is_missed_at_any_scale(period, offset):
    rng = np.random.default_rng(0)
    sizes = rng.integers(5, 300, 400)
    scales = np.repeat(10 ** rng.uniform(-7, -1.5, len(sizes)), sizes)[:, None]
    points = np.repeat(rng.random((len(sizes), 3)), sizes, axis=0)
    points = (points + scales * rng.standard_normal(points.shape)) % 1 + offset
    places = points[rng.integers(len(points), size=100)] + period * rng.integers(-1, 2, (100, 3))
    points[5] = np.nan
    records, cells, extent, bad = describe_blocks(points, 1024)
    assert bad == 1
    np.testing.assert_array_equal(extent, [np.nanmin(points, 0), np.nanmax(points, 0)])
    shares = []
    for place, radius in zip(places, 10 ** rng.uniform(-8, -1.5, 100), strict=True):
        flags = blocks_in_spheres(records, cells, np.array([[*place, radius]]), np.full(3, period))
        near = separations(points, place, np.full(3, period) if period else None) <= radius
        assert flags[np.flatnonzero(near) // 1024].all()
        shares.append(flags.mean())
    assert np.mean(shares) < 0.05 or offset == 1e9  # Single floats then tell no place apart.


def test_a_later_read_takes_few_blocks_in_any_units():
    assert blocks_read() == BLOCKS
    assert blocks_read() == blocks_read(scale=3, length_unit="3 kpc") < BLOCKS / 2
    assert {x.stat().st_mode & 0o077 for x in (Path("cache"), *Path("cache").iterdir())} == {0}


@pytest.mark.parametrize("builders", [1, 3])
def test_any_number_of_ranks_uses_it_evenly(builders):
    assert blocks_read(ranks=builders) == BLOCKS
    assert blocks_read() == blocks_read(ranks=2) == blocks_read(ranks=3) < BLOCKS / 2


def test_nodes_that_do_not_share_a_cache():
    blocks_read(ranks=2)
    assert blocks_read(ranks=2, caches=["cache", "own"]) == BLOCKS
    assert blocks_read(ranks=2, caches=["cache", "own"]) < BLOCKS / 2
    assert blocks_read(ranks=3, caches=["cache", "own"]) == BLOCKS
    assert blocks_read(ranks=2, caches=["other", FILE]) == BLOCKS


def test_a_change_in_place_is_noticed():
    blocks_read()
    overwrite("Masses", 2 * MASSES)
    blocks_read(masses=2 * MASSES)
    moved = POINTS.copy()
    moved[COUNT // 2] = CENTER
    overwrite("Coordinates", moved)
    assert blocks_read(moved, 2 * MASSES) == BLOCKS


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_change_that_the_file_system_hides_shows_in_the_blocks(ranks):
    # The links of a later piece are not followed, if the first has none.
    header = PHYSICAL | {"BoxSize": BOX, "NumFilesPerSnapshot": 2}
    for piece, rows in enumerate([slice(10), slice(10, None)]):
        dark = {"Coordinates": POINTS[rows], "Masses": MASSES[rows]}
        write_hdf5(f"p.{piece}.hdf5", {1: dark}, header)
    Path("p.1.hdf5").rename("data.h5")
    with h5py.File("p.1.hdf5", "w") as file:
        for name in ("Header", "PartType1"):
            file[name] = h5py.ExternalLink("data.h5", name)
    let_age()
    blocks_read(path=Path("p.0.hdf5"), ranks=ranks)
    other, heavier = (
        np.vstack([POINTS[:10], POINTS[:9:-1]]),
        np.append(MASSES[:10], 2 * MASSES[10:]),
    )
    overwrite("Coordinates", other[10:], Path("data.h5"))
    overwrite("Masses", heavier[10:], Path("data.h5"))
    found = read_sphere(Path("p.0.hdf5"), CENTER, RADIUS) if ranks == 1 else None
    assert found is None or found[3].sum() > BLOCKS
    blocks_read(other, heavier, path=Path("p.0.hdf5"), ranks=ranks)


def test_a_change_behind_a_virtual_dataset_is_noticed():
    with h5py.File("v.hdf5", "w") as file, h5py.File(FILE) as real:
        real.copy("Header", file)
        for name, dataset in real["PartType1"].items():
            layout = h5py.VirtualLayout(dataset.shape, dataset.dtype)
            layout[:] = h5py.VirtualSource(dataset)
            file.create_virtual_dataset(f"PartType1/{name}", layout)
    let_age()
    assert blocks_read(path=Path("v.hdf5")) > blocks_read(path=Path("v.hdf5"))
    overwrite("Masses", 2 * MASSES)
    blocks_read(masses=2 * MASSES, path=Path("v.hdf5"))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda _: b"",
        lambda x: x[:-3],
        lambda x: x[:60] + bytes([x[60] ^ 1]) + x[61:],
    ],
)
def test_a_damaged_entry_is_made_anew(spoil):
    blocks_read()
    for size in (0, 1, 2):
        entry = sorted(Path("cache").iterdir(), key=lambda x: -x.stat().st_mtime_ns)[size]
        entry.write_bytes(spoil(entry.read_bytes()))
        blocks_read()
        assert blocks_read() < BLOCKS / 2


def test_a_cache_that_cannot_be_written(monkeypatch):
    assert blocks_read(caches=[FILE]) == blocks_read(caches=[FILE / "within"]) == BLOCKS

    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(cache, "_seal", fail)  # in the middle of writing
    assert blocks_read() == blocks_read() == BLOCKS
    assert not any(Path("cache").iterdir())


def test_another_job_builds_it_at_the_same_time(monkeypatch):
    write = cache.Cache.write

    def interrupted(*arguments):
        write(*arguments)
        assert on_ranks(2, read_sphere, FILE, CENTER, RADIUS, ["cache"], True)

    with monkeypatch.context() as patch:
        patch.setattr(cache.Cache, "write", interrupted)
        blocks_read()
    assert blocks_read() == blocks_read(ranks=2) < BLOCKS / 2


def test_the_oldest_of_its_own_entries_make_room(monkeypatch):
    blocks_read()
    old, mine = set(Path("cache").iterdir()), Path("cache/thesis.index")
    mine.write_bytes(bytes(100_000))
    os.utime(mine, (0, 0))
    monkeypatch.setattr(cache, "MOST_BYTES", sum(max(x.stat().st_size, 4096) for x in old))
    overwrite("Masses", MASSES)
    blocks_read()
    assert mine.exists() and not old & set(Path("cache").iterdir())
    assert blocks_read() < BLOCKS / 2


@pytest.mark.parametrize(
    ("name", "values", "words"), [("Coordinates", POINTS, "position"), ("Masses", MASSES, "mass")]
)
def test_a_later_read_refuses_what_the_first_did(name, values, words):
    spoiled = values.copy()
    spoiled[COUNT // 2] = np.nan
    overwrite(name, spoiled)
    for _ in range(2):
        with pytest.raises(HpcrateError, match=f"the {words} of 1 of the {COUNT:,}"):
            blocks_read()


def test_a_files_own_cells_spare_the_scan_while_they_are_true(monkeypatch):
    _, firsts, counts = np.unique(POINTS // 25 @ [16, 4, 1], True, return_counts=True)
    lows = POINTS[firsts] // 25 * 25
    monkeypatch.setattr(
        GadgetHDF5, "cells", lambda *_: SwiftCells(firsts, counts, lows - 1, lows + 26)
    )
    assert blocks_read() == 0
    mixed = np.vstack([POINTS[:5000], POINTS[:4999:-1]])
    overwrite("Coordinates", mixed)
    assert blocks_read(mixed) == BLOCKS


@pytest.mark.parametrize("name", ["t.npy", "t.txt", "t.txt.gz", "typed.txt", "sorted.txt"])
def test_a_table_gives_several_runs_at_once(monkeypatch, name):
    monkeypatch.setattr("hpcrate.snapshots.formats.tables.text_blocks.BLOCK_CHARACTERS", 9000)
    points, types = POINTS[:3000], np.ones(3000)
    if name == "t.npy":
        np.save(name, points)
    elif name.startswith("t."):
        np.savetxt(name, points, header="x y z")
    else:
        types[slice(700) if name == "sorted.txt" else slice(0, None, 3)] = 4
        np.savetxt(name, np.column_stack([points, types]), header="x y z type")
    runs = [slice(3, 5), slice(9, 400), slice(1500, 1501), slice(1990, 2000)]
    found = np.concatenate(list(open_reader(Path(name)).read("positions", 1, runs)))
    np.testing.assert_array_equal(found, points[types == 1][row_numbers(runs)])
