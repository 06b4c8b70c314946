"""Reading only the particles around one halo gives what reading all of them does."""

import os
import time
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.commands import error_of, summary_of
from support.files import PHYSICAL, write_hdf5
from support.haloes import Halo, clump, with_clumps

import hpcrate
from hpcrate.parallel.world import World
from hpcrate.recipe import one_halo
from hpcrate.snapshots import source
from hpcrate.snapshots.excerpt import GrowingSphere
from hpcrate.snapshots.formats.gadget.hdf5 import GadgetHDF5
from hpcrate.snapshots.options import ReadSettings

pytestmark = pytest.mark.usefixtures("in_tmp")

BOX, CENTER = 8000.0, np.array([60.0, 4000, 7950])  # across two faces


def box(spoiled=False):
    rng = np.random.default_rng(0)
    halo, _ = with_clumps(Halo(8000), [clump(400), clump(300)], rng, blur=0.5)
    points = rng.permutation(np.concatenate([halo + CENTER, BOX * rng.random((30_000, 3))]) % BOX)
    masses = 1.5e8 * rng.uniform(0.9, 1.1, len(points))
    if spoiled:
        masses[np.abs(points[:, 0] - BOX / 2).argmin()] = np.nan
    dark = {
        "Coordinates": points,
        "Masses": masses,
        "Velocities": 100 * rng.standard_normal(points.shape),
    }
    stars = {
        "Coordinates": (CENTER + 5 * rng.standard_normal((200, 3))) % BOX,
        "Masses": np.full(200, 1e8),
    }
    return write_hdf5("s.hdf5", {1: dark, 4: stars}, PHYSICAL | {"BoxSize": BOX})


@pytest.fixture
def reads(monkeypatch):
    """The excerpt that each read gave."""
    kept, read = [], GrowingSphere.read
    monkeypatch.setattr(GrowingSphere, "read", lambda *x: kept.append(read(*x)) or kept[-1])
    return kept


def numbers_in(value):
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [number for item in items for number in numbers_in(item)]
    return [value] if isinstance(value, float | int) else []


@pytest.mark.parametrize(
    "words",
    [
        ("--center", *CENTER, "--radius", 150, "--velocity-dependence", "p-wave"),
        ("--center", *CENTER, "--radius", 100, "--estimator", "sheet", "--as-simulated"),
        ("--center", *CENTER, "--fit-halo", "--clumps", "auto", "--softening", 0.5),
        # Its neighbours lie farther out.
        ("--center", *[4000] * 3, "--radius", 400, "--estimator", "particle", "--as-simulated"),
    ],
)
def test_the_answer_is_that_of_the_whole(monkeypatch, reads, words):
    words = (box(), *words, "--distance", 1e4)
    whole = summary_of(*words, output="whole")
    monkeypatch.setattr(one_halo, "_FEWEST", 0)
    part = summary_of(*words, output="part")
    assert len(reads[-1].rows) < 10_000
    for key in (
        "snapshot",
        "rate",
        "j_factor",
        "apertures",
        "velocity_dependent",
        "host",
        "completed",
    ):
        assert numbers_in(part[key]) == pytest.approx(numbers_in(whole[key]), rel=1e-9), key
    assert (
        part["resolution"] is whole["resolution"]
        or part["resolution"]["verdict"] == whole["resolution"]["verdict"]
    )
    maps = [hpcrate.read_result(x).maps["J_TOTAL"] for x in ("part", "whole")]
    # The rim of a footprint is a difference of two shares near 1.
    np.testing.assert_allclose(*maps, rtol=1e-9, atol=1e-14 * maps[1].max())
    cells = []
    for name in ("part", "whole"):
        with h5py.File(f"{name}/cells.hdf5") as file:
            cells.append(dict(zip(file["index"][:].tolist(), file["rate"][:], strict=True)))
    assert cells[0] == pytest.approx(cells[1], rel=1e-9)


def test_a_centre_off_the_peak_does_not_cost_the_whole_box(monkeypatch, reads):
    options = {"fit_halo": True, "softening": 0.5, "no_maps": True}
    whole = hpcrate.analyze(box(), center=CENTER, **options)
    monkeypatch.setattr(one_halo, "_FEWEST", 0)
    part = hpcrate.analyze("s.hdf5", center=CENTER + np.array([0, 130, 0]), **options)
    assert len(reads[-1].rows) < 10_000
    assert reads[-1].whole.window.radius < BOX / 4
    assert part.summary["rate"]["total"] == pytest.approx(whole.summary["rate"]["total"], rel=1e-9)


def test_a_bad_particle_far_away_is_still_refused(monkeypatch, capsys):
    monkeypatch.setattr(one_halo, "_FEWEST", 0)
    words = ("run", box(spoiled=True), "--center", *CENTER, "--radius", 100)
    assert "the mass of 1 of the 38,700" in error_of(capsys, *words)


def test_a_snapshot_that_is_replaced_after_its_header_was_read_is_refused():
    opened = source.Source.open(Path(box()), ReadSettings())
    with h5py.File("s.hdf5", "r+") as file:
        file["PartType1/Masses"][:] *= 2
    os.utime("s.hdf5", (0, 0))
    with pytest.raises(hpcrate.HpcrateError, match="changed while it was read"):
        opened.load(World())
    with pytest.raises(hpcrate.HpcrateError, match="changed while it was read"):
        GrowingSphere(opened, CENTER, 256).read(World(), 256)


def box_with_baryons():
    """Return the count of each type. Each is in the order of coarse cells."""
    rng = np.random.default_rng(0)
    halo, _ = with_clumps(Halo(8000), [clump(400), clump(300)], rng, blur=0.5)
    types = {}
    for number, own, mass in ((0, halo[::9], 1e7), (1, halo, 1.5e8), (4, halo[::20] / 9, 1e7)):
        points = np.concatenate([own + CENTER, 3 * BOX * rng.random((200_000, 3))]) % (3 * BOX)
        types[number] = {
            "Coordinates": points[np.argsort(points // 4000 @ [36, 6, 1])],
            "Masses": mass * rng.uniform(0.9, 1.1, len(points)),
            "Velocities": 100 * rng.standard_normal(points.shape),
            "ParticleIDs": np.arange(len(points)) + 10**6 * number,
        }
    write_hdf5("s.hdf5", types, PHYSICAL | {"BoxSize": 3 * BOX})
    np.save("ids.npy", types[1]["ParticleIDs"][::2])
    Path("list.csv").write_text("id,x,y,z\n0,{},{},{}\n".format(*CENTER))
    time.sleep(0.03)  # Nothing is stored of a file that has only just changed.
    return {number: len(datasets["Masses"]) for number, datasets in types.items()}


@pytest.mark.parametrize(
    "words",
    [
        ("--center", *CENTER, "--fit-halo", "--part", "even=ids.npy", "--sun", 8, "--nside", 4),
        ("--clumps", "list.csv", "--group", 0, "--no-maps"),
    ],
)
def test_the_first_halo_takes_one_scan_and_a_later_one_little(monkeypatch, words):
    counts, rows, read = box_with_baryons(), Counter(), GadgetHDF5.read

    def counting(reader, quantity, number, runs):
        for chunk in read(reader, quantity, number, runs):
            rows[quantity, number] += len(chunk) / counts[number]
            yield chunk

    monkeypatch.setattr(GadgetHDF5, "read", counting)
    monkeypatch.setattr(one_halo, "_FEWEST", 0)
    monkeypatch.setattr(source, "_FEWEST_CACHED", 0)
    words = ("s.hdf5", *words, "--softening", 0.5)
    first = summary_of(*words, output="out")
    assert max(rows.values()) < 1.4
    rows.clear()
    later = summary_of(*words, output="out")
    assert max(rows.values()) < 0.3
    assert {**first, "timings": None} == {**later, "timings": None}
    monkeypatch.setattr(one_halo, "_FEWEST", np.inf)
    whole = summary_of(*words, output="out")
    for key in ("snapshot", "rate", "host", "completed", "parts"):
        assert numbers_in(later[key]) == pytest.approx(numbers_in(whole[key]), rel=1e-8), key
