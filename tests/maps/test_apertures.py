"""J within an angle: against random draws, the run's own map, and quadrature."""

import numpy as np
import pytest
from astropy_healpix import healpix_to_xyz
from support.haloes import Halo, zhao
from support.science import analyzed

import hpcrate
from hpcrate.base.space import Space
from hpcrate.maps.shells import shell_inverse_distance2
from hpcrate.maps.tally import share_within
from hpcrate.maps.view import View

CORED = Halo(20_000, shape=zhao(0, 5, 2))


def even_directions(count=400_000):
    steps = np.arange(count) + 0.5
    z, azimuth = 2 * steps / count - 1, np.pi * (1 + 5**0.5) * steps
    return np.column_stack([*(np.sqrt(1 - z * z) * [np.cos(azimuth), np.sin(azimuth)]), z])


@pytest.mark.parametrize(
    ("angle", "chord"), [(0, 0.3), (5, 0.3), (40, 0.12), (40, 0.5), (100, 1.5), (170, 0.4)]
)
def test_the_share_of_a_disc_within_a_cone(angle, chord):
    view, directions = View(Space.define(None, None), 1.0), even_directions()
    middle = np.array([np.sin(np.radians(angle)), 0, np.cos(np.radians(angle))])
    weights = np.maximum(1 - np.square(directions - middle).sum(axis=1) / chord**2, 0) ** 2
    for degrees in np.clip(angle + np.degrees(chord) * np.array([-0.6, 0.1, 0.5]), 4, 179):
        expected = weights[directions[:, 2] > np.cos(np.radians(degrees))].sum() / weights.sum()
        offset = (middle - [0, 0, 1])[None]
        assert share_within(view, offset, np.array([chord]), degrees) == pytest.approx(
            expected, abs=4e-3
        )


@pytest.mark.parametrize("radius", [0.1, 0.7, 3.0])
@pytest.mark.parametrize("degrees", [20, 120, 180])
def test_a_thin_sphere_within_a_cone(radius, degrees):
    points = radius * even_directions() + [0, 0, 1]
    squares = np.square(points).sum(axis=1)
    expected = np.mean((points[:, 2] >= np.cos(np.radians(degrees)) * np.sqrt(squares)) / squares)
    assert shell_inverse_distance2(np.array(radius), np.array(1.0), degrees) == pytest.approx(
        expected, rel=1e-3
    )


def test_from_inside_the_profile_and_the_apertures_agree_with_the_map():
    snapshot = hpcrate.Snapshot(Halo(5000).draw(np.random.default_rng(0)), 2e8)
    result = analyzed(
        snapshot, observer=[8, 0, 0], nside=256, aperture="0.5deg,60deg", as_simulated=True
    )
    image = result.maps["J_PARTICLES"]
    toward_center = healpix_to_xyz(np.arange(len(image)), 256, order="ring")[0]
    for aperture in result.summary["apertures"]:
        inside = toward_center > np.cos(np.radians(aperture["angle"]))
        solid_angle = (1 - np.cos(np.radians(aperture["angle"]))) / 2 * len(image)
        assert aperture["j_factor"] == pytest.approx(image[inside].mean() * solid_angle, rel=0.01)
        (row,) = result.profile[result.profile["theta_deg"] == aperture["angle"]]
        assert row["J_total"] == pytest.approx(aperture["j_factor"], rel=0.01)
    assert [own["resolved"] for own in result.summary["apertures"]] == [False, True]


def test_the_error_is_the_scatter():
    rows = []
    for seed in range(24):
        points = Halo(3000, shape=CORED.shape).draw(np.random.default_rng(seed))
        options = {"distance": 800, "aperture": 0.7, "no_maps": True, "no_check": True}
        summary = analyzed(hpcrate.Snapshot(points, 5e6), as_simulated=True, **options).summary
        rows.append([summary["apertures"][0][key] for key in ("j_factor", "j_factor_error")])
    values, errors = np.transpose(rows)
    assert values.std(ddof=1) / errors.mean() == pytest.approx(1, abs=3 / np.sqrt(2 * 23))
    truth = Halo(3000, shape=CORED.shape).j_factor(800, 0.7)
    assert values.mean() == pytest.approx(truth, rel=0.07)  # smoothing takes 3%, and noise 1%


def test_a_smooth_halo_counts_in_the_aperture():
    far = hpcrate.Snapshot(np.random.default_rng(0).random((50, 3)) + np.array([900, 0, 0]), 1.0)
    halo = Halo(200_000, edge=1e4)
    density = float(halo.density(np.array(20.0)) * 4)
    options = {"halo_density": density, "halo_radius": 20, "distance": 785, "no_maps": True}
    (aperture,) = analyzed(far, aperture=0.37, **options).summary["apertures"]
    assert aperture["j_factor"] == pytest.approx(halo.j_factor(785, 0.37), rel=3e-3)
