"""A catalogue's frame, centres and curves are held against the particles."""

import tracemalloc

import numpy as np
import pytest
from support.catalogues import BOX, CENTERS, COUNTS, POINTS, RMAX, VMAX, ahf, snapshot, write_rows
from support.commands import error_of, summary_of
from support.files import PHYSICAL, write_hdf5
from support.haloes import clump

import hpcrate
from hpcrate.haloes.finding.listed import is_single
from hpcrate.haloes.finding.peaks import Peaks
from hpcrate.haloes.measure.shells import bin_above
from hpcrate.parallel.world import World
from hpcrate.recipe import one_halo

pytestmark = [
    pytest.mark.usefixtures("in_tmp"),
    pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning"),
]
QUICK = ("--no-maps", "--no-check")
PLAIN = (*QUICK, "--as-simulated")  # which keeps the listed centre


def table(*columns, titles="x y z vmax rmax particles"):
    return write_rows("mine.txt", titles, np.column_stack(columns))


@pytest.mark.parametrize(("frame", "ranks"), [("half the box", 1), ("least coordinates", 3)])
def test_a_shifted_frame(frame, ranks):
    shift = BOX / 2 if "half" in frame else -POINTS.min(axis=0)
    words = (snapshot(), "--clumps", ahf(CENTERS + shift), "--group", 7, "--radius", 20, *PLAIN)
    summary = summary_of(*words, output="out", ranks=ranks)
    assert summary["center"] == pytest.approx(CENTERS[1])
    assert frame in " ".join(summary["warnings"])


def test_a_centre_moves_to_its_peak():
    catalogue = table(CENTERS + np.diag([15, 0, 0]), titles="x y z")
    words = (snapshot(), "--clumps", catalogue, "--group", 0, "--fit-halo", "--radius", 300)
    summary = summary_of(*words, *QUICK, output="out")
    assert summary["center"] == pytest.approx(CENTERS[0], abs=2)
    assert summary["completed"]["clump_count"] == 2
    assert "the peak was taken" in " ".join(summary["warnings"])


@pytest.mark.parametrize(
    ("row", "vmax", "rmax"), [(1, 2, 1), (2, 1, 0.05), (3, 10, 1), (3, 1, 1e-3)]
)
def test_one_wrong_curve_is_not_used(row, vmax, rmax):
    small, place = clump(60), np.full(3, 100.0)
    path = snapshot(np.vstack([POINTS, place + small.draw(np.random.default_rng(0))]))
    rows = np.column_stack([CENTERS, VMAX, RMAX, COUNTS])
    rows = np.vstack([rows, [*place, small.vmax, small.rmax, small.count]])
    rows[row, 3:5] *= vmax, rmax
    result = hpcrate.run(path, "out", clumps=table(rows), no_maps=True, no_check=True)
    assert f"1 of the catalogue's objects (ID {row})" in " ".join(result.summary["warnings"])
    (rate,) = result.clumps["rate"][result.clumps["id"] == row]
    assert 1 / 3 < rate / clump(int(rows[row, 5])).rate < 3


def test_objects_on_no_peak_are_named():
    catalogue = table(np.vstack([CENTERS, CENTERS[0] + [0, 0, 150]]), titles="x y z")
    summary = summary_of(snapshot(), "--clumps", catalogue, *QUICK, output="out")
    assert "objects (ID 3) sit on no peak" in " ".join(summary["warnings"])


def test_a_huge_rmax_does_not_pass_for_the_host():
    catalogue = table(CENTERS, VMAX, RMAX * [1, 1000, 1], COUNTS)
    words = (snapshot(), "--clumps", catalogue, "--group", 0, "--fit-halo", "--radius", 300)
    assert summary_of(*words, *QUICK, output="out")["completed"]["clump_count"] == 2


def test_wrong_units_are_refused_with_stars_too(capsys):
    dark = {"Coordinates": POINTS, "Masses": np.full(len(POINTS), 5e6)}
    stars = {"Coordinates": POINTS[:50] + 1, "Masses": np.full(50, 5e6)}
    path = write_hdf5("stars.hdf5", {1: dark, 4: stars}, PHYSICAL)
    wrong = table(CENTERS, VMAX, 1000 * RMAX, COUNTS)
    assert "check their units" in error_of(capsys, "run", path, "--clumps", wrong, *QUICK)


def test_the_streamed_path_finds_frames_and_refuses_units(monkeypatch, capsys):
    monkeypatch.setattr(one_halo, "_FEWEST", 0)
    monkeypatch.setattr(one_halo, "_FOR_CUSPS", 0)
    box, center = 1e5, CENTERS[0] + 7e4
    field = box * np.random.default_rng(0).random((5000, 3))
    np.save("s.npy", np.vstack([POINTS + 7e4, field]))
    words = ("s.npy", "--length-unit", "1kpc", "--mass-unit", "5e6Msun", "--periodic", box)
    words += ("--radius", 200, *QUICK, "--clumps")
    stretched = table((CENTERS + 7e4) * 3.0856776 / 3.08, VMAX, RMAX, COUNTS)
    summary = summary_of(*words, stretched, "--group", 0, "--as-simulated", output="out")
    assert summary["center"] == pytest.approx(center, abs=0.01)
    assert "particles nearest the centre" in "".join(capsys.readouterr())
    for length, speed, cause in ((1e-3, 1, "does not fit"), (0.7, 1, "not fit"), (1, 1e3, "units")):
        wrong = table(length * (CENTERS + 7e4), speed * VMAX, RMAX, COUNTS)
        assert cause in error_of(capsys, "run", *words, wrong, "--center", *center)


def test_a_crowd_at_one_place_takes_little_memory():
    import scipy.spatial  # noqa: F401  (so that its import is not counted)

    crowd = 0.01 * np.random.default_rng(0).standard_normal((3000, 3))
    peaks = Peaks(np.vstack([crowd, [5, 0, 0]]), bin_above(np.full(3001, 2.0)))
    tracemalloc.start()
    flags = is_single(World(), peaks, np.ones(3001), np.arange(3001), None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.flatnonzero(flags).tolist() == [0, 3000]
    assert peak < 5e6


def test_all_groups_are_clumps(capsys):
    assert "--clumps auto" in error_of(capsys, "run", "s.hdf5", "--group", "all")
