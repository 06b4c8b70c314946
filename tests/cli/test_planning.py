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

pytestmark = pytest.mark.usefixtures("in_tmp")

PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def write_sample(particles):
    Path("s.toml").write_text(f'[sample]\ndistribution = "nfw"\nparticles = {particles}')
    return "s.toml"


def test_a_dry_run_foresees_the_peak(capsys):
    words = ("run", write_sample(3e6), "--no-maps")
    succeed(*words, "--dry-run")
    foreseen = 1e9 * float(re.search(r"about (\S+) GB a rank", capsys.readouterr().out)[1])
    assert not Path("output").exists()
    peak = 1024 * int(subprocess.check_output([sys.executable, "-c", PEAK, *command_line(*words)]))
    assert foreseen == pytest.approx(peak, rel=0.3)


def test_a_run_that_cannot_fit_is_refused_at_once(capsys):
    assert "or more such nodes" in error_of(capsys, "run", write_sample(1e13))
    succeed("run", "s.toml", "--dry-run")
    assert re.search(r"With 4 GB a rank, ask for \d{3},\d{3} ranks", capsys.readouterr().out)


def test_the_version_names_mpi_and_the_simd_path():
    assert re.fullmatch(
        rf"hpcrate [0-9.]+\nMPI: .+ [0-9.]+\nSIMD: {simd_path()}\n", launch("--version").stdout
    )


def test_gather(capsys):
    rates = []
    for number, a in ((2, 0.5), (10, 1.0)):
        path = write_snapshot("s.hdf5", plummer(300), Time=a, Redshift=1 / a - 1)
        rates.append(summary_of(path, "--no-maps", output=f"runs/{number}")["rate"]["particles"])
    Path("runs/failed").mkdir()
    succeed("gather", "runs", "runs/2", "-o", "all")
    assert "runs/failed holds no result" in capsys.readouterr().err
    rows = list(csv.DictReader(Path("all/series.csv").read_text().splitlines()))
    assert [float(row["rate"]) for row in rows] == rates
    assert rates[0] == pytest.approx(8 * rates[1])
    assert Path("all/series.png").exists()
    assert "holds no summary.json" in error_of(capsys, "gather", "all")
    assert "no readable summary" in error_of(capsys, "gather", "s.hdf5")
