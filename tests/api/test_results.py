"""What analyze, run and read_result give."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from api.writing import written_in_every_way
from astropy import units as u
from astropy.wcs import WCS
from support.commands import succeed
from support.ranks import on_ranks

import hpcrate
from hpcrate.api.keywords import in_python_words

pytestmark = pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning")

SEEN = {"distance": 785, "fit_halo": True, "clumps": "auto", "pixel_size": "0.5 deg"}


@pytest.fixture(scope="module")
def galaxy(tmp_path_factory):
    path = tmp_path_factory.mktemp("results") / "galaxy.hdf5"
    succeed("sample", "galaxy", "-n", 20_000, "-o", path)
    return path


@pytest.fixture(scope="module")
def result(galaxy):
    return hpcrate.analyze(galaxy, **SEEN)


def names_in(folder):
    return {path.name for path in Path(folder).iterdir()}


def small_run(output, distance):
    points = np.random.default_rng(0).normal(size=(300, 3))
    options = {"distance": distance, "no_cells": True, "pixel_size": 1, "overwrite": True}
    return hpcrate.run(hpcrate.Snapshot(points, 1e6), output, **options)


def test_analyze_and_write_give_the_files_of_run(galaxy, result, in_tmp):
    ran = hpcrate.run(galaxy, "out", **SEEN).summary
    Path("out").rename("ran")
    assert result.write("out") == Path("out")
    assert names_in("out") == names_in("ran") - {"cells.hdf5"}
    written = json.loads(Path("out/summary.json").read_text())
    del ran["files"]["cells.hdf5"]
    assert written | {"timings": None} == ran | {"timings": None}

    stored = hpcrate.read_result("out")
    assert stored.rate == result.rate
    assert stored.clumps.dtype.names == result.clumps.dtype.names
    for title in ("id", "x", "rate", "j_factor", "boost", "parent"):
        np.testing.assert_allclose(stored.clumps[title], result.clumps[title], rtol=1e-14)
    assert dict(stored.hdu("J_COMPLETED").header) == dict(result.hdu("J_COMPLETED").header)
    assert stored.figure("halo").axes[0].lines
    with pytest.raises(hpcrate.HpcrateError, match="add overwrite=True"):
        result.write("out")


def test_analyze_writes_nothing(galaxy, in_tmp):
    result = hpcrate.analyze(galaxy, no_maps=True, no_check=True, as_simulated=True)
    assert (names_in("."), result.output, result.j_factor, result.maps) == (set(), None, None, {})
    for ask, mend in ((result.table, "clumps"), (result.figure, "maps"), (result.hdu, "J_TOTAL")):
        with pytest.raises(hpcrate.HpcrateError, match="that needs"):
            ask(mend)


def test_the_answer_and_the_tables_have_units(result):
    completed = result.summary["completed"]["j_factor"]
    assert result.summary["answer"]["total"] == "completed"
    j_factor, unit = result.j_factor, u.GeV**2 / u.cm**5
    assert j_factor.value == completed["total"] * unit
    assert j_factor.error == completed["total_error"] * unit
    assert [j_factor.low.value, j_factor.high.value] == completed["total_range"]
    assert result.rate.value.unit == u.Msun**2 / u.kpc**3
    assert result.table("clumps")["vmax"].unit == u.km / u.s
    assert u.isclose(result.table("profile")["J_completed"][-1], j_factor.value)
    assert len(repr(result).splitlines()) <= 4
    assert pickle.loads(pickle.dumps(result)).maps.keys() == result.maps.keys()


def test_a_map_has_its_coordinates_and_a_figure_its_axes(result):
    hdu = result.hdu("j_completed")
    assert u.Unit(hdu.header["BUNIT"], format="fits") == u.GeV**2 / u.cm**5
    row, column = np.unravel_index(hdu.data.argmax(), hdu.data.shape)
    peak = WCS(hdu.header).pixel_to_world(column, row)
    assert peak.separation(type(peak)(0, 0, unit="deg")) < 0.5 * u.deg
    assert result.figure("maps").axes[0].get_title() == "Completed emission"


def test_a_result_gives_its_own_data_or_an_error(in_tmp, monkeypatch):
    first = small_run("out", distance=100)
    opened = hpcrate.read_result("out")
    small_run("out", distance=1000)
    reopened = hpcrate.read_result("out")
    monkeypatch.chdir("out")
    for result in (first, reopened):
        assert result.maps["J_TOTAL"].sum() == pytest.approx(result.j_factor.value.value, rel=0.05)
    with pytest.raises(hpcrate.HpcrateError, match="replaced or removed"):
        _ = opened.maps


def test_the_answer_comes_in_a_few_lines(galaxy, tmp_path, capsys):
    succeed("run", galaxy, "--fit-halo", "--distance", 785, "--no-maps", "-o", tmp_path)
    printed = capsys.readouterr().out
    assert len(printed.splitlines()) <= 25
    (shown,) = re.findall(r"(\S+) GeV2 / cm5", printed)
    answer = hpcrate.read_result(tmp_path).summary["answer"]
    assert float(shown) == pytest.approx(answer["j_factor"]["value"], rel=0.005)
    assert "+-" not in printed
    assert "flux" not in printed


@pytest.mark.parametrize(
    ("typed", "in_python"),
    [
        ("add --center auto.", 'add center="auto".'),
        ("drop --fit-halo, or --center X Y Z", "drop fit_halo=True, or center=(X, Y, Z)"),
        ('as in --mass-unit "1e6 Msun"', 'as in mass_unit="1e6 Msun"'),
        ("--redshift 0.5 would", "redshift=0.5 would"),
        ("another folder with -o", "another folder with the argument output"),
        ("run/--center/a-o.txt is empty", "run/--center/a-o.txt is empty"),
    ],
)
def test_messages_name_keywords(typed, in_python):
    assert in_python_words(typed) == in_python


def test_errors_and_warnings_name_no_flag(galaxy):
    with pytest.raises(hpcrate.HpcrateError, match=r"^halo_slope needs halo_profile too$"):
        hpcrate.analyze(galaxy, halo_slope=1)
    with pytest.warns(hpcrate.HpcrateWarning, match=r"^redshift=1 has .* If distance is") as caught:
        hpcrate.analyze(
            galaxy, distance="500 Mpc", redshift=1, no_maps=True, no_check=True, as_simulated=True
        )
    assert caught[0].filename == __file__


def test_any_of_the_ranks_may_write(in_tmp):
    replies = [reply.value for reply in on_ranks(2, written_in_every_way, time_limit=120)]
    for rank, found in enumerate(replies):
        assert (found["own"], found["all"], found["replaced"]) == (100 + rank, 200, 400)
        assert "overwrite=True" in found["taken"]
        assert "cannot write" in found["blocked"]
    assert replies[0]["first alone"] == 50
    assert not list(Path().glob("*/.*"))


def test_cells_are_refused_without_a_folder(galaxy):
    with pytest.raises(hpcrate.HpcrateError, match=r"^cells=True needs a folder.*use run$"):
        hpcrate.analyze(galaxy, cells=True)
    with pytest.raises(hpcrate.HpcrateError, match="give the suite an output"):
        hpcrate.suite(galaxy, group=[0], cells=True)


def test_a_suite_with_a_spectrum_in_memory_reuses_nothing(galaxy, in_tmp):
    energies = np.geomspace(1, 50, 20) * u.GeV
    options = {"group": [0], "output": "out", "distance": 785, "wimp_mass": 100}
    options |= {"cross_section": 3e-26, "no_maps": True, "no_check": True, "as_simulated": True}
    (first,) = hpcrate.suite(galaxy, spectrum=(energies, 1 / energies), **options)
    with pytest.raises(hpcrate.HpcrateError, match="cannot resume, since some of its input is in"):
        hpcrate.suite(galaxy, spectrum=(energies, 2 / energies), **options)
    (second,) = hpcrate.suite(galaxy, spectrum=(energies, 2 / energies), overwrite=True, **options)
    assert second.summary["flux"] != first.summary["flux"]
