import json

import pytest
from support.commands import succeed

from hpcrate.cli import paper
from hpcrate.paper.calibration.plan import CalibrateSettings


class Small(CalibrateSettings):
    @classmethod
    def parse(cls, values, label):
        small = {"realizations": 10, "particles": [1000, 5623, 17783], "log_sigma": -0.75}
        return super().parse(small, label)


@pytest.mark.draws
def test_the_comparison(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(paper, "CalibrateSettings", Small)
    succeed("reproduce", "-o", tmp_path)
    rows = json.loads((tmp_path / "comparison.json").read_text())["rows"]
    ratios = {(row["table"].split()[-1], row["quantity"]): row["ratio"] for row in rows}
    for shell, tolerance in (("1", 0.05), ("2", 0.1)):
        assert ratios[shell, "radius"] == pytest.approx(1, abs=tolerance)
        assert ratios[shell, "kappa"] == pytest.approx(1, abs=0.25)
    assert ratios["table", "debris, particle"] == pytest.approx(1, abs=0.3)
    assert ratios["table", "debris, grid"] == pytest.approx(
        ratios["table", "debris, particle"], 0.05
    )
    assert [ratios["table", "cross"], ratios["table", "cross, no centre"]] == pytest.approx(
        [2, 2], 0.1
    )
    # The flux table differs from the published one only by what its reasons account for.
    expected = {"Φ^SUSY, in 1e-11": 1, "particles": ratios["table", "debris, fiestas"]}
    for term in ("halo", "cross", "halo, no centre", "cross, no centre"):
        expected[term] = ratios["table", term]
    fluxes = [
        row
        for row in rows
        if row["table"].startswith("Flux") and row["quantity"] in expected and row["paper"]
    ]
    assert len(fluxes) == 5 * 11 + 6
    for row in fluxes:  # its entries have two or three digits
        assert row["ratio"] == pytest.approx(expected[row["quantity"]], rel=0.03)
    halo, debris = (row["ours"] for row in rows if row["table"].startswith("Years"))
    # The debris adds 0.5% to the flux. Where that is faint, the time goes as its inverse square.
    assert 0.005**-2 / 3 < debris / halo < 0.005**-2 * 30
    assert "Ursa Minor" in capsys.readouterr().out
    assert len(list(tmp_path.glob("**/*.png"))) == 17
