"""The names in a user's catalogue reach clumps.csv, which is a catalogue in its turn."""

from pathlib import Path

import numpy as np
import pytest
from support.commands import succeed
from support.files import write_snapshot
from support.points import plummer

import hpcrate

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.usefixtures("in_tmp")]


def test_names_go_there_and_back():
    snapshot = write_snapshot("s.hdf5", np.vstack([plummer(2000), plummer(1500) + 60]), 1e6)
    Path("mine.csv").write_text("Name;x;y;z\nBoötes I;0;0;0\nLeo, T;60;60;60\n", "utf-8")
    for catalogue, output in (("mine.csv", "first"), ("first/clumps.csv", "second")):
        result = hpcrate.run(snapshot, output, clumps=catalogue, no_maps=True, no_check=True)
        places = dict(zip(result.clumps["id"].tolist(), result.clumps["x"], strict=True))
        assert places == pytest.approx({"Boötes I": 0, "Leo, T": 60}, abs=0.5)


def test_a_runs_own_clumps_are_blended_as_they_were():
    succeed("sample", "galaxy", "-n", 30_000, "-o", "galaxy.hdf5")
    options = {"no_maps": True, "no_check": True}
    found = hpcrate.run("galaxy.hdf5", "first", clumps="auto", **options).clumps
    listed = hpcrate.analyze("galaxy.hdf5", clumps="first/clumps.csv", **options).clumps
    assert (found["particles"] < 100).any()  # whose profiles end at a multiple of their rmax
    assert dict(listed[["id", "blended"]].tolist()) == dict(found[["id", "blended"]].tolist())
