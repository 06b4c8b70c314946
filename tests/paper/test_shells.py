import json

import numpy as np
import pytest
from support.commands import error_of, succeed
from support.files import write_hdf5, write_snapshot
from support.points import plummer

from hpcrate.base.units import G
from hpcrate.paper.shells.analysis import find_shells
from hpcrate.paper.shells.fold import Debris
from hpcrate.paper.shells.profile import solid_angle, wand_width

REACH = 200  # of a synthetic shell's velocities, either way


def shell(count, radius, width, kappa, seed, tilts=(0, 0)):
    """Positions and velocities, on a patch that crosses φ = π."""
    rng = np.random.default_rng(seed)
    phi, theta = rng.uniform(-0.6, 0.6, (2, count))
    v = rng.uniform(-REACH, REACH, count)
    r = radius + tilts[0] * phi + tilts[1] * theta - kappa * v**2 + rng.normal(0, width, count)
    phi, theta = phi + 3, theta + 1.2
    out = np.column_stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    return r[:, None] * out, (v[:, None] + 40) * out


def halo(count, seed=0):
    return 20 * plummer(count, seed), np.random.default_rng(seed).normal(0, 120, (count, 3))


def fit(*parts):
    positions, velocities = map(np.vstack, zip(*parts, strict=True))
    return find_shells(Debris.of(positions, velocities, np.ones(len(positions))), None)


def write(path, positions, velocities):
    datasets = {
        "Coordinates": positions,
        "Velocities": velocities,
        "Masses": np.ones(len(positions)),
    }
    return write_hdf5(path, {1: datasets})


def test_two_tilted_shells_are_recovered_from_a_halo():
    truths = [(30_000, 40, 0.2, 4e-4), (10_000, 25, 0.1, 2e-4)]
    parts = [shell(*truth, seed, tilts=(0.5, -1)) for seed, truth in enumerate(truths)]
    shells, _ = fit(*parts, halo(20_000))
    for found, (count, radius, width, kappa) in zip(shells, truths, strict=True):
        parabola, profile = found.fold.parabola, found.profile
        assert parabola.radius == pytest.approx(radius, abs=width / 4)
        assert parabola.velocity == pytest.approx(40, abs=1)
        assert abs(parabola.kappa - kappa) < 4 * found.fold.kappa_error
        slopes = found.fold.phi.coefficients[1], found.fold.theta.coefficients[1]
        assert slopes == pytest.approx((0.5, -1), abs=0.04)
        f0 = count / (2 * REACH * width * radius**2)
        assert np.all(np.abs(profile.best - [0, width, f0]) < 4 * profile.errors)


def test_the_intervals_hold_the_truth():
    truth, hits = [0.2, 5000 / (2 * REACH * 0.2 * 40**2)], []
    for seed in range(60):
        (found,), _ = fit(shell(5000, 40, 0.2, 4e-4, seed))
        hits.append(np.abs(found.profile.best[1:] - truth) < 1.96 * found.profile.errors[1:])
    assert np.all(np.mean(hits, axis=0) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 60))


def test_wands_rule_gives_the_best_width_for_a_gaussian():
    values = np.random.default_rng(0).normal(0, 2, 100_000)
    assert wand_width(values) == pytest.approx(2 * (24 * np.sqrt(np.pi) / 1e5) ** (1 / 3), rel=0.03)


def test_the_solid_angle_of_the_whole_sky():
    directions = plummer(20_000)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    assert solid_angle(directions) == pytest.approx(4 * np.pi, rel=4 / np.sqrt(20_000))


@pytest.mark.parametrize(("count", "width", "resolved"), [(200_000, 0.4, True), (5000, 0.1, False)])
@pytest.mark.draws
def test_the_command_checks_gravity_and_resolution(in_tmp, count, width, resolved):
    positions, velocities = shell(count, 40, width, 4e-4, 0)
    path = write("s.hdf5", positions + 100, velocities - [5, 6, 7])
    (in_tmp / "host.toml").write_text(f"bulge-mass = {40**2 / (8e-4 * G)}\nbulge-radius = 1e-6")
    succeed("shells", path, "--center", *[100] * 3, "--velocity", -5, -6, -7, "--host", "host.toml")
    (found,) = json.loads((in_tmp / "output/s-shells/shells.json").read_text())["shells"]
    assert found["kappa"]["check"] == pytest.approx(4e-4, rel=0.02)
    assert found["width"]["check"] == pytest.approx(width, rel=0.15)
    assert found["f0"]["check"] == pytest.approx(found["f0"]["value"], rel=0.15)
    assert found["resolution"]["resolved"] is resolved


def test_no_shell_is_made_up(in_tmp, capsys):
    positions, velocities = halo(30_000)
    ring = shell(5000, 30, 0.2, 0, 1)[0]  # a peak in radius, with no fold
    for name, own in {"halo": positions, "ring": np.vstack([ring, positions[5000:]])}.items():
        assert "no shell was found" in error_of(capsys, "shells", write(name, own, velocities))
    assert "no shell was found" in error_of(capsys, "shells", write("cold", ring, 0 * ring))
    assert "velocities" in error_of(capsys, "shells", write_snapshot("still", positions))
    assert not (in_tmp / "output").exists()
