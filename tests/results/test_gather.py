"""What gather makes of many runs: its table, and the numbers and labels of its figures."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from support.clump_rows import write_rows
from support.points import plummer

import hpcrate
from hpcrate.base.reporting import Reporter
from hpcrate.emissions.clumps.census import take_population
from hpcrate.results import stored
from hpcrate.results.figures.series import draw_clump_series, draw_series
from hpcrate.results.gather import format_series, gather, read_population

pytestmark = pytest.mark.usefixtures("in_tmp")
TABLE = Path("clumps.csv")


def test_a_table_in_batches_has_the_census_of_its_run(monkeypatch):
    census, _ = write_rows(300)
    monkeypatch.setattr(stored, "_BATCH", 70)
    assert read_population(TABLE, True) == census.field + census.subhaloes


def test_contaminated_haloes_are_left_out():
    TABLE.write_text("id,rate,mass,status\n0,5.0,1e9,contaminated\n1,4.0,1e9,measured\n")
    assert read_population(TABLE, True).count == 1


@pytest.mark.parametrize("text", ["id,rate\n0,1\n1\n", "id,rate\n0,x\n", "id\n0\n"])
def test_a_damaged_table_is_named(text):
    TABLE.write_text(text)
    with pytest.raises(hpcrate.HpcrateError, match=r"clumps\.csv cannot be read as a table"):
        read_population(TABLE, True)


def test_a_series_with_the_tables_of_earlier_releases():
    tables = {1.0: "id,rate\n0,5.0\n", 0.5: "id,rate,mass\n0,5.0,1e9\n", 0.25: "id,rate\n"}
    for scale_factor, text in tables.items():
        snapshot = hpcrate.Snapshot(plummer(300), 1.0, scale_factor=scale_factor)
        folder = hpcrate.analyze(snapshot, no_maps=True, no_check=True).write(
            f"runs/{scale_factor}"
        )
        (folder / TABLE).write_text(text)
    gather([Path("runs")], Path("all"), False, Reporter())
    assert Path("all/clumps.png").exists()
    with Path("all/series.csv").open() as file:
        assert [float(row["redshift"]) for row in csv.DictReader(file)] == [1, 3, 0]


@pytest.mark.parametrize(("has_units", "boost"), [(True, 2 / 10), (False, 12 / 10.01)])
def test_a_bins_boost_is_its_summed_excess_over_its_summed_rate(has_units, boost):
    table = Path("clumps.csv")
    table.write_text("mass,m200,rate,boost\n5,5,8,0\n5,5,1,2\n5,5,1,0\n5,,0.01,1000\n")
    assert read_population(table, has_units).boosts()[1] == pytest.approx([boost], rel=0.024)


def test_sparse_bins_are_merged():
    masses = np.array([1.5, 15, 15, 15, 150, 1500, 15000])
    rates = take_population(masses, 1 / masses, masses).rates
    middles, medians = rates.quantiles(0.5)
    assert rates.sizes().tolist() == [4, 3]
    assert middles[1] == pytest.approx(1500, rel=0.03)
    assert medians == pytest.approx([1 / 15, 1 / 1500], rel=0.012)


def test_runs_at_one_redshift_are_told_apart():
    masses = np.full(3, 1e10)
    common = {"unit": "Msun2 / kpc3", "prompt_cusps": None}
    rows = [
        common | {"run": run, "redshift": z, "unresolved": model}
        for run, z, model in (("a", 0, None), ("b", 0, "sashimi"), ("c", 1, None))
    ]
    populations = [take_population(masses, masses, masses)] * 3
    panel = draw_clump_series(rows, populations).axes[2]
    assert [line.get_label() for line in panel.lines] == ["a, z = 0", "b, z = 0", "c, z = 1"]
    assert len({tuple(line.get_color()) for line in panel.lines}) == 3
    assert [line.get_linestyle() for line in panel.lines] == ["-", "--", "-"]
    assert "dashed: with the models" in panel.get_title()
    assert (
        draw_clump_series(rows[1:2], populations[1:2])
        .axes[2]
        .get_title()
        .endswith("and the models")
    )


def test_an_answer_with_models_shows_their_share_and_no_range():
    result = hpcrate.analyze(hpcrate.Snapshot(plummer(300), 1.0), no_maps=True, no_check=True)
    path = result.write("run") / "summary.json"
    summary = json.loads(path.read_text())
    summary["answer"] |= {"total": "extrapolated", "status": "marginal", "model_share": 0.993}
    path.write_text(json.dumps(summary))
    rows = gather([path], Path("all"), False, Reporter())
    _, titles, cells = format_series(rows).splitlines()
    printed = dict(zip(titles.split(), cells.split(), strict=True))
    assert (printed["model_share"], printed["status"]) == ("99.3%", "marginal")
    assert "rate_low" not in printed
    (panel,) = draw_series(rows).axes
    assert not panel.containers[0].has_yerr
    assert panel.texts[0].get_text() == "99.3%\nmodel"
    (row,) = csv.DictReader(Path("all/series.csv").read_text().splitlines())
    assert (row["answer"], row["answer_status"]) == ("extrapolated", "marginal")


def series_of(masses, boosts):
    row = {"unit": "Msun2 / kpc3", "prompt_cusps": None, "unresolved": None}
    population = take_population(masses, masses, boosts)
    return draw_clump_series([row | {"run": "a", "redshift": 0}], [population])


def test_a_few_clumps_are_counted_in_whole_numbers():
    drawn = series_of(np.array([1e10, 1.1e10, 1.2e10]), np.zeros(3))
    drawn.draw_without_rendering()
    panel = drawn.axes[1]
    low, high = panel.get_ylim()
    labels = panel.get_yticklabels(which="both")
    shown = {x.get_text() for x in labels if low <= x.get_position()[1] <= high}
    assert shown - {""} == {"1", "2", "3"}


def test_one_faint_bin_does_not_stretch_the_boosts():
    masses, boosts = np.repeat([[1e10, 1e11, 1e12, 1e13], [1e-4, 0.05, 0.1, 0.5]], 3, axis=1)
    low, high = series_of(masses, boosts).axes[2].get_ylim()
    assert 0.01 < low < 0.05 < 0.5 < high < 1


@pytest.mark.parametrize(
    ("other", "differs"),
    [
        ({"name": "particle", "k": 10}, False),
        ({"name": "sheet", "k": 10, "auto": True}, False),
        ({"name": "sheet", "k": 10}, True),
        ({"name": "particle", "k": 20, "auto": True}, True),
    ],
)
def test_auto_counts_as_the_estimator_that_it_chose(other, differs):
    result = hpcrate.analyze(hpcrate.Snapshot(plummer(300), 1.0), no_maps=True, no_check=True)
    assert result.summary["estimator"].items() >= {"name": "particle", "auto": True}.items()
    result.write("runs/auto")
    path = result.write("runs/other") / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"estimator": other}))
    gather([Path("runs")], Path("all"), False, reporter := Reporter())
    assert any("differ in estimator" in x for x in reporter.warnings) == differs
