"""The particles say how damaged they are: by their velocities, and by their counts."""

import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.cosmology import Planck18
from scipy.integrate import cumulative_trapezoid
from support.files import write_hdf5, write_snapshot
from support.haloes import G, Halo, clump, with_clumps, zhao
from support.ranks import on_ranks
from support.science import analyzed, analyzed_together

import hpcrate
from hpcrate.haloes.fitting import assumptions, virial

QUICK = {"no_maps": True, "no_check": True}
SOFTENING, HALO = 6.0, Halo(20_000, 5e7, edge=300, shape=zhao(0.3))


def plummer_pull(sources, masses, radii, softening):
    """r Φ′ of thin shells, by quadrature over their directions."""
    cosines, weights = np.polynomial.legendre.leggauss(64)
    r, s = radii[:, None, None], sources[:, None]
    pulls = r * (r - s * cosines) / (r * r + s * s - 2 * r * s * cosines + softening**2) ** 1.5
    return G * (pulls @ weights / 2) @ masses


def steady(seed, star_mass=0.0):
    """A halo whose speeds hold it up under Plummer's softened gravity, around a point of stars."""
    rng, radii = np.random.default_rng(seed), np.geomspace(0.02, HALO.edge, 300)
    sources = np.sqrt(radii[1:] * radii[:-1])
    masses = np.diff(np.interp(radii, HALO.radii, HALO.masses))
    speeds2 = plummer_pull(sources, masses, radii, SOFTENING)
    speeds2 += G * star_mass * radii**2 / (radii**2 + SOFTENING**2) ** 1.5
    density = HALO.density(radii)
    weights = cumulative_trapezoid(density * speeds2, np.log(radii), initial=0)
    points = HALO.draw(rng)
    variances = np.interp(np.linalg.norm(points, axis=1), radii, (weights[-1] - weights) / density)
    return points, np.sqrt(variances)[:, None] * rng.standard_normal(points.shape) + [300, 0, -80]


@pytest.fixture
def force(monkeypatch):
    """The likeliest softening by the velocities of the last run, or None."""
    found, weigh = [], virial.weigh_softenings
    monkeypatch.setattr(
        assumptions, "weigh_softenings", lambda *x: found.append(weigh(*x)) or found[-1]
    )
    return lambda: found[-1] and found[-1].softenings[found[-1].log_likelihoods.argmax()]


def fitted(source, **options):
    return analyzed(source, fit_halo=True, softening_kernel="plummer", **QUICK | options).summary


def test_the_pull_of_a_shell_is_that_of_a_quadrature():
    pulls, middle = virial._unit_pulls("plummer"), np.flatnonzero(virial._TABLE == 0)[0]
    rows = middle + np.arange(-24, 25, 8)
    radii = np.exp2((virial._TABLE[rows] - 0.5) / 8)
    expected = plummer_pull(radii[[2]], np.ones(1), radii, 1.0) / G
    np.testing.assert_allclose(pulls[rows, rows[2]], expected, rtol=0.01)
    # Beyond its reach, a spline is Newton's.
    spline = virial._unit_pulls("spline")[middle + 16, middle - 40]
    assert spline == pytest.approx(2 ** (-15.5 / 8), rel=0.001)


def test_the_velocities_show_the_softening(force):
    found = []
    for seed in range(3):
        points, velocities = steady(seed)
        fitted(hpcrate.Snapshot(points, HALO.particle_mass, velocities))
        found.append(force())
    assert np.median(found) == pytest.approx(SOFTENING, rel=0.35)


def test_stars_count_in_the_potential(force, in_tmp):
    points, velocities = steady(0, star_mass=5e10)
    dark = {"Coordinates": points, "Velocities": velocities, "Masses": np.full(len(points), 5e7)}
    stars = {"Coordinates": 0.3 * np.random.default_rng(0).normal(size=(500, 3))}
    path = write_hdf5("s.hdf5", {1: dark, 4: stars | {"Masses": np.full(500, 1e8)}})
    for options in ({"fit_halo": True}, {"clumps": "auto"}):
        analyzed(path, softening_kernel="plummer", **options, **QUICK)
        assert force() == pytest.approx(SOFTENING, rel=0.3)


@pytest.mark.parametrize("factor", [0, 0.5, 3.2, np.nan])
def test_speeds_in_a_wrong_unit_are_not_heard(force, factor, in_tmp):
    points, velocities = steady(0)
    dark = {
        "Coordinates": points,
        "Velocities": factor * velocities,
        "Masses": np.full(len(points), 5e7),
    }
    summary = fitted(write_hdf5("s.hdf5", {1: dark}))
    assert force() is None and summary["completed"]["softening"] is None


def test_a_disturbed_halo_is_not_heard(force):
    points, velocities = steady(0)
    is_inner = np.linalg.norm(points, axis=1, keepdims=True) < 15
    fitted(hpcrate.Snapshot(points, HALO.particle_mass, velocities + 60 * points * is_inner))
    assert force() is None


@pytest.fixture(scope="module")
def dynamics(beside_public_data):
    folder = beside_public_data("dynamics")
    return folder, json.loads((folder / "truth.json").read_text())


def test_evolved_haloes_need_no_stated_softening(dynamics):
    (folder, truths), ratios = dynamics, []
    for truth in truths[::3]:
        snapshot = replace(hpcrate.read_snapshot(folder / truth["file"]), softening=None)
        summary = analyzed(
            snapshot, fit_halo=True, softening_kernel=truth["kernel"], **QUICK
        ).summary
        rate, (low, high) = summary["answer"]["rate"], summary["completed"]["softening"]["range"]
        assert low < truth["softening_kpc"] * 1.1 and truth["softening_kpc"] < 1.1 * high
        assert summary["answer"]["at_least"] < truth["true_rate"] * 1.1 and not summary["warnings"]
        ratios.append(np.insert(rate["range"], 1, rate["value"]) / truth["true_rate"])
    low, value, high = np.transpose(ratios)
    assert np.median(value) == pytest.approx(1, abs=0.2)
    assert np.mean((low < 1) & (high > 1)) >= 0.8


def test_a_softening_that_the_velocities_contradict_is_said_to_be(dynamics):
    path = dynamics[0] / "nfw_n5000_spline_1400.hdf5"
    stated = hpcrate.read_snapshot(path).softening
    for factor, is_warned in ((1, False), (4, True)):
        summary = analyzed(path, fit_halo=True, softening=factor * stated, **QUICK).summary
        assert ("The velocities show" in " ".join(summary["warnings"])) == is_warned


@pytest.mark.parametrize("ranks", [2, 3, 7])
@pytest.mark.xdist_group("many ranks")
def test_what_is_learnt_does_not_depend_on_the_ranks(dynamics, ranks, in_tmp):
    population = hpcrate.read_snapshot(dynamics[0] / "populations/nfw_evolved.hdf5")
    dark = {
        "Coordinates": population.positions,
        "Velocities": population.velocities,
        "Masses": population.masses,
    }
    path, options = write_hdf5("s.hdf5", {1: dark}), {"clumps": "auto"} | QUICK
    alone = analyzed(path, **options)
    summary, _, clumps = on_ranks(ranks, analyzed_together, path, options)[0].value
    assert summary["completed"]["softening"] == alone.summary["completed"]["softening"] is not None
    np.testing.assert_allclose(clumps["rate_high"], alone.clumps["rate_high"], rtol=1e-6)


def test_an_exact_sample_is_taken_as_one(in_tmp):
    halo, ratios = Halo(50_000, 2e7), []
    for seed in range(5):
        path = write_snapshot("s.hdf5", halo.draw(np.random.default_rng(seed)), 2e7, Time=5.0)
        summary = analyzed(path, fit_halo=True, distance=785, aperture=0.02, **QUICK).summary
        ratios.append(summary["answer"]["apertures"][0]["value"] / halo.j_factor(785, 0.02))
    assert np.median(ratios) == pytest.approx(1, abs=0.3)


def test_planted_clumps_need_no_softening():
    planted = [clump(count) for count in np.geomspace(200, 4000, 16).astype(int)]
    points, _ = with_clumps(Halo(40_000), planted, np.random.default_rng(1))
    summary = analyzed(
        hpcrate.Snapshot(points, 5e6), fit_halo=True, clumps="auto", radius=250, **QUICK
    ).summary
    assert summary["completed"]["rate"]["clumps"] == pytest.approx(
        sum(x.rate for x in planted), rel=0.15
    )


def test_a_static_population_under_a_cosmological_header():
    rng, side = np.random.default_rng(0), 6000.0
    counts = np.geomspace(100, 2000, 27).astype(int)
    haloes = [Halo(n, 1e9, 21 * np.cbrt(n / 1000), 210 * np.cbrt(n / 1000)) for n in counts]
    places = side * (np.indices((3, 3, 3)).reshape(3, -1).T + 0.5) / 3
    points = np.concatenate([x.draw(rng) + at for x, at in zip(haloes, places, strict=True)])
    box = hpcrate.Snapshot(
        points, 1e9, period=side, scale_factor=1, cosmology=Planck18, softening=6
    )
    summary = analyzed(box, clumps="auto", **QUICK).summary
    assert summary["completed"]["is_undamaged"] and summary["answer"]["at_least"] is None
    assert summary["answer"]["rate"]["value"] == pytest.approx(
        sum(x.rate for x in haloes), rel=0.35
    )
