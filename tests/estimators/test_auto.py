"""The default estimator: what it chooses, and how near the truth that is."""

import json

import numpy as np
import pytest
from scipy.spatial import cKDTree
from support.commands import summary_of
from support.files import write_snapshot
from support.points import lattice, plummer, uniform

from hpcrate import HpcrateWarning, estimate_rate, read_snapshot
from hpcrate.base.arrays import scrambled
from hpcrate.base.reporting import Reporter
from hpcrate.base.space import Space
from hpcrate.estimators import auto, method
from hpcrate.estimators.auto import FULL_DRAW, Draw
from hpcrate.estimators.density_field import DensityField
from hpcrate.estimators.hollow import Blend, evenness_at
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.world import World
from hpcrate.recipe import pipeline

TOTALS = ("--no-maps", "--as-simulated")


def shell(count, width):
    """Points on the unit sphere, and their rate for a total mass of 1."""
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return directions * rng.normal(1, width, (count, 1)), 1 / (8 * np.pi**1.5 * width)


def jittered(side, spacings):
    return (lattice(side) + np.random.default_rng(0).normal(0, spacings / side, (side**3, 3))) % 1


def field_of(points, masses, period=None):
    particles = ParticleSet.distribute(World(), points, masses, period)
    return DensityField.take(particles, Space.define(period, None), 10, Reporter())


@pytest.mark.parametrize("spread", [0, 1])
def test_the_blend_equals_its_definition(simd, spread):
    points = jittered(10, 0.3)
    field = field_of(points, 1 + spread * points[:, 0], np.ones(3))
    points, masses = field.particles.positions, field.particles.masses
    distances, near = (x[:, 1:] for x in cKDTree(points, boxsize=1).query(points, 65))
    volumes, q2 = 4 / 3 * np.pi * distances**3, (distances / distances[:, -1:]) ** 2
    weights = 5005 / 128 * q2 * (1 - q2) ** 4 / volumes[:, -1:]
    scatter = np.log(9 / volumes[:, 9] / weights.sum(axis=1))[near[:, :-1]].var(axis=1) / 0.054
    evenness = np.clip((0.5 - scatter) / 0.15, 0, 1)

    blend, some = Blend.of(field, Reporter()), np.arange(0, 1000, 97)
    assert 0.1 < evenness.mean() < 0.9
    assert blend.density == pytest.approx((weights * masses[near]).sum(axis=1), rel=1e-10)
    assert blend.evenness == pytest.approx(evenness, abs=1e-6)
    assert evenness_at(field.particles, some) == pytest.approx(evenness[some], abs=1e-9)


def test_the_draw_follows_the_emission():
    field = field_of(plummer(20_000), np.ones(20_000))
    chances = FULL_DRAW * field.density / field.rate
    expected = np.flatnonzero(scrambled(field.particles.tree.points) < chances)
    assert np.array_equal(Draw.take(field).rows, expected)


@pytest.mark.parametrize(("points", "period"), [(plummer(20_000), None), (uniform(5000), 1)])
def test_smooth_random_points_get_particle_to_the_last_bit(points, period):
    named = estimate_rate(points, estimator="particle", period=period)
    assert estimate_rate(points, period=period) == named


@pytest.mark.parametrize("glances", [False, True])
def test_shells_and_lattices_are_right(monkeypatch, glances):
    if glances:
        monkeypatch.setattr(auto, "FEWEST_TO_GLANCE", 0)
        monkeypatch.setattr(auto, "_PARTICLES_A_GLANCE", 100)
    for width in (0.03, 0.003):
        points, truth = shell(10_000, width)
        assert estimate_rate(points, 1e-4).value == pytest.approx(truth, rel=0.05)
    for points in (lattice(12), jittered(12, 0.15)):
        rate = estimate_rate(points, 12.0**-3, period=1)
        assert abs(rate.value - 1) < rate.error < 0.04


def test_a_glance_finds_duplicates(monkeypatch):
    for module in (auto, method):
        monkeypatch.setattr(module, "FEWEST_TO_GLANCE", 0)
    monkeypatch.setattr(auto, "_PARTICLES_A_GLANCE", 100)
    with pytest.warns(HpcrateWarning, match="200 of the 5,100 particles are coincident"):
        estimate_rate(np.vstack([uniform(5000), uniform(5000)[:100]]), period=1)


@pytest.mark.parametrize("shape", [(6, 6, 6), (16, 16, 16), (30, 30, 2), (30, 30, 4)])
def test_the_planes_of_an_open_lattice_are_no_sheets(shape):
    points = np.indices(shape).reshape(3, -1).T.astype(float)
    assert 0.6 < estimate_rate(points).value / len(points) < 1


def test_an_evenly_sampled_shell_is_not_blurred():
    places = np.arange(10_000) + 0.5
    z, angles = 1 - places / 5000, places * np.pi * (3 - 5**0.5)
    points = np.column_stack([*(np.sqrt(1 - z * z) * [np.cos(angles), np.sin(angles)]), z])
    points *= np.random.default_rng(0).normal(1, 0.003, (10_000, 1))
    truth = 1 / (8 * np.pi**1.5 * 0.003)
    assert estimate_rate(points, 1e-4).value == pytest.approx(truth, rel=0.1)


def test_regular_samples(beside_public_data):
    folder = beside_public_data("dynamics/regular")
    for entry in json.loads((folder / "truth.json").read_text()):
        if entry["file"] != "hernquist_lattice.hdf5":  # whose cusp no estimator resolves
            snapshot = read_snapshot(folder / entry["file"])
            rate = estimate_rate(snapshot.positions, snapshot.masses, period=snapshot.period)
            assert rate.value == pytest.approx(entry["true_rate"], rel=0.05), entry["file"]


def test_a_run_chooses_the_same_without_the_check_and_on_any_ranks(tmp_path, capsys):
    points = np.vstack([jittered(24, 0.05), 0.5 + 0.2 * shell(2000, 0.01)[0]])
    snapshot, output = write_snapshot(tmp_path / "s", points, BoxSize=1.0), tmp_path / "out"
    first = summary_of(snapshot, *TOTALS, output=output)
    assert "sheet, for thin structure; a hollow kernel" in capsys.readouterr().out
    assert (first["estimator"]["name"], first["estimator"]["auto"]) == ("sheet", True)
    assert 0 < first["estimator"]["even_share"] < 1
    other = summary_of(snapshot, *TOTALS, "--no-check", output=output, ranks=2)
    assert other["estimator"]["even_share"] == pytest.approx(first["estimator"]["even_share"])
    for key in ("particles", "particles_error"):
        assert other["rate"][key] == pytest.approx(first["rate"][key], rel=1e-9)


def test_without_room_for_sheet_the_answer_is_a_lower_bound(tmp_path, monkeypatch):
    snapshot, output = write_snapshot(tmp_path / "s", shell(3000, 0.01)[0]), tmp_path / "out"
    named = summary_of(snapshot, *TOTALS, "--estimator", "particle", output=output)
    monkeypatch.setattr(pipeline, "sheet_fits", lambda *_: False)
    found = summary_of(snapshot, *TOTALS, "--no-check", output=output)
    assert found["estimator"]["name"] == "particle"
    assert found["rate"] == named["rate"]
    assert found["answer"]["is_lower_bound"]
