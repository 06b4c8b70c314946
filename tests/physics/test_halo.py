import numpy as np
import pytest
from scipy.integrate import quad, tplquad
from scipy.special import beta, gamma

from hpcrate.base.space import Box
from hpcrate.physics.halo import Halo, integrate_box, integrate_sphere


def test_rate_of_a_cusp_equals_the_closed_form():
    rate, _ = integrate_sphere(Halo(6.17e7, 7.63), 1e6, None)
    assert rate == pytest.approx(4 * np.pi / 3 * 6.17e7**2 * 7.63**3, rel=1e-7)


@pytest.mark.parametrize("distance", [8.0, 785.0])
def test_j_factor_equals_an_integral_over_shells(distance):
    def shell(r):  # the mean of 1/d² over a shell is a logarithm
        x = (r + 0.1) / 7.63
        mean = np.log((distance + r) / abs(distance - r)) / (2 * r * distance)
        return 4 * np.pi * r**2 * mean / (x * (1 + x) ** 2) ** 2

    edges = [0, 0.1, 1, distance, 2 * distance, np.inf]
    expected = sum(quad(shell, *edges[i : i + 2], epsrel=1e-10, epsabs=0)[0] for i in range(5))
    halo, everywhere = Halo(1, 7.63, 0.1), Box(np.full(3, -1e6), np.full(3, 1e6))
    assert integrate_sphere(halo, 1e6, distance)[1] == pytest.approx(expected, rel=1e-7)
    observer = distance * np.array([0.6, 0, 0.8])
    assert integrate_box(halo, everywhere, observer)[1] == pytest.approx(expected, rel=1e-7)


def test_a_box_equals_scipy():
    def density2(z, y, x):
        r = np.sqrt(x * x + y * y + z * z) / 2
        return (r * (1 + r) ** 2) ** -2

    box = Box(np.array([0.5, -1, -2]), np.array([3.0, 2, 1]))
    rate, _ = integrate_box(Halo(1, 2), box, None)
    assert rate == pytest.approx(tplquad(density2, 0.5, 3, -1, 2, -2, 1)[0], rel=1e-7)


@pytest.mark.parametrize(
    ("profile", "slope", "integral"),
    [
        ("gnfw", 0.5, beta(2, 3)),
        ("gnfw", 1.25, beta(0.5, 3)),
        ("einasto", 0.17, np.exp(4 / 0.17) * (0.17 / 4) ** (3 / 0.17) * gamma(3 / 0.17) / 0.17),
        ("burkert", None, quad(lambda x: (x / (1 + x) / (1 + x * x)) ** 2, 0, np.inf)[0]),
    ],
)
def test_other_profiles_equal_their_closed_forms(profile, slope, integral):
    halo = Halo(3, 2, 0, profile, slope)
    assert integrate_sphere(halo, halo.reach, None)[0] == pytest.approx(
        4 * np.pi * 72 * integral, 1e-5
    )
