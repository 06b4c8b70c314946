"""--fit-halo on mock haloes whose true signal is known by quadrature, and its figure."""

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from astropy.io import fits
from scipy.optimize import brentq
from support.commands import error_of, summary_of, warnings_of
from support.files import write_hdf5, write_snapshot
from support.haloes import NFW, G, Halo, einasto, zhao
from support.points import uniform
from support.science import analyzed

import hpcrate

pytestmark = [
    pytest.mark.usefixtures("in_tmp"),
    pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning"),
]
PLACE = np.array([300.0, -40, 1000])


def mock(count=50_000, seed=0, blur=1.0, **options):
    halo = Halo(count, 1e12 / count, **options)
    points = halo.draw(np.random.default_rng(seed), blur) + PLACE
    return halo, write_snapshot("s.hdf5", points, halo.particle_mass)


def assert_is_left_as_measured(summary):
    answer = summary["answer"]
    assert (answer["total"], answer["status"]) == ("measured", "underresolved")
    assert answer["is_lower_bound"]
    assert answer["rate"]["value"] == summary["rate"]["measured"]
    assert "drop --halo-profile" in answer["verdict"]


def fitted(source, **options):
    options = {"fit_halo": True, "softening": 1, "no_check": True, "no_maps": True} | options
    return analyzed(source, **options).summary


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        (NFW, (1, 0.75, 0.55)),
        (zhao(0.3), (1, 1, 1)),
        (einasto(0.2), (1, 0.9, 0.7)),
        (zhao(0, 5, 2), (1, 1, 1)),
    ],
    ids=["NFW", "slope 0.3", "Einasto", "Plummer"],
)
def test_the_completed_signal_is_the_true_one(shape, axes):
    halo, path = mock(shape=shape, axes=axes)
    summary = fitted(path, distance=785, aperture="0.2deg,180deg")
    rate, (central, whole) = summary["completed"]["rate"], summary["apertures"]
    low, high = rate["total_range"]
    assert low < halo.rate < high < 3 * low
    assert abs(rate["total"] - halo.rate) < max(4 * rate["total_error"], 0.03 * halo.rate)
    low, high = central["completed_range"]
    assert low < halo.j_factor(785, 0.2) < high
    assert whole["completed"] == pytest.approx(summary["completed"]["j_factor"]["total"])
    # Each ratio has an error of about 2 / √N, for the 15,000 particles within rmax.
    assert summary["host"]["axis_ratios"] == pytest.approx(axes[1:], abs=0.06)
    assert abs(summary["completed"]["boost"]) < 4 * summary["completed"]["boost_error"]


def test_the_host_is_measured_with_every_type():
    halo, rng = Halo(20_000, 5e7, edge=400), np.random.default_rng(1)
    stars = Halo(3000, 2e7, scale=3, edge=30, shape=zhao(1, 4))
    types = {
        t: {"Coordinates": part.draw(rng), "Masses": np.full(part.count, part.particle_mass)}
        for t, part in ((1, halo), (4, stars))
    }
    host = fitted(write_hdf5("s.hdf5", types))["host"]

    def mass(r):
        return sum(np.interp(r, part.radii, part.masses) for part in (halo, stars))

    critical = FlatLambdaCDM(67.66, 0.3111).critical_density0.to_value("Msun / kpc3")
    r200 = brentq(lambda r: mass(r) - 200 * critical * 4 / 3 * np.pi * r**3, 50, 400)
    assert (host["r200"], host["m200"]) == pytest.approx((r200, mass(r200)), rel=0.02)
    assert host["vmax"] == pytest.approx(np.sqrt(G * mass(halo.radii) / halo.radii).max(), rel=0.03)
    assert host["convergence_radius"] == pytest.approx(
        np.interp(200 * 5e7, halo.masses, halo.radii), rel=0.15
    )


def test_the_completion_reaches_every_product(capsys):
    _, path = mock(count=20_000)
    words = ("--fit-halo", "--softening", 2, "--distance", 785, "--exposure", 1, "--no-cells")
    words += ("--flux-model", "all")
    summary = summary_of(path, *words, output="out")
    result, j_factor = hpcrate.read_result("out"), summary["completed"]["j_factor"]["total"]
    assert j_factor > 1.05 * summary["j_factor"]["measured"]
    assert result.maps["J_COMPLETED"].min() >= 0
    assert result.maps["J_COMPLETED"].sum() == pytest.approx(j_factor, rel=1e-3)
    assert result.profile["J_completed"][-1] == pytest.approx(j_factor)
    (row,) = result.profile[result.profile["theta_deg"] == 0.5]
    assert row["J_completed"] == pytest.approx(summary["apertures"][0]["completed"], rel=1e-3)
    assert summary["d_factor"]["completed"] == pytest.approx(
        summary["d_factor"]["measured"], rel=0.01
    )
    assert fits.getval("out/template.fits", "TERM") == "completed"
    counts, flux = summary["instrument"]["counts"], summary["flux"]["models"]["Upper Limit"]
    assert counts["completed"] / counts["measured"] == pytest.approx(
        j_factor / summary["j_factor"]["measured"]
    )
    assert result.maps["FLUX"].sum() == pytest.approx(flux["completed"], rel=1e-3)
    assert (result.output / "halo.png").is_file()
    assert summary["host"]["status_reason"] in " ".join(capsys.readouterr().out.split())


def test_the_measured_values_stay_as_they_were():
    _, path = mock(count=5000)
    plain = summary_of(path, "--as-simulated", "--radius", "r200", "--no-maps", output="plain")
    assert plain["completed"] is plain["host"]["profile"] is None
    for estimator in ("particle", "cells"):
        summary = fitted(path, estimator=estimator)
        ratio = summary["completed"]["rate"]["total"] / summary["rate"]["measured"]
        assert 1 < ratio < 2
    assert fitted(path)["rate"]["measured"] == plain["rate"]["total"]


def test_a_named_family_that_the_particles_reject_is_no_answer():
    _, path = mock(shape=zhao(0.2))
    summary = fitted(path, halo_profile="nfw")
    assert summary["host"]["profile"]["name"] == "nfw"
    assert "fits far worse" in " ".join(summary["warnings"])
    assert_is_left_as_measured(summary)
    summary = fitted(path, halo_profile="gnfw", halo_slope=0.2)
    assert (summary["host"]["profile"]["slope"], summary["warnings"]) == (0.2, [])
    assert summary["answer"]["total"] == "completed"


def test_a_rejected_family_brings_no_warning_about_its_completed_rate():
    points = Halo(10_000, 1e8).draw(np.random.default_rng(0), 0.1)
    summary = fitted(hpcrate.Snapshot(points, 1e8), halo_profile="burkert", softening=0.1)
    assert_is_left_as_measured(summary)
    assert summary["completed"]["rate"]["total"] < 0.9 * summary["rate"]["measured"]
    assert "completed rate is only" not in " ".join(summary["warnings"])


def test_a_cusp_that_diverges_is_capped():
    _, path = mock(shape=zhao(1.7), blur=0.1)
    summary = fitted(path, softening=0.1)
    assert "the cap on the density" in " ".join(summary["warnings"])
    assert summary["host"]["profile"]["density_cap"] == pytest.approx(2.78e17, rel=0.01)
    assert summary["answer"]["status"] == "underresolved"
    assert_is_left_as_measured(fitted(path, softening=0.1, halo_profile="gnfw", halo_slope=1.7))


def test_an_unknown_softening_is_not_taken_as_zero():
    halo, path = mock(count=100_000, blur=1.5)
    summary = summary_of(path, "--fit-halo", "--no-maps", "--no-check", output="out")
    assert summary["host"]["softening"] is None
    assert "softening is not stated" in " ".join(summary["warnings"])
    low, high = summary["completed"]["rate"]["total_range"]
    assert summary["rate"]["measured"] < summary["completed"]["rate"]["total"]
    assert low < halo.rate < high
    assert summary["answer"]["status"] == "marginal"
    known = fitted(path, softening=1.5)["completed"]["rate"]["total_range"]
    assert high / low > known[1] / known[0]


def test_what_cannot_be_fitted_is_refused(capsys):
    def refusal(points, *words, **header):
        path = write_snapshot("s.hdf5", points, 1e12 / len(points), **header)
        return error_of(capsys, "run", path, "--fit-halo", "--no-maps", *words)

    rng = np.random.default_rng(0)
    assert "a fit needs 20" in refusal(Halo(19).draw(rng))
    assert "no halo" in refusal(1e4 * uniform(8000), BoxSize=1e4)
    assert "no halo" in refusal(100 * uniform(8000))
    pair = np.concatenate([Halo(10_000).draw(rng) + np.array([x, 0, 0]) for x in (0, 60)])
    assert "no single centre" in refusal(pair)
    assert "merg" in warnings_of("s.hdf5", "--fit-halo", "--center", 0, 0, 0)
    assert "keep one" in refusal(pair, "--halo-density", 1e6, "--halo-radius", 20)
    assert "grid estimator" in refusal(pair, "--estimator", "grid")


def test_without_a_softening_the_range_of_a_wide_core_holds_it():
    halo = Halo(2000, 3e8, edge=150, shape=zhao(0, 5, 2))
    header = {"Time": 1.0, "Redshift": 0.0, "Omega0": 0.3, "HubbleParam": 1.0}
    path = write_snapshot("s.hdf5", halo.draw(np.random.default_rng(0)), 3e8, **header)
    rate = summary_of(path, "--fit-halo", "--no-maps", output="out")["completed"]["rate"]
    low, high = rate["total_range"]
    assert low < halo.rate < high
    assert rate["total_error"] < 0.2 * halo.rate


def test_without_an_r200_another_halo_is_no_boost():
    rng = np.random.default_rng(0)
    points = [
        Halo(count, edge=60).draw(rng) + np.array([x, 0, 0])
        for count, x in ((6000, 0), (4000, 900))
    ]
    summary = fitted(write_snapshot("s.hdf5", np.concatenate(points), 2e8))
    assert summary["host"]["r200"] is None
    assert abs(summary["completed"]["boost"]) < 0.1


def test_apertures_follow_the_peak_that_a_given_centre_misses(tmp_path, capsys):
    halo = Halo(20_000)
    points = halo.draw(np.random.default_rng(0), 0.5)
    path = write_snapshot(tmp_path / "s.hdf5", points, halo.particle_mass)
    words = ("--fit-halo", "--softening", 0.5, "--distance", 785, "--aperture", 0.2, "--no-maps")
    summary = summary_of(path, "--center", 4, 0, 0, *words, output=tmp_path / "out")
    assert summary["center"] == summary["host"]["center"]
    (aperture,) = summary["apertures"]
    error = 3 * aperture["completed_error"]
    assert aperture["completed"] == pytest.approx(halo.j_factor(785, 0.2), abs=error)
    assert "from the given centre" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning")
def test_the_curves_are_the_hosts_and_the_clumps():
    rng = np.random.default_rng(0)
    clump = Halo(400, scale=1.5, edge=8).draw(rng) + np.array([60, 0, 0])
    snapshot = hpcrate.Snapshot(np.vstack([Halo(10_000).draw(rng), clump]), 1e8, softening=0.5)
    result = hpcrate.analyze(snapshot, fit_halo=True, clumps="auto", no_check=True)
    rates, panel = result.summary["completed"]["rate"], result.figure("halo").axes[1]
    drawn = {artist.get_label(): artist for artist in panel.get_children()}

    radii, host = drawn["smooth host, completed"].get_data()
    assert host.sum() * np.log(radii[1] / radii[0]) == pytest.approx(rates["host"], rel=0.03)
    inner = radii < result.summary["host"]["convergence_radius"] / 2
    assert np.abs(np.diff(np.log(host[inner]), 2)).max() < 0.03
    clumps, edges, _ = drawn["clumps, completed"].get_data()
    assert clumps @ np.diff(np.log(edges)) == pytest.approx(rates["clumps"])
    measured = drawn["measured"].get_data().values
    *_, before, last = measured[np.isfinite(measured)]
    assert last > before / 2

    legend = panel.get_legend().get_window_extent().transformed(panel.transData.inverted())
    assert legend.y0 > max(host.max(), clumps.max(), np.nanmax(measured))

    shells = result.table("halo")
    radii = np.sqrt(shells["radius_min"] * shells["radius_max"]).to_value("kpc")
    true, shown = Halo(10_000, 1e8).density(radii), (radii > 5) & (radii < 40)
    for name in ("density_measured", "density_host"):
        np.testing.assert_allclose(shells[name].to_value("Msun / kpc3")[shown], true[shown], 0.25)
