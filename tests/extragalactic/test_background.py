"""The halo model and the intensity, against closed forms and a separate calculation."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from astropy import constants, units
from astropy.cosmology import Planck18
from scipy.integrate import quad
from support.commands import error_of, succeed

from hpcrate.extragalactic import signal
from hpcrate.extragalactic.intensity import isotropic_background, no_depth, sum_intensity
from hpcrate.gamma.spectrum import Spectrum

pytest.importorskip("colossus")
pytest.importorskip("ebltable")
pytestmark = pytest.mark.usefixtures("in_tmp")

B_QUARKS = ("extragalactic", "--channel", "b", "-o", "out", "--overwrite", "--wimp-mass")
DARK_DENSITY = Planck18.Odm0 * Planck18.critical_density0


@pytest.fixture(scope="module", autouse=True)
def one_halo_model():
    """These tests have no boxes and one minimum mass, so they can share the slow step."""
    model = signal.sum_haloes(signal.redshifts_for([]), 1e-6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(signal, "sum_haloes", lambda *_: model)
        yield


def table(name):
    return np.genfromtxt(f"out/{name}.csv", delimiter=",", names=True)


def summary():
    return json.loads(Path("out/extragalactic.json").read_text())


def test_a_line_under_constant_clumping_has_its_closed_form():
    """Two photons of energy m arrive from the one redshift where E (1 + z) = m."""
    mass, width, redshifts = 90.0, 1e-4, np.linspace(0, 6, 61)
    line = Spectrum(mass * np.array([1 - width, 1, 1 + width]), np.array([0, 2 / width / mass, 0]))

    def thickening(z, energies):
        return np.outer(z, energies / 50)

    found = sum_intensity(line, mass, 3e-26, redshifts, np.full(61, 1e4), thickening)
    z = mass / found.energies - 1
    seen = (z > 0) & (z < 6)
    z, energies = z[seen], found.energies[seen]
    number_density = DARK_DENSITY * constants.c**2 / (mass * units.GeV)
    path = constants.c / Planck18.H(z)
    factor = (number_density**2 * path).to_value("cm-5") * 3e-26 / (8 * math.pi)
    expected = factor * (1 + z) ** 3 * 1e4 * 2 / energies
    assert found.unabsorbed[seen] == pytest.approx(expected, rel=2e-3, abs=0)
    absorbed = expected * np.exp(-z * energies / 50)
    assert found.absorbed[seen] == pytest.approx(absorbed, rel=2e-3, abs=0)
    assert not found.unabsorbed[~seen].any()
    clear = sum_intensity(line, mass, 3e-26, redshifts, np.full(61, 1e4), no_depth)
    assert clear.absorbed == pytest.approx(found.unabsorbed, rel=1e-12, abs=0)


def test_a_line_that_is_absorbed_nearby_keeps_its_total():
    """With τ = 500 z, the photons come from a depth of c / (500 H₀)."""
    line = Spectrum(np.array([9299.0, 9300, 9301]), np.array([0, 2.0, 0]))

    def opaque(z, energies):
        return np.outer(500 * z, np.ones_like(energies))

    found = sum_intensity(line, 9300, 3e-26, np.array([0, 6.0]), np.ones(2), opaque)
    number_density = DARK_DENSITY * constants.c**2 / (9300 * units.GeV)
    column = (number_density**2 * constants.c / (500 * Planck18.H0)).to_value("cm-5")
    expected = 2 * column * 3e-26 / (8 * math.pi)
    assert found.above_threshold == pytest.approx(expected, rel=0.01, abs=0)


def test_the_measured_background_has_its_published_total():
    total, _ = quad(isotropic_background, 0.1, 820, points=[1, 10], epsabs=0)
    assert total == pytest.approx(7.2e-6, rel=0.01)


@pytest.mark.parametrize(
    ("mass", "absorbed", "unabsorbed"),
    [
        (100, [1.91e-9, 2.23e-9, 9.64e-10, 9.6e-11], []),
        (
            1000,
            [4.40e-11, 1.05e-10, 1.89e-10, 1.79e-10, 5.84e-11, 4.0e-12],
            [4.40e-11, 1.05e-10, 1.90e-10, 1.95e-10, 7.50e-11, 7.54e-12],
        ),
    ],
)
def test_the_model_agrees_with_a_separate_calculation(mass, absorbed, unabsorbed):
    succeed(*B_QUARKS, mass, "--cross-section", 3e-26)
    clumping, intensity = table("clumping"), table("intensity")
    at_redshifts = np.interp([0, 1, 2], clumping["redshift"], clumping["total"])
    assert at_redshifts == pytest.approx([6.11e4, 1.34e4, 6.43e3], rel=0.1)
    assert not clumping["simulated"].any()
    energies = intensity["energy_gev"]
    for column, expected in ("intensity", absorbed), ("unabsorbed", unabsorbed):
        asked = [1, 3, 10, 30, 100, 300][: len(expected)]
        found = np.interp(asked, energies, energies**2 * intensity[column])
        assert found == pytest.approx(expected, rel=0.1, abs=0)


def test_at_its_limit_the_intensity_touches_the_background():
    succeed(*B_QUARKS, 100)
    assert summary()["cross_section"] == 2.2e-26
    limit, haloes = summary()["exceeds_background"], table("clumping")["total"]
    succeed(*B_QUARKS, 100, "--cross-section", limit["cross_section"])
    energies, intensity = table("intensity")["energy_gev"], table("intensity")["intensity"]
    ratios = intensity / isotropic_background(energies)
    assert (ratios.max(), energies[ratios.argmax()]) == pytest.approx((1, limit["energy"]), 1e-5)

    succeed(*B_QUARKS, 100, "--prompt-cusps", 0.5)
    cusps, redshifts = table("clumping")["total"] - haloes, table("clumping")["redshift"]
    expected = 0.187 * 0.5 / DARK_DENSITY.to_value("Msun / pc3") / (1 + redshifts) ** 3
    assert cusps == pytest.approx(expected, rel=0.01)


def test_neutrinos_are_not_absorbed_or_compared(capsys, beside_public_data):
    spectra = beside_public_data("spectra/pppc4dmid_neutrinos_mu.dat.gz")
    succeed(*B_QUARKS, 1000, "--spectrum", spectra)
    printed = capsys.readouterr().out
    assert "muon neutrinos" in printed and "photons" not in printed and "exceeds" not in printed
    assert table("intensity")["intensity"] == pytest.approx(table("intensity")["unabsorbed"], abs=0)
    assert summary()["exceeds_background"] is None


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--channel b", "--wimp-mass: must be given"),
        ("--wimp-mass 100", "needs --channel or --spectrum"),
        ("--wimp-mass 100 --spectrum s.txt", "needs --cross-section"),
        ("--wimp-mass 100 --channel t", "is closed"),
        ("--wimp-mass 100 --channel b --minimum-mass 1e-20", "--minimum-mass: must be from"),
        ("--wimp-mass 100 --channel b --prompt-cusps 2", "--prompt-cusps: must be from"),
        (". --wimp-mass 100 --channel b", "has no summary.json"),
    ],
)
def test_bad_options_are_named(capsys, words, cause):
    assert cause in error_of(capsys, "extragalactic", *words.split())
    assert not Path("output").exists()


def test_the_missing_extra_is_named(capsys, monkeypatch):
    monkeypatch.setattr(signal, "find_spec", lambda name: None)
    assert "hpcrate[extragalactic]" in error_of(capsys, *B_QUARKS, 100)
