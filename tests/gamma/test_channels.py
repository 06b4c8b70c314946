"""The compact spectra, against the table that they were fitted to and gammapy's reading of it."""

import gzip

import numpy as np
import pytest
from astropy import units as u
from support.commands import error_of, summary_of
from support.files import write_snapshot
from support.points import plummer

from hpcrate.gamma.channels import CHANNELS, fitted_channel, read_channel

pytestmark = pytest.mark.usefixtures("in_tmp")


@pytest.fixture(scope="module")
def table(beside_public_data):
    path = beside_public_data("spectra/pppc4dmid_gammas.dat.gz")
    return path


@pytest.mark.parametrize(
    ("name", "yields"), [("b", (13.61, 46.26)), ("tau", (2.233, 2.996)), ("W", (9.47, 27.96))]
)
def test_known_yields(name, yields):
    found = [fitted_channel(name).spectrum(mass).photon_yield for mass in (100, 1000)]
    assert found == pytest.approx(yields, rel=0.01)


@pytest.mark.parametrize("name", CHANNELS)
def test_spectra_agree_with_gammapy(table, tmp_path, monkeypatch, name):
    from gammapy.astro.darkmatter import PrimaryFlux

    folder = tmp_path / "dark_matter_spectra" / "PPPC4DMID"
    folder.mkdir(parents=True)
    (folder / "AtProduction_gammas.dat").write_bytes(gzip.decompress(table.read_bytes()))
    monkeypatch.setenv("GAMMAPY_DATA", str(tmp_path))
    whole, fit = read_channel(table, name), fitted_channel(name)
    theirs = PrimaryFlux(1 * u.TeV, name)
    for mass in np.geomspace(whole.masses[0], 1e5, 23):
        theirs.mDM = min(mass, 1e5) * u.GeV
        energies = np.geomspace(1, mass, 1500)
        expected = theirs(energies * u.GeV).to_value("1 / GeV")
        above = np.cumsum((expected * np.gradient(energies))[::-1])[::-1]
        for ours in (whole.spectrum(min(mass, 1e5)), fit.spectrum(min(mass, 1e5))):
            assert ours.photon_yield == pytest.approx(above[0], rel=0.03)
            # The table is a simulation's histogram, which is noisy where few photons are left.
            bright = (above > 0.02 * above[0]) & (energies < 0.6 * mass)
            np.testing.assert_allclose(ours.at(energies[bright]), expected[bright], rtol=0.08)


def test_a_channel_feeds_the_flux_and_the_source_model(table):
    words = (write_snapshot("s.hdf5", plummer(500), 1e6), "--distance", 80, "--channel", "bb")
    words += ("--as-simulated",)
    summary = summary_of(*words, "--wimp-mass", 100, output="out")
    flux = summary["flux"]["models"]["custom"]["total"]
    assert flux / summary["j_factor"]["total"] == pytest.approx(
        2.2e-26 * 13.61 / (8 * np.pi * 1e4), rel=0.01, abs=0
    )
    energies, fluxes = np.loadtxt("out/template-spectrum.txt").T
    above = energies > 999
    assert np.trapezoid(
        (fluxes * energies)[above], np.log(energies[above])
    ) / flux == pytest.approx(1, abs=0.01)
    whole = summary_of(*words, "--wimp-mass", 100, "--spectrum", table, "--no-maps", output="out")
    assert whole["flux"]["models"]["custom"]["total"] / flux == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("W", "--wimp-mass", 70), "closed at 70 GeV"),
        (("tau", "--wimp-mass", 3), "from 5 to 100000 GeV"),
        (("b", "--wimp-mass", "200 TeV"), "no spectrum"),
        (("top", "--wimp-mass", 500), "unknown channel"),
        (("b",), "needs --wimp-mass"),
        (("b", "--wimp-mass", 50, "--spectrum", "s.hdf5"), "photon table of PPPC"),
    ],
)
def test_what_has_no_spectrum_is_refused(capsys, words, cause):
    path = write_snapshot("s.hdf5", plummer(50))
    assert cause in error_of(capsys, "run", path, "--distance", 80, "--channel", *words)
