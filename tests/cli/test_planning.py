"""--dry-run, --version and gather."""

import csv
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support.commands import command_line, error_of, launch, succeed, summary_of
from support.files import write_snapshot
from support.points import plummer

from hpcrate.kernels.simd import simd_path
from hpcrate.recipe import memory

pytestmark = pytest.mark.usefixtures("in_tmp")

PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def write_sample(particles):
    Path("s.toml").write_text(f'[sample]\ndistribution = "nfw"\nparticles = {particles}')
    return "s.toml"


def foreseen_bytes(capsys, words):
    succeed(*words, "--dry-run")
    assert not Path("output").exists()
    return 1e9 * float(re.search(r"about (\S+) GB a rank", capsys.readouterr().out)[1])


def peak_bytes(words):
    return 1024 * int(subprocess.check_output([sys.executable, "-c", PEAK, *command_line(*words)]))


def test_a_dry_run_foresees_the_peak(capsys):
    # With auto it also leaves room for a hollow kernel, which random points do not need.
    words = ("run", write_sample(3e6), "--no-maps")
    assert foreseen_bytes(capsys, words) == pytest.approx(peak_bytes(words), rel=0.25)


def test_a_run_that_cannot_fit_is_refused_at_once(capsys):
    assert "or more such nodes" in error_of(capsys, "run", write_sample(1e13))
    succeed("run", "s.toml", "--dry-run")
    assert re.search(r"With 4 GB a rank, ask for \d{3},\d{3} ranks", capsys.readouterr().out)


def test_the_version_names_mpi_and_the_simd_path():
    assert re.fullmatch(
        rf"hpcrate [0-9.]+\nMPI: .+ [0-9.]+\nSIMD: {simd_path()}\n", launch("--version").stdout
    )


@pytest.mark.draws
def test_gather(capsys):
    rates = []
    for number, a in ((2, 0.5), (10, 1.0)):
        path = write_snapshot("s.hdf5", plummer(300), Time=a, Redshift=1 / a - 1)
        rates.append(summary_of(path, "--no-maps", output=f"runs/{number}")["rate"]["total"])
    Path("runs/failed").mkdir()
    succeed("gather", "runs", "runs/2", "-o", "all")
    assert "runs/failed holds no result" in capsys.readouterr().err
    rows = list(csv.DictReader(Path("all/series.csv").read_text().splitlines()))
    assert [float(row["rate"]) for row in rows] == rates
    assert rates[0] == pytest.approx(8 * rates[1])
    assert Path("all/series.png").exists()
    assert "holds no summary.json" in error_of(capsys, "gather", "all")
    assert "holds no summary.json" in error_of(capsys, "gather", "s.hdf5")


@pytest.mark.parametrize(
    "words",
    [
        "--distance 3e4 --nside 1024",
        "--distance 3e4 --nside 256 --halo-density 1e9 --halo-radius 20",
        "--distance 3e3 --field-of-view 200 --pixel-size 0.25 --exposure 1 --flux-model A",
    ],
)
def test_a_dry_run_foresees_large_maps(capsys, words):
    words = ("run", write_sample(5000), *words.split())
    assert foreseen_bytes(capsys, words) == pytest.approx(peak_bytes(words), rel=0.25)


def test_maps_must_fit_the_control_group(capsys, monkeypatch):
    monkeypatch.setattr(memory, "node_memory", lambda: 3e8)
    words = ("run", write_sample(500), "--distance", 3e4)
    assert "lower --nside" in error_of(capsys, *words, "--nside", 1024)
    assert "larger --pixel-size" in error_of(capsys, *words, "--pixel-size", 0.08)
    succeed(*words, "--nside", 32)


def test_the_plain_columns_of_a_series_hold_the_answer():
    halo = ("--halo-density", 1e4, "--halo-radius", 5, "--distance", 100)
    summary = summary_of(write_snapshot("s.hdf5", plummer(300)), *halo, "--no-maps", output="a")
    succeed("gather", "a", "-o", "all")
    (row,) = csv.DictReader(Path("all/series.csv").read_text().splitlines())

    def numbers(name):
        return [float(row[name + end]) for end in ("", "_error", "_low", "_high")]

    for name in ("rate", "j_factor"):
        answer = summary["answer"][name]
        assert numbers(name) == [answer["value"], answer["error"], *answer["range"]]
    assert numbers("boost") == [summary["boost"], summary["boost_error"], *summary["boost_range"]]
    assert row["boost_over"] == "given halo"


def test_the_name_of_a_folder_is_no_formula():
    names = ["+1", "=1+1", "@SUM(A1)", "plain"]
    for name in names:
        summary_of(write_snapshot("s.hdf5", plummer(99)), "--no-maps", output=name)
    succeed("gather", *names, "-o", "all")
    rows = list(csv.DictReader(Path("all/series.csv").read_text().splitlines()))
    assert [row["run"] for row in rows] == ["./+1", "./=1+1", "./@SUM(A1)", "plain"]
