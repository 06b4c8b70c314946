"""The fit: its parts against independent draws, then on small mocks, and on simulated haloes."""

import json

import numpy as np
import pytest
from astropy.cosmology import Planck18
from scipy.optimize import brentq
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from scipy.stats import norm
from support.haloes import Halo, cored, einasto
from support.science import analyzed

import hpcrate
from hpcrate.haloes.fitting.damage import Damage, damaged_masses
from hpcrate.haloes.fitting.fit import widened_quantiles
from hpcrate.haloes.fitting.profile_grid import POINTS_PER_DOUBLING, full_grid, set_up_odds

COSMOLOGICAL = {"scale_factor": 1, "cosmology": Planck18}

QUICK = {"no_maps": True, "no_check": True}


@pytest.mark.parametrize("strength", [None, 1.33], ids=["blurred", "evolved"])
def test_damaged_masses_against_random_draws(strength):
    halo, rng, length = Halo(400_000, 1.0, scale=4, edge=60), np.random.default_rng(0), 1.5
    points = np.exp2(np.arange(-6 * POINTS_PER_DOUBLING, 7 * POINTS_PER_DOUBLING) / 24)
    edges, positions = np.array([2.0, 4, 8, 16]), halo.draw(rng)

    def blurred(width):
        radii = np.linalg.norm(positions + width * rng.standard_normal(positions.shape), axis=1)
        return (radii[:, None] < edges).sum(axis=0)

    if strength is None:
        expected = blurred(length)
    else:
        kept = (0.74 * blurred(1.12 * length) + 0.26 * blurred(3.7 * length)) / blurred(0)
        expected = blurred(0) * kept ** (0.435 * strength * (length / halo.scale) ** 0.28)
    masses = np.interp(points, halo.radii, halo.masses)[:, None, None]
    damage, scales = Damage(length, strength, 1), np.array([halo.scale])
    found = damaged_masses(damage, points, masses, edges, scales).ravel()
    assert np.all(np.abs(found - expected) < 4 * np.sqrt(expected))


@pytest.mark.parametrize("is_coarse", [False, True])
def test_a_halo_that_was_set_up_may_well_be_shallow_or_cored(is_coarse):
    members, odds = full_grid(is_coarse=is_coarse).members, set_up_odds(is_coarse=is_coarse)
    is_cored = [member.family == "cored" and member.parameter >= 0.25 for member in members]
    is_shallow = [member.family == "gnfw" and member.parameter <= 0.6 for member in members]
    assert odds.sum() == pytest.approx(1)
    # With less than the 5% that a range leaves out, it would miss every unresolved one.
    assert min(odds[is_cored].sum(), odds[is_shallow].sum()) > 0.05


def test_widened_quantiles_against_scipy():
    rng, widths = np.random.default_rng(0), np.array([0.2, 0.5, 3.0])
    values, weights = rng.exponential(size=(3, 40)) + 40, rng.dirichlet(np.ones(40), size=3)

    def quantile(level, row):
        return brentq(lambda x: weights[row] @ norm.cdf(x, values[row], widths[row]) - level, 0, 99)

    expected = [[quantile(level, row) for row in range(3)] for level in (0.05, 0.5, 0.95)]
    np.testing.assert_allclose(widened_quantiles(values, weights, widths), expected, atol=0.02)


def mock(count, blur, **options):
    halo = Halo(count, 1e12 / count, **options)
    return halo, halo.draw(np.random.default_rng(0), blur)


def fitted(points, facts, **options):
    snapshot = hpcrate.Snapshot(points, 1e12 / len(points), **facts)
    options = {"fit_halo": True, "no_maps": True, "no_check": True} | options
    return analyzed(snapshot, **options).summary


def rate_of(summary):
    return summary["answer"]["rate"]["value"]


@pytest.mark.parametrize(
    ("scale", "softening", "facts", "status", "reason"),
    [
        (20, 1, {}, "resolved", "resolve its scale radius well"),
        (20, 8, {}, "marginal", "barely resolve"),
        (20, 8, COSMOLOGICAL, "underresolved", "a run this coarse"),
        (5, 15, {}, "underresolved", "below the resolution"),
    ],
)
def test_the_status_follows_the_resolution(scale, softening, facts, status, reason):
    summary = fitted(mock(10_000, softening, scale=scale)[1], facts | {"softening": softening})
    host, answer = summary["host"], summary["answer"]
    assert (host["status"], answer["status"], answer["total"]) == (status, status, "completed")
    assert reason in host["status_reason"]
    assert host["status_reason"] in answer["verdict"]
    assert answer["is_lower_bound"] is False
    assert answer["at_least"] == summary["rate"]["particles"] < answer["rate"]["value"]


def test_a_halo_keeps_its_rate_when_turned_moved_or_fitted_as_a_row():
    points, facts = mock(5000, 3, axes=(1, 0.7, 0.5), edge=300)[1], COSMOLOGICAL | {"softening": 3}
    plain, turn = fitted(points, facts, center=[0, 0, 0]), Rotation.random(random_state=0)
    turned = fitted(turn.apply(points), facts, center=[0, 0, 0])
    moved = fitted(points, facts, center=[0, 3, 0])
    assert [rate_of(turned), rate_of(moved)] == pytest.approx([rate_of(plain)] * 2, rel=0.05)
    as_row = fitted(points, facts, fit_halo=False, clumps="auto")["completed"]
    assert as_row["clump_count"] == 1
    assert as_row["rate"]["clumps"] == pytest.approx(plain["completed"]["rate"]["host"], rel=0.05)


@pytest.mark.parametrize("facts", [{}, COSMOLOGICAL], ids=["isolated", "cosmological"])
def test_a_resolved_core_gets_no_cusp(facts):
    halo, points = mock(100_000, 0.5, shape=cored(0.5))
    summary = fitted(points, facts | {"softening": 0.5}, distance=785, aperture=0.2)
    assert 0.75 < summary["apertures"][0]["completed"] / halo.j_factor(785, 0.2) < 1.4


def test_without_a_softening_the_range_reaches_down_to_a_real_core():
    halo, points = mock(20_000, 0, shape=cored(0.2))
    low, high = fitted(points, {})["answer"]["rate"]["range"]
    assert low < halo.rate < high


def test_twenty_particles_are_fitted_with_a_wide_range():
    halo, points = mock(20, 0, edge=100, scale=10)
    answer = fitted(points, {"softening": 5}, center=[0, 0, 0], k=5)["answer"]
    low, high = answer["rate"]["range"]
    assert low < halo.rate < high
    assert high > 3 * low
    assert answer["status"] != "resolved"


def test_a_halo_at_redshift_one():
    """R200 is 143 kpc there, and a usual concentration is 5."""
    halo, points = mock(20_000, 1.5, shape=einasto(0.17), scale=28, edge=143)
    summary = fitted(points, {"scale_factor": 0.5, "cosmology": Planck18, "softening": 1.5})
    low, high = summary["answer"]["rate"]["range"]
    assert low < halo.rate < high < 2.5 * low


def test_evolved_haloes_have_their_true_rates(beside_public_data):
    folder, ratios = beside_public_data("evolved"), []
    truths = json.loads((folder / "truth.json").read_text())
    for truth in [truth for truth in truths if truth["n200"] == 20_000][::2]:
        rate = analyzed(folder / truth["file"], fit_halo=True, **QUICK).summary["answer"]["rate"]
        ratios.append(np.array([rate["value"], *rate["range"]]) / truth["true_rate"])
    value, low, high = np.transpose(ratios)
    assert 0.9 < np.median(value) < 1.15
    assert np.log10(value).std() < 0.08
    assert np.median(high / low) < 2.5
    assert np.mean((low < 1) & (high > 1)) >= 0.8


def test_cusps_under_plummers_kernel_have_their_true_rates(beside_public_data):
    folder, ratios = beside_public_data("dynamics"), []
    for truth in json.loads((folder / "truth.json").read_text()):
        if truth["kernel"] == "plummer" and "core" not in truth["profile"]:
            run = analyzed(
                folder / truth["file"], fit_halo=True, softening_kernel="plummer", **QUICK
            )
            rate = run.summary["answer"]["rate"]
            ratios.append(np.array([rate["value"], *rate["range"]]) / truth["true_rate"])
    value, low, high = np.transpose(ratios)
    assert abs(np.log10(np.median(value))) < 0.07  # twice the error of a median of 14
    assert np.mean((low < 1) & (high > 1)) >= 0.85


def test_a_coarser_run_of_one_universe_has_nearly_the_same_rates(beside_public_data):
    folder = beside_public_data("haloes")
    pairs = [pair for pair in json.loads((folder / "pairs.json").read_text()) if "box32" in pair]

    def matched_rows(name):
        snapshot = hpcrate.read_snapshot(folder / f"{name}_z0.hdf5")
        rows = analyzed(snapshot, clumps="auto", **QUICK).clumps
        positions = np.column_stack([rows[axis] for axis in "xyz"]) % snapshot.period
        tree = cKDTree(positions, boxsize=snapshot.period)
        return rows[tree.query([pair[name]["center_kpc"] for pair in pairs])[1]]

    fine, coarse = matched_rows("box64")["rate"], matched_rows("box32")
    assert np.median(coarse["rate"] / fine) > 0.75
    assert np.mean((coarse["rate_low"] < fine) & (fine < coarse["rate_high"])) >= 0.85
    assert set(coarse["status"]) == {"underresolved"}
