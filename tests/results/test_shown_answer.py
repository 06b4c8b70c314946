"""The terminal, the summary, the figures and a gathered series all show the one answer."""

import csv
import inspect
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support.commands import succeed
from support.haloes import Halo
from support.points import plummer

import hpcrate
from hpcrate.api.keywords import in_python_words

pytestmark = pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning")


def test_the_mean_from_the_sun(in_tmp, capsys, monkeypatch):
    succeed("sample", "galaxy", "-n", 5000, "-o", "g.hdf5")
    options = "--sun 8.2 --sun-positions 3 --local-density 0.4 --aperture 30deg --fit-halo"
    succeed("run", "g.hdf5", *options.split(), "--no-maps", "--no-check", "-o", "runs/sun")
    summary = json.loads(Path("runs/sun/summary.json").read_text())
    answer, sun, printed = summary["answer"], summary["sun"], capsys.readouterr().out
    (aperture,) = answer["apertures"]
    seen = [position["apertures"][0]["completed"] for position in sun["positions"]]
    assert aperture["value"] == pytest.approx(np.mean(seen))
    assert all(f"{number:.2e}" in printed for number in (aperture["value"], *aperture["range"]))
    assert f"J by {sun['rescaling'] ** 2:.3g}" in printed

    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    succeed("gather", "runs", "-o", "series")
    (row,) = csv.DictReader(Path("series/series.csv").read_text().splitlines())
    assert float(row["j_factor"]) == answer["j_factor"]["value"]
    assert float(row["measured_rate"]) == summary["rate"]["measured"] != float(row["rate"])
    ((point, _, (bar,)),) = figures[0].axes[-1].containers
    assert point.get_ydata()[0] == answer["j_factor"]["value"]
    assert (point.get_fillstyle() == "none") == answer["is_lower_bound"]
    np.testing.assert_allclose(bar.get_segments()[0][:, 1], answer["j_factor"]["range"])


def test_any_place_in_a_full_box_will_do():
    random, halo = np.random.default_rng(0), Halo(1000)
    positions = np.vstack([halo.draw(random, 0.5) + 2000, random.uniform(0, 5000, (5000, 3))])
    box = hpcrate.Snapshot(positions, halo.particle_mass, period=np.full(3, 5000.0))
    result = hpcrate.analyze(box, observer=(10, 10, 10), no_maps=True, no_check=True)
    assert "far outside" not in " ".join(result.summary["warnings"])


def test_what_python_shows(in_tmp):
    np.savetxt("spectrum", [[1, 50], [100, 50]])
    result = hpcrate.analyze(
        hpcrate.Snapshot(plummer(300), 1.0),
        **{"spectrum": "spectrum", "wimp_mass": 100, "cross_section": 3e-26},
        **{"distance": 100, "no_maps": True, "no_check": True, "as_simulated": True},
    )
    assert "no annihilation can" in result.summary["warnings"][0]
    assert f"{result.j_factor:.2e}" == f"{result.j_factor.value.value:.2e} GeV2 / cm5"
    assert f"{result.j_factor}" == repr(result.j_factor)
    assert "convergence not tested" in repr(result)
    with pytest.raises(hpcrate.HpcrateError, match=r"sun=8\.2"):
        result.table("sun")
    assert in_python_words("choose another with -o") == "choose another with the argument output"
    assert "_file" not in inspect.signature(hpcrate.Snapshot).parameters
