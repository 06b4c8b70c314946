import json
import subprocess
import time

import numpy as np
import pytest
from support.commands import command_line, error_of, succeed
from support.points import uniform

import hpcrate
from hpcrate.base.space import Space
from hpcrate.estimators import ESTIMATORS
from hpcrate.mocks.caustic import Caustic
from hpcrate.paper.calibration import campaign
from hpcrate.paper.calibration.tables import (
    bias_curve,
    errors,
    fit_bias_curve,
    fit_with_intervals,
    power_sums,
)
from hpcrate.paper.calibration.trial import Trial

SMALL = (
    "poisson",
    "--estimators",
    "grid,cells,fiestas",
    "-k",
    "10..13",
    "--particles",
    400,
    "--realizations",
    300,
)


def tables_in(folder):
    return json.loads((folder / "calibration.json").read_text())["tables"]


def finished_batches(folder):
    return sum(path.read_text().count("\n") for path in folder.glob("progress/*.jsonl"))


@pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_trial_measures_the_estimators_that_a_run_uses(name):
    caustic, estimator = Caustic(0.05), ESTIMATORS[name]
    points = caustic.draw(np.random.default_rng(0), 3000)
    trial = Trial(points, Space.define(None, caustic.region), [8, 15], 0.125)
    options = {"region": caustic.region.as_pairs(), "cell_size": 0.125, "trim": "x1"}
    rates = [
        hpcrate.estimate_rate(points, 1, name, k, **options).value * estimator.correction(k)
        for k in (8, 15)
    ]
    np.testing.assert_allclose(trial.rates(name, "x1"), rates, rtol=1e-11)


def test_errors_and_their_uncertainties():
    draws = 2.1 + 0.02 * np.random.default_rng(0).gamma(3, size=(400, 500))
    found = [errors(power_sums(values), correction=2) for values in draws]
    assert found[0]["bias"] == pytest.approx(draws[0].mean() / 2 - 1)
    assert found[0]["scatter"] == pytest.approx(draws[0].std(ddof=1) / 2)
    assert found[0]["rms"] == pytest.approx(np.sqrt(np.mean((draws[0] / 2 - 1) ** 2)))
    for name in ("bias", "scatter", "rms"):  # the scatter of 400 values is known to 3.5%
        claimed = np.mean([row[f"{name}_error"] for row in found])
        assert claimed == pytest.approx(np.std([row[name] for row in found]), rel=0.14)


@pytest.mark.parametrize("truth", [(0.97, 4.1, -0.3), (0.99, 1.4, 1.4)])
def test_the_fit_recovers_its_parameters(truth):
    k = np.arange(10.0, 46)
    np.testing.assert_allclose(fit_bias_curve(k, bias_curve(k, *truth)), truth, atol=1e-5)


def test_the_intervals_allow_for_noise_that_all_k_share():
    k, noise = np.arange(10.0, 46), 1 + 0.05 * np.random.default_rng(0).standard_normal((400, 1))
    _, low, high = fit_with_intervals(k, np.ones(400), noise * bias_curve(k, 1, 2, 1))
    assert high[0] - low[0] == pytest.approx(2 * 1.96 * 0.05 / 20, rel=0.2)


@pytest.mark.draws
def test_all_campaigns_write_their_tables_and_figures(tmp_path):
    words = ("-k", "10..13", "--particles", "500,1000,2000", "--log-sigma", "-2,-0.75")
    succeed("calibrate", *words, "--realizations", 10, "-o", tmp_path)
    tables = tables_in(tmp_path)
    assert {path.stem for path in tmp_path.glob("*.csv")} == set(tables)
    assert {path.stem for path in tmp_path.glob("*.png")} == set(tables) - {"fits", "slopes"}
    assert all(abs(row["bias"]) < 5 * row["bias_error"] for row in tables["poisson"])
    sharp = [row for row in tables["boundary"] if row["log_sigma"] == -2]
    assert all((row["bias"] > 0) == (row["trim"] == "none") for row in sharp)


def test_a_new_k_can_be_calibrated_and_used(in_tmp):
    succeed(
        "calibrate", "poisson", "--estimators", "s", "-k", 70, "--realizations", 50, "-o", "k70"
    )
    rate = hpcrate.estimate_rate(
        uniform(20_000), 5e-5, "kernel", 70, period=1, calibration="k70/corrections.json"
    )
    assert rate.value == pytest.approx(1, abs=4 * 2 / np.sqrt(50 * 2800))


def test_a_killed_campaign_resumes_on_other_ranks_with_the_same_result(tmp_path):
    whole, killed = tmp_path / "whole", tmp_path / "killed"
    succeed("calibrate", *SMALL, "-o", whole)
    with subprocess.Popen(command_line("calibrate", *SMALL, "-o", killed)) as job:
        while finished_batches(killed) < 5 and job.poll() is None:
            time.sleep(0.005)
        job.kill()
    assert not (killed / "calibration.json").exists()
    with next(killed.glob("progress/*.jsonl")).open("a") as journal:
        journal.write("[0, 99, [[[3.0, 3")
    succeed("calibrate", *SMALL, "-o", killed, ranks=3)
    assert tables_in(killed) == tables_in(whole)
    assert finished_batches(killed) == finished_batches(whole)  # none was done twice


def test_a_checkpoint_of_format_1_resumes(tmp_path, monkeypatch):
    settings = {"campaigns": ["poisson"], "preset": "quick", "seed": 0}
    experiment = {"campaign": "poisson", "log_sigma": None, "particles": 200, "ks": [10]}
    experiment |= {"variants": [["grid", None]], "realizations": 4, "batch_size": 2, "seed": 0}
    plan = {"format_version": 1, "settings": settings, "experiments": [experiment]}
    (tmp_path / "progress").mkdir()
    (tmp_path / "progress/plan.json").write_text(json.dumps(plan))
    log = tmp_path / f"progress/batches-{32 * 'a'}.jsonl"
    log.write_text("[0,0,[[[2]],[[4]],[[8]],[[16]],[[32]]]]\n")
    monkeypatch.setattr(campaign, "run_trial", lambda experiment, number: np.ones((1, 1)))
    succeed("calibrate", "poisson", "-o", tmp_path)
    assert tables_in(tmp_path)["poisson"][0]["uncorrected"] == 1.5


def test_other_settings_need_overwrite(tmp_path, capsys):
    succeed("calibrate", "resolution", "-k", 10, "-o", tmp_path)
    assert "other settings" in error_of(capsys, "calibrate", "resolution", "-o", tmp_path)
    succeed("calibrate", "resolution", "-o", tmp_path, "--overwrite")
    slopes = {row["slope_in_k"] for row in tables_in(tmp_path)["resolution"]}
    assert sorted(slopes) == pytest.approx([0.449, 0.491, 0.529, 0.565], abs=1e-3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("poison", "did you mean 'poisson'?"),
        ("--preset full", "quick, paper"),
        ("-k 20..10", "10..40"),
        ("-k 3", "too small"),
        ("convergence -k 80", "hpcrate calibrate poisson"),
        ("--particles 50", "too few"),
        ("--realizations 1", "--realizations"),
        ("boundary --estimators grid", "needs cells"),
    ],
)
def test_bad_options(in_tmp, capsys, words, message):
    assert message in error_of(capsys, "calibrate", *words.split())
    assert not list(in_tmp.iterdir())
