import json
import re
from pathlib import Path

import numpy as np
import pytest
from support.commands import error_of, launch, succeed, summary_of
from support.files import write_hdf5, write_snapshot
from support.points import plummer

import hpcrate
from hpcrate.paper.nbody.options import load_model
from hpcrate.recipe.options import load_request

PROJECT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def snapshot(in_tmp):
    return write_snapshot(Path("halo.hdf5"), plummer(500))


def test_no_argument_runs_the_example():
    done = launch("run")
    assert done.returncode == 0, done.stderr
    assert "boost" in done.stdout
    assert all(float(time) >= 3 for time in re.findall(r"\[ *(\S+) s\]", done.stderr))
    assert "\r" not in done.stderr
    written = sorted(path.name for path in Path("output/example").iterdir())
    assert {"cells.hdf5", "maps.fits", "maps.png", "summary.json", "template.fits"} < set(written)


def test_the_function_does_what_the_command_does(snapshot):
    result = hpcrate.run(snapshot, "api", distance="1 Mpc", k=12, no_maps=True)
    assert result.summary == json.loads((result.output / "summary.json").read_text())
    summary = summary_of(snapshot, "--distance", 1000, "-k", 12, "--no-maps", output="command")
    assert result.summary["j_factor"] == summary["j_factor"]
    assert summary["rate"]["particles"] == pytest.approx(
        hpcrate.estimate_rate(plummer(500), k=12).value, 1e-4
    )


def test_the_stored_settings_repeat_the_run(snapshot):
    words = ("--estimator", "u", "--distance", "0.1 Mpc", "--excise", "6 arcmin", "--no-maps")
    first = summary_of(snapshot, *words, output="first")
    again = hpcrate.run(snapshot, **first["settings"] | {"output": "again"}).summary
    assert again["excised"] == first["excised"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_command_line_wins_over_a_run_file(encoding):
    Path("jobs").mkdir()
    text = 'snapshot = "../halo.hdf5"\r\nk = 20\r\nEstimator = "grid"\r\nno-maps = true\r\n'
    Path("jobs/a.toml").write_bytes(text.encode(encoding))
    estimator = summary_of("jobs/a.toml", "-k", 7, output="out")["estimator"]
    assert (estimator["name"], estimator["k"]) == ("grid", 7)


@pytest.mark.parametrize("path", sorted(PROJECT.glob("input/*.toml")), ids=lambda path: path.name)
def test_the_shipped_run_files_load(path):
    if path.stem.endswith("model"):
        assert load_model(path, {}).steps > 0
    else:
        assert load_request(path, {}).output.name == path.stem


def test_info_says_how_the_file_is_read(snapshot, capsys):
    succeed("info", snapshot, "--periodic", 50)
    shown = capsys.readouterr().out
    assert "500 particles" in shown
    assert "Header/UnitLength_in_cm" in shown
    assert "yes, 50 kpc (given)" in shown


def test_file_units_are_labelled_and_give_no_flux(capsys):
    path = write_hdf5("bare.hdf5", {1: {"Coordinates": plummer(99), "Masses": np.ones(99)}}, {})
    assert summary_of(path, "--no-maps", output="out")["rate"]["unit"] == "file units"
    assert "--length-unit" in error_of(capsys, "run", path, "--distance", 10)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run hallo.hdf5", "did you mean halo.hdf5?"),
        ("run halo.hdf5 --estimator partcle", "did you mean 'particle'?"),
        ("run halo.hdf5 --distanse 5", "did you mean '--distance'?"),
        ("run halo.hdf5 --distance 5 Mpc", "needs quotes"),
        ("run halo.hdf5 --distance 5kg", '--distance: cannot read "5kg"'),
        ("run halo.hdf5 --distance -5", "above 0"),
        ("run halo.hdf5 --distance nan", "not a finite number"),
        ("run halo.hdf5 -k 500", "too few particles"),
        ("run halo.hdf5 -k ten", "-k: must be a whole number"),
        ("run halo.hdf5 --halo-density 5", "needs --halo-radius"),
        ("run halo.hdf5 --excise 1deg", "needs --distance"),
        ("run halo.hdf5 --periodic 5 --no-periodic", "contradict"),
        ("run halo.hdf5 --field-of-view 100 --pixel-size 1e-4", "larger --pixel-size"),
        ("run halo.hdf5 --estimator grid --cell-size 1e-5", "too large to finish"),
        ("run halo.hdf5 -o halo.hdf5", "is a file"),
        ("run halo.hdf5 -o halo.hdf5/out", "cannot write"),
        ("run halo.hdf5 --center 0 9000 0 --field-of-view 5", "no particle lies in the field"),
        ("run halo.hdf5 --observer 1 0 0 --nside 65536", "lower --nside"),
        ("run halo.hdf5 --observer 1 0 0 --nside 100", "power of 2"),
        ("run halo.hdf5 --observer 1 0 0 --distance 5", "contradict"),
        ("run halo.hdf5 --observer 0 0 0 --halo-density 1 --halo-radius 1", "cusp"),
        ("run halo.hdf5 --view 0 1 0 --north 0 2 0", "line of sight"),
        ("run halo.hdf5 --velocity-dependence p-wave", "needs velocities"),
        ("run halo.hdf5 --distance 5 --template halo", "no halo term"),
        (
            "run halo.hdf5 --distance 5 --exposure 1 --flux-model A --instrument halo.hdf5",
            "68% radius",
        ),
        (
            "run halo.hdf5 --distance 5 --exposure 1 --flux-model A --energy-range 0.01 1",
            "covers 0.1 to 1000",
        ),
        (
            "run halo.hdf5 --halo-density 1 --halo-radius 1 --halo-profile gnfw --halo-slope 1.6",
            "core",
        ),
        ("sample plummer --box 3", "plummer has no box"),
        ("sample plummer -o halo.hdf5", "--overwrite"),
        ("walk", "unknown command"),
    ],
)
def test_bad_options(capsys, in_tmp, words, message):
    assert message in error_of(capsys, *words.split())
    assert [path.name for path in in_tmp.iterdir()] == ["halo.hdf5"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('snapshot = "halo.hdf5"\ndistanse = 3', "did you mean 'distance'?"),
        ('snapshot = "halo.hdf5"\ndistance = 3 kpc', "not valid TOML"),
        ('snapshot = "halo.hdf5"\ncenter = [1, 2]', "a.toml: center: takes 3 values"),
        ("k = 10", "needs either snapshot"),
    ],
)
def test_bad_run_files(capsys, text, message):
    Path("a.toml").write_text(text)
    assert message in error_of(capsys, "run", "a.toml")


@pytest.mark.parametrize(("kept", "message"), [(0, "is empty"), (9000, "is truncated")])
def test_a_damaged_file(capsys, snapshot, kept, message):
    snapshot.write_bytes(snapshot.read_bytes()[:kept])
    assert message in error_of(capsys, "run", snapshot)
