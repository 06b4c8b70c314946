from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy import constants
from astropy import units as u
from support import brute
from support.commands import summary_of
from support.files import write_snapshot
from support.points import plummer, random_masses

from hpcrate.base import units
from hpcrate.gamma.wimps import BENCHMARKS

J_UNIT = ((u.Msun * constants.c**2) ** 2 / u.kpc**5).to_value("GeV2 / cm5")


def test_constants_equal_astropys():
    assert pytest.approx(u.kpc.to("cm"), rel=1e-12) == units.KPC_IN_CM
    assert pytest.approx(u.Msun.to("g"), rel=1e-5) == units.MSUN_IN_G
    assert pytest.approx(u.year.to("s")) == units.YEAR_IN_S
    assert pytest.approx(constants.G.to_value("kpc km2 / (s2 Msun)"), rel=1e-9, abs=0) == units.G
    assert pytest.approx(u.Myr.to("kpc s / km")) == units.MYR
    assert pytest.approx((u.Msun * constants.c**2 / u.kpc**2).to_value("GeV / cm2")) == units.D_UNIT
    assert pytest.approx(J_UNIT, rel=1e-5) == units.J_UNIT


def test_phi_susy_matches_sanderson_and_bertschinger():
    printed = np.array([3.14, 134, 12.0, 2.18, 72.7, 0.885, 510, 15.0, 356, 882, 1.26e4]) * 1e-11
    # Inputs and results are printed to three digits.
    np.testing.assert_allclose([w.phi_susy for w in BENCHMARKS.values()], printed, rtol=0.006)


def test_the_known_halo_and_dwarf(tmp_path):
    summary = summary_of(
        Path(__file__).parents[2] / "input/dwarf.toml", "--no-maps", output=tmp_path
    )
    rate = summary["rate"]
    assert abs(rate["particles"] - 45 / 1024 * 2.2e9**2 / 1.03**3) < 4 * rate["particles_error"]
    assert summary["phi_cosmo"]["halo"] == pytest.approx(1.045e-3, rel=2e-3)
    assert summary["excised"]["rate"]["halo"] / rate["halo"] == pytest.approx(0.567, abs=1e-3)


def test_every_term_equals_a_sum_by_hand(tmp_path):
    center = np.array([1.0, 0, -2])
    points, masses = plummer(900) + np.array([2, 0.5, 0]), 1e5 * random_masses(900)
    summary = summary_of(
        write_snapshot(tmp_path / "s.hdf5", points, masses),
        *("--center", *center, "--distance", "0.05 Mpc", "--excise", "2 kpc"),
        *("--halo-density", 1e7, "--halo-radius", 3, "--effective-area", 0.7),
        *("--wimp-mass", "0.1 TeV", "--cross-section", 3e-26, "--photon-yield", 10),
        output=tmp_path / "out",
    )
    offsets = points - center
    x = np.linalg.norm(offsets, axis=1) / 3
    halo, density = 1e7 / (x * (1 + x) ** 2), brute.particle_density(points, masses, 10)
    distance2 = ((offsets + np.array([0, 0, 50])) ** 2).sum(axis=1)
    kept = (np.abs(offsets[:, :2]) * 50 / (50 + offsets[:, 2:]) > 1).any(axis=1)
    for name, terms in {"particles": masses * density, "cross": 2 * masses * halo}.items():
        assert summary["rate"][name] == pytest.approx(terms.sum())
        assert summary["j_factor"][name] == pytest.approx(J_UNIT * (terms / distance2).sum(), 1e-5)
        assert summary["excised"]["rate"][name] == pytest.approx(terms[kept].sum())

    rate = summary["rate"]
    assert summary["boost"] == pytest.approx((rate["particles"] + rate["cross"]) / rate["halo"])
    flux = 10 * 3e-26 / (8 * np.pi * 100**2) * summary["j_factor"]["total"]
    assert summary["flux"]["models"]["custom"]["total"] / flux == pytest.approx(1)
    counts = summary["counts"]["models"]["custom"]["total"]
    assert counts == pytest.approx(flux * 7000 * u.year.to("s"))

    with h5py.File(tmp_path / "out/cells.hdf5") as cells:
        rows = cells["index"][:]
        np.testing.assert_allclose(cells["position"], points[rows])
        np.testing.assert_allclose(cells["density"], density[rows])
        np.testing.assert_allclose(cells["boost"], ((1 + density / halo) ** 2 - 1)[rows])
