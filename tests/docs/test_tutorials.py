"""The README and the tutorials, as they are written."""

import json
import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from support.commands import mpirun, succeed
from support.galaxy import GALAXY, emission, host_density, j_factor
from support.pages import PROJECT, check_numbers, follow, stated_numbers

from hpcrate.models.caustic import Caustic

TUTORIALS = PROJECT / "docs/tutorials"
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}


def truths(name):
    return {key: x for _, key, _, _, x in stated_numbers(TUTORIALS / name) if x is not None}


def test_the_readme(tmp_path):
    mpirun(2)  # skips without one
    low, high = json.loads(follow(PROJECT / "README.md", tmp_path, ENVIRONMENT).splitlines()[-1])
    assert low < truths("halo.md")["completed.j_factor.total"] < high < 2 * low
    assert (tmp_path / "output/galaxy/halo.png").exists()


def test_the_halo(tmp_path):
    succeed("sample", "galaxy", "-n", 99, "-o", tmp_path / "output/galaxy.hdf5")  # the README's
    printed = follow(TUTORIALS / "halo.md", tmp_path, ENVIRONMENT)
    check_numbers(TUTORIALS / "halo.md", tmp_path)
    assert "lower bound" in printed
    assert "clumps.csv lists 24 clumps" in printed


def test_the_sun(tmp_path):
    page = TUTORIALS / "sun.md"
    photons = float(follow(page, tmp_path, ENVIRONMENT).split()[-2])
    check_numbers(page, tmp_path)
    low, high = map(float, re.search(r"get (\d+) to (\d+) photons", page.read_text()).groups())
    assert low < photons < high
    summary = json.loads((tmp_path / "output/sky/summary.json").read_text())
    shown = fits.getheader(tmp_path / "output/sky/template.fits")["JTOTAL"]
    share = shown / summary["completed"]["j_factor"]["total"]
    own = summary["counts"]["models"]["custom"]["completed"]
    assert photons == pytest.approx(share * own, rel=0.01)


def test_the_caustics(tmp_path):
    printed = follow(TUTORIALS / "caustics.md", tmp_path, ENVIRONMENT)
    check_numbers(TUTORIALS / "caustics.md", tmp_path)
    assert "--estimator sheet would recover" in " ".join(printed.split())
    outermost = json.loads((tmp_path / "output/shells/shells.json").read_text())["shells"][0]
    assert round(outermost["radius"], 1) == 39.6


def test_the_truths_that_they_state():
    parts, far = emission(), [0, 0, -785]
    angles = np.arange(8) * np.pi / 4
    circle = 8.2 * np.column_stack(
        [np.cos(angles), np.sqrt(0.75) * np.sin(angles), np.sin(angles) / 2]
    )
    expected = {
        "halo.md": {
            "completed.rate.total": GALAXY.true_rate,
            "completed.j_factor.total": j_factor(parts, far),
            "apertures.0.completed": j_factor(parts, far, 0.5),
            "completed.boost": GALAXY.true_boost,
        },
        "sun.md": {
            "apertures.0.completed": j_factor(parts, [-8.2, 0, 0], 10),
            "sun.spread.local_density.mean": 3.7966e-8 * host_density(circle).mean(),
        },
        "caustics.md": {"rate.particles": Caustic(0.003).true_rate},
    }
    for name, values in expected.items():
        assert truths(name) == pytest.approx(values, rel=3e-3)
