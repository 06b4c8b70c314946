"""The error of the local density, and what it does to a rescaled J."""

import numpy as np
import pytest
from support.haloes import Halo
from support.science import analyzed

import hpcrate
from hpcrate.haloes.measure.spheres import MassSampler
from hpcrate.haloes.solar_circle import CIRCLE_PLACES, SolarDensity
from hpcrate.parallel.particles import ParticleSet
from hpcrate.parallel.world import World
from hpcrate.sky.sun import solar_circle

AXIS = np.array([0.0, 0, 1])


@pytest.mark.parametrize("positions", [1, 3, 24])
def test_the_error_of_the_mean_counts_each_particle_once(positions):
    """In uniform matter, the variance is the sum of the squares of the particles' weights."""
    points = np.random.default_rng(0).uniform(-13, 13, (40_000, 3))
    sampler = MassSampler.of(ParticleSet.distribute(World(), points, np.ones(len(points)), None))
    places, circle = (solar_circle(AXIS, 8, count) for count in (positions, CIRCLE_PLACES))
    local = SolarDensity.measure(sampler, places, circle, AXIS, 8)

    is_within = np.linalg.norm(points[:, None] - places, axis=2) < local.radii
    weights = is_within @ local.radii**-3.0
    assert local.flattening == 1
    assert local.error_of_mean == pytest.approx(np.linalg.norm(weights) / weights.sum(), rel=0.03)


def test_rescaling_widens_the_range_of_j_and_not_of_the_rate():
    halo = Halo(30_000, 1e12 / 30_000)
    snapshot = hpcrate.Snapshot(halo.draw(np.random.default_rng(0), 0.3), halo.particle_mass)
    options = {
        "sun": 8.2,
        "disk_axis": (0, 0, 1),
        "aperture": 60,
        "no_maps": True,
        "no_check": True,
    }
    plain = analyzed(snapshot, **options).summary
    rescaled = analyzed(snapshot, local_density=0.4, **options).summary

    def margin(answer):
        return answer["range"][1] / answer["value"] - 1

    (sun,) = plain["sun"]["positions"]
    added = np.expm1(1.645 * 2 * sun["local_density_error"] / sun["local_density"])
    before, after = plain["answer"], rescaled["answer"]
    assert after["rate"] == before["rate"]
    for old, new in (
        (before["j_factor"], after["j_factor"]),
        (*before["apertures"], *after["apertures"]),
    ):
        assert margin(new) == pytest.approx(np.hypot(margin(old), added), rel=1e-3)


def test_the_error_of_the_mean_j_is_its_scatter_among_mocks():
    """One position's own error is far greater, since a few near particles give much of its J."""
    options = {"sun": 8.2, "sun_positions": 8, "disk_axis": (0, 0, 1), "center": (0, 0, 0)}
    means, errors, first_errors = [], [], []
    for seed in range(30):
        points = np.random.default_rng(seed).normal(0, 8, (1500, 3))
        summary = analyzed(
            hpcrate.Snapshot(points, 1e7), no_maps=True, no_check=True, aperture=100, **options
        ).summary
        means.append(summary["answer"]["j_factor"]["value"])
        errors.append(summary["answer"]["j_factor"]["error"])
        first_errors.append(summary["j_factor"]["measured_error"])
    # The scatter of 30 values is itself uncertain by 13%.
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(np.std(means, ddof=1), rel=0.4)
    assert np.mean(first_errors) > 1.5 * np.mean(errors)
