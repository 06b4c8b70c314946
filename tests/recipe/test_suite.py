"""Each halo of a suite is its own run."""

import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest
from support.commands import error_of, succeed
from support.files import PHYSICAL, write_hdf5
from support.haloes import Halo, with_clumps

import hpcrate
from hpcrate.haloes.finding.named import Ranking
from hpcrate.snapshots.excerpt import Excerpt

pytestmark = [
    pytest.mark.usefixtures("in_tmp"),
    pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning"),
]

BOX = 16_000.0
CENTERS = np.array([[4000.0, 4000, 4000], [60, 12_000, 15_950], [11_000, 5000, 9000]])
SCALES = (1.0, 0.85, 0.7)  # of each halo's size, whose cube is its mass
SUN = {"sun": 20, "aperture": "10deg", "no_maps": True}
WORDS = ("--sun", 20, "--aperture", "10deg", "--no-maps")


@pytest.fixture(scope="module")
def box(tmp_path_factory):
    rng = np.random.default_rng(0)
    haloes = [
        center + scale * with_clumps(Halo(int(6000 * scale**3)), [], rng, blur=0.5)[0]
        for center, scale in zip(CENTERS, SCALES, strict=True)
    ]
    points = rng.permutation(np.concatenate([*haloes, BOX * rng.random((50_000, 3))]) % BOX)
    dark = {"Coordinates": points, "Masses": np.full(len(points), 2e8)}
    path = tmp_path_factory.mktemp("suite") / "box.hdf5"
    return write_hdf5(path, {1: dark}, PHYSICAL | {"BoxSize": BOX})


@pytest.fixture(scope="module")
def own_runs(box):
    return {group: hpcrate.analyze(box, group=group, **SUN).summary for group in (1, 2)}


def numbers_in(value):
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [number for item in items for number in numbers_in(item)]
    return [value] if isinstance(value, float | int) else []


def assert_alike(summary, own):
    for key in ("answer", "center", "host", "completed", "apertures", "sun", "resolution"):
        assert numbers_in(summary[key]) == pytest.approx(numbers_in(own[key]), rel=1e-6), key


def rows_of(folder):
    return list(csv.DictReader(Path(folder, "series.csv").read_text().splitlines()))


def counted(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *x: calls.append(name) or function(*x))
    return calls


def test_one_search_and_few_passes_serve_all(monkeypatch, box, own_runs):
    searches, passes = (
        counted(monkeypatch, Ranking, "of"),
        counted(monkeypatch, Excerpt, "read_many"),
    )
    for group, result in zip((2, 1), hpcrate.suite(box, group=[2, 1], **SUN), strict=True):
        assert_alike(result.summary, own_runs[group])
    assert len(searches) == 1 and 1 <= len(passes) <= 2
    assert not any(Path().iterdir())


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_folders_and_the_table(box, own_runs, ranks):
    masses = [own_runs[group]["host"]["m200"] for group in (2, 1)]
    limits = 0.99 * masses[0], 1.01 * masses[1]
    succeed("run", box, "--mass-range", *limits, *WORDS, "-o", "out", ranks=ranks)
    for row, (group, own) in zip(rows_of("out"), own_runs.items(), strict=True):
        summary = json.loads(Path(f"out/group_{group}/summary.json").read_text())
        assert_alike(summary, own)
        assert summary["ranks"] == 1  # each has a rank of its own
        aperture, spread = own["answer"]["apertures"][0], own["sun"]["spread"]
        wanted = {
            "group": group,
            "j_factor_10deg": aperture["value"],
            "j_factor_10deg_high": aperture["range"][1],
            "local_density": spread["local_density"]["mean"],
        }
        assert {name: float(row[name]) for name in wanted} == pytest.approx(wanted)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_failure_gets_a_row(box, ranks):
    Path("out").mkdir()
    Path("out/group_2").write_text("mine")
    succeed("run", box, "--group", "2,1", "--as-simulated", "--no-maps", "-o", "out", ranks=ranks)
    failed, finished = rows_of("out")
    assert "is a file" in failed["failure"]
    assert not failed["rate"]
    assert not finished["failure"]
    assert float(finished["rate"]) > 0


def test_a_suite_is_written_though_no_result_is_taken(box):
    hpcrate.suite(box, group=[1], as_simulated=True, no_maps=True, output="out")
    assert Path("out/group_1/summary.json").exists()
    assert Path("out/series.csv").exists()


def test_a_rerun_skips_only_the_same(capsys, box):
    Path("box.hdf5").write_bytes(Path(box).read_bytes())
    Path("suite.toml").write_text('snapshot = "box.hdf5"\ngroup = [1]\nas_simulated = true')
    words, summary = (
        ("run", "suite.toml", "--no-maps", "-o", "out"),
        Path("out/group_1/summary.json"),
    )
    succeed(*words)
    first = summary.stat().st_mtime_ns
    (result,) = hpcrate.suite("suite.toml", no_maps=True, output="out")
    assert result.output == summary.parent
    assert summary.stat().st_mtime_ns == first
    assert "other settings (k)" in error_of(capsys, *words, "-k", 12)
    os.utime("box.hdf5", (0, 0))
    assert "other input files" in error_of(capsys, *words)
    succeed(*words, "--overwrite")
    assert summary.stat().st_mtime_ns > first


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--group", "1,900"), "no --group 900"),
        (("--group", "1,1"), "twice"),
        (("--group", "1,x"), "--group: must be a whole number"),
        (("--mass-range", 1e15, 1e16), "no host has an M200"),
        (("--mass-range", 1e13, 1e12), "lower mass first"),
        (("--mass-range", 1e12, 1e13, "--group", 1), "contradict"),
    ],
)
def test_a_bad_choice_is_refused_before_any_run(capsys, box, words, message):
    assert message in error_of(capsys, "run", box, *words, "-o", "out")
    assert not any(Path().iterdir())


@pytest.mark.parametrize("options", [{"group": [0, 1]}, {"mass_range": (1e12, 1e13)}])
def test_analyze_names_the_suite(box, options):
    with pytest.raises(hpcrate.HpcrateError, match=r"hpcrate\.suite"):
        hpcrate.analyze(box, **options)
