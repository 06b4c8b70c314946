"""Velocity dependence, spectra and the instrument."""

import healpy
import numpy as np
import pytest
from astropy.io import fits
from support import brute
from support.commands import error_of, summary_of
from support.files import PHYSICAL, write_hdf5, write_snapshot
from support.points import plummer, random_masses, uniform

from hpcrate.gamma.instrument import LAT
from hpcrate.gamma.spectrum import Spectrum
from hpcrate.kernels.tree import SPEEDS, Tree, Wanted

C = 299_792.458
OWN = ("--distance", 100, "--wimp-mass", 100, "--cross-section", 3e-26)

pytestmark = pytest.mark.usefixtures("in_tmp")


def write_moving(points, velocities):
    datasets = {"Coordinates": points, "Velocities": velocities, "Masses": np.ones(len(points))}
    return write_hdf5("s.hdf5", {1: datasets}, PHYSICAL)


def test_mean_speeds_equal_brute_force(simd):
    points, masses, velocities = uniform(300), random_masses(300), uniform(300, seed=1)
    tree = Tree.build(points, masses, None, velocities)
    found = tree.search(tree.positions, Wanted((7,), SPEEDS, saturation=0.4), np.arange(300)).sums
    near = np.argsort(brute.distance_table(points), axis=1)[:, :6]
    speeds = np.linalg.norm(velocities[near] - velocities[:, None], axis=2)
    for name, values in zip(
        SPEEDS, (speeds**2, speeds**4, 1 / np.maximum(speeds, 0.4)), strict=True
    ):
        expected = np.average(values, axis=1, weights=masses[near])
        np.testing.assert_allclose(found[name], expected[tree.order], rtol=1e-12)


def test_the_moments_of_a_maxwellian():
    velocities = np.random.default_rng(1).normal([500, 0, 0], 30, (200_000, 3))
    snapshot = write_moving(plummer(200_000), velocities)
    words = ("--velocity-dependence", "all", "--distance", 1000, "--template", "p-wave")
    summary = summary_of(snapshot, *words, "--no-cells", output="o")
    sigma = 30 / C  # relative velocities have twice the variance
    moments = {
        "p-wave": 6 * sigma**2,
        "d-wave": 60 * sigma**4,
        "sommerfeld": 1 / (np.sqrt(np.pi) * sigma),
    }
    for name, moment in moments.items():
        own = summary["velocity_dependent"][name]
        assert own["rate"] / summary["rate"]["particles"] / moment == pytest.approx(1, abs=0.02)
        image = fits.getdata("o/maps.fits", "J_" + name.upper().replace("-", "_"))
        assert image.sum() == pytest.approx(own["j_factor"], rel=1e-3)
    assert fits.getval("o/template.fits", "TERM") == "p-wave"


def test_a_cold_flow_needs_a_saturation_speed(capsys):
    words = (
        write_moving(plummer(200), np.ones((200, 3))),
        "--velocity-dependence",
        "sommerfeld",
        "--no-maps",
    )
    assert "--saturation" in error_of(capsys, "run", *words)
    summary = summary_of(*words, "--saturation", "100 m/s", output="o")
    own = summary["velocity_dependent"]["sommerfeld"]
    assert own["rate"] == pytest.approx(summary["rate"]["total"] * C / 0.1)


@pytest.mark.parametrize("row", LAT.table[:-1])
def test_the_lat_at_one_energy(row):
    energy, inner, outer, area = row
    wide = Spectrum(np.array([0.05, 200]), np.ones(2))
    response = LAT.respond(wide, (energy, 1.0001 * energy), 0)
    assert (response.radius(0.68), response.radius(0.95)) == pytest.approx((inner, outer), rel=0.02)
    assert response.counts_per_flux == pytest.approx(
        1e-4 * energy / 199 * area * 3.15576e11, rel=1e-3
    )


@pytest.mark.parametrize(
    "pixels", [("--field-of-view", "16 deg", "--pixel-size", "0.05 deg"), ("--nside", 256)]
)
def test_a_point_source_through_a_users_spectrum_and_instrument(in_tmp, pixels):
    (in_tmp / "dnde.csv").write_text("Energy;dN/dE\r\n0,5;40\r\n100;0,001\r\n", "utf-16")  # 10 / E²
    (in_tmp / "scope.txt").write_text("# GeV r68 r95 m2\n1 1 2.5 2\n200 1 2.5 2\n")
    snapshot = write_snapshot("s.hdf5", 1e-3 * plummer(300), 1e3)
    words = ("--spectrum", "dnde.csv", "--instrument", "scope.txt", "--energy-range", 2, 50)
    words += ("--as-simulated",)
    summary = summary_of(
        snapshot, *OWN, *words, "--exposure", "730.5 d", "--redshift", 0.1, *pixels, output="o"
    )
    per_photon = 3e-26 / (8 * np.pi * 100**2) * summary["j_factor"]["total"]
    assert summary["flux"]["models"]["custom"]["total"] / per_photon == pytest.approx(9.9)
    total = per_photon * 10 / 1.1 * (1 / 2 - 1 / 50) * 2e4 * 2 * 3.15576e7
    assert summary["instrument"]["counts"]["total"] == pytest.approx(total)

    counts = fits.getdata("o/maps.fits", "COUNTS")
    if "--nside" in pixels:
        counts = counts["ENERGY1"]
        peak = healpy.pix2vec(256, fits.getdata("o/maps.fits", "J_TOTAL")["ENERGY1"].argmax())
        angles = np.degrees(
            np.arccos(np.minimum(np.dot(peak, healpy.pix2vec(256, np.arange(len(counts)))), 1))
        )
    else:
        angles = 0.05 * np.hypot(*(np.indices(counts.shape) - 159.5))
    shares = [counts[angles < radius].sum() / total for radius in (1, 2.5, 200)]
    assert shares == pytest.approx([0.68, 0.95, 1], abs=0.02)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("1 2\n3 -4\n", "line 2"),
        ("1 2\n3 x\n5 6\n7 8\n", "line 2"),
        ("1 2 3\n4 5 6\n", "3 columns"),
        ("1 2\n1 3\n", "one energy twice"),
        ("E[GeV] dN/dE[1/GeV]\n0.1 2\n0.2 3\n", "no photons above 1 GeV"),
        ("0.1 2\n0.2 3\n", "have no unit"),
        ("nothing\n", "no table"),
    ],
)
def test_bad_spectra(in_tmp, capsys, table, message):
    (in_tmp / "t").write_text(table)
    assert message in error_of(
        capsys, "run", write_snapshot("s", plummer(50)), *OWN, "--spectrum", "t"
    )
