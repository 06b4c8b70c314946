"""Decay, against the closed forms of a Plummer sphere and of a smooth halo."""

import numpy as np
import pytest
from astropy.io import fits
from support.commands import error_of, succeed
from support.files import write_snapshot
from support.haloes import Halo
from support.points import plummer
from support.science import analyzed

import hpcrate
from hpcrate.gamma.channels import fitted_channel

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.usefixtures("in_tmp")]

D_UNIT = 1.1157e57 / 3.0857e21**2  # Msun / kpc², in GeV / cm²
DECAY = {"channel": "b", "wimp_mass": 200, "lifetime": 1e27}
VIEW = {"distance": 80, "aperture": [0.5, 2], "sky_position": (10, -40)}


def dwarf(count=20_000):
    return hpcrate.Snapshot(plummer(count), 1e8 / count)


def test_the_flux_the_map_and_the_template_come_from_d():
    result = analyzed(dwarf(), as_simulated=True, center=(0, 0, 0), radius=20, **VIEW, **DECAY)
    summary = result.summary
    d_factor = 1e8 * (1 + 1 / 20**2) ** -1.5 / 80**2 * D_UNIT
    assert summary["d_factor"]["total"] == pytest.approx(d_factor, rel=0.01)
    for aperture in summary["apertures"]:
        reach = 80 * np.radians(aperture["angle"])
        assert aperture["d_factor"] == pytest.approx(d_factor * reach**2 / (1 + reach**2), rel=0.03)
    flux = fitted_channel("b").spectrum(100).photon_yield * d_factor / (4 * np.pi * 200 * 1e27)
    assert summary["flux"]["models"]["custom"]["total"] / flux == pytest.approx(1, rel=0.01)
    assert result.maps["D_TOTAL"].sum() == pytest.approx(d_factor, rel=0.01)
    assert result.maps["FLUX"].sum() / flux == pytest.approx(1, rel=0.01)

    folder = result.write("out")
    assert fits.getval(folder / "template.fits", "DTOTAL") == pytest.approx(d_factor, rel=0.01)
    energies, values = np.loadtxt(folder / "template-spectrum.txt", unpack=True)
    above = np.geomspace(1e3, 1e5, 2000)
    written = np.trapezoid(
        np.exp(np.interp(np.log(above), np.log(energies), np.log(values))), above
    )
    assert written / flux == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("view", [{"distance": 785}, {"observer": (8, 0, 0), "nside": 16}])
@pytest.mark.parametrize("halo", [{}, {"halo_density": 1e7, "halo_radius": 15}])
def test_the_map_holds_the_fitted_centre_or_the_smooth_halo(view, halo):
    snapshot = hpcrate.Snapshot(Halo(5000, 1e8).draw(np.random.default_rng(0)), 1e8, softening=2)
    result = analyzed(snapshot, radius=100, **view, **halo, **DECAY)
    assert result.summary["answer"]["total"] == ("measured" if halo else "completed")
    whole = result.summary["d_factor"]["total"]
    assert result.maps["D_TOTAL"].sum() == pytest.approx(whole, rel=0.01)


def test_the_limit_on_the_lifetime_is_the_same_by_every_route():
    whole = analyzed(dwarf(3000), **VIEW, **DECAY, exposure=10)
    limit, source = whole.summary["detection"]["lifetime_limit"], hpcrate.emission(dwarf(3000))
    source.observe(**VIEW, lifetime=1e20).write("sky")
    annihilating = hpcrate.read_result("sky").photons(channel="b", wimp_mass=100)
    assert fits.getval(annihilating.write("j") / "template.fits", "TERM") != "decay"
    again = annihilating.photons(**DECAY | {"lifetime": 1e29}, exposure=10)
    assert again.summary["detection"]["lifetime_limit"] == pytest.approx(limit, rel=1e-6)
    assert fits.getval(again.write("d") / "template.fits", "TERM") == "decay"
    curve = whole.table("limits")
    listed = np.interp(np.log(200), np.log(curve["mass"].value), curve["lifetime_limit"].value)
    assert listed == pytest.approx(limit, rel=0.05)

    without_map = source.observe(**VIEW).photons(**DECAY)
    assert without_map.summary["flux"] == whole.summary["flux"] and "FLUX" not in without_map.maps
    assert not (without_map.write("none") / "source.xml").exists()
    with pytest.raises(hpcrate.HpcrateError, match="lifetime to observe"):
        without_map.photons(**DECAY, exposure=1)


def test_the_command(capsys):
    words = ("run", write_snapshot("s.hdf5", plummer(500), 1e5), "--distance", 80, "--no-maps")
    words += ("--channel", "b", "--wimp-mass", 200, "--lifetime", 1e27)
    assert "contradict" in error_of(capsys, *words, "--cross-section", 3e-26)
    assert "half of --wimp-mass" in error_of(capsys, *words[:-3], 6, *words[-2:])
    succeed(*words, "--verbose", "-o", "out")
    flux = hpcrate.read_result("out").summary["flux"]["models"]["custom"]["total"]
    assert f"{flux:.3g} 1 / (cm2 s)" in capsys.readouterr().out
