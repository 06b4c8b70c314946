import h5py
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.stats import chisquare
from support.commands import succeed

import hpcrate
from hpcrate.mocks.caustic import Caustic, caustic_profile
from hpcrate.paper.calibration.tables import expected_minimum_distance, highest_density


@pytest.mark.parametrize("offset", [-40, -3, -0.5, -1e-9, 0, 1e-9, 0.5, 3, 25])
def test_the_profile_equals_the_sum_over_streams(offset):
    x_c, width, kappa, f0 = 38.4, 0.2, 4e-4, 0.33

    def arriving(v):
        return f0 / np.sqrt(2 * np.pi) * np.exp(-0.5 * (offset + kappa * v**2 / width) ** 2)

    peak = np.sqrt(max(-offset, 0) * width / kappa)
    expected = 2 * quad(arriving, 0, peak + 200, points=[peak], epsabs=0, epsrel=1e-12)[0]
    found = caustic_profile(x_c + offset * width, x_c, width, kappa, f0)
    assert found / expected == pytest.approx(1, rel=1e-10)


def test_the_profile_far_from_the_fold():
    gaps = 10.0 ** np.array([3, 3.79, 3.81, 6, 200])
    np.testing.assert_allclose(caustic_profile(-gaps, 0, 1, 1, 1), gaps**-0.5, rtol=1e-6)
    np.testing.assert_array_equal(caustic_profile(gaps, 0, 1, 1, 1), 0)


def test_the_peak():
    peak = minimize_scalar(lambda x: -caustic_profile(x, 0, 1, 1, 1), bracket=(-2, -1, 0))
    assert (peak.x, -peak.fun) == pytest.approx((-0.7649508674, 1.0211365847), rel=1e-6)


@pytest.mark.parametrize(
    ("log_sigma", "rate"), [(-3, 6.70520e6), (-2, 4.90628e6), (-1, 3.10445e6), (-0.75, 2.64804e6)]
)
def test_both_integrals_give_the_known_rate(log_sigma, rate):
    assert Caustic(10**log_sigma).endless_rate == pytest.approx(rate, rel=2e-6)
    assert Caustic(10**log_sigma).true_rate == pytest.approx(rate, rel=1e-4)


def test_both_integrals_agree_for_other_parameters():
    caustic = Caustic(0.01, density=3, alpha=0.2, time=1.7)
    assert caustic.true_rate == pytest.approx(caustic.endless_rate, rel=1e-10)


@pytest.mark.parametrize("sigma", [0.01, 2])
def test_the_sample_follows_the_density(sigma):
    caustic, edges = Caustic(sigma), np.linspace(-0.5, 0.52, 35)
    x = caustic.draw(np.random.default_rng(0), 200_000)[:, 0]
    masses = [
        4 * quad(lambda x: caustic.sampled_density(np.array([x]))[0], *edges[i : i + 2])[0]
        for i in range(34)
    ]
    expected, counts = np.array(masses) / caustic.mass * len(x), np.histogram(x, edges)[0]
    rest = [len(x) - counts.sum()], [len(x) - expected.sum()]
    assert chisquare([*counts, *rest[0]], [*expected, *rest[1]]).pvalue > 1e-3


def test_the_command_writes_a_sample_with_its_rate(tmp_path):
    succeed("sample", "caustic", "--sigma", 0.2, "--center", 5, 0, 0, "-o", tmp_path / "s.hdf5")
    with h5py.File(tmp_path / "s.hdf5") as file:
        known = dict(file["Sample"].attrs)
    snapshot = hpcrate.read_snapshot(tmp_path / "s.hdf5")
    rate = hpcrate.estimate_rate(snapshot.positions, snapshot.masses, region=known["region"])
    assert abs(rate.value - known["true_rate"]) < 4 * rate.error


@pytest.mark.parametrize(("count", "k"), [(1, 1), (100, 10), (3000, 40)])
def test_the_minimum_distance_equals_that_of_random_draws(count, k):
    least = np.random.default_rng(0).gamma(k, size=(1000, count)).min(axis=1)
    distances = np.cbrt(least / count / (4 / 3 * np.pi))
    assert abs(expected_minimum_distance(count, k) - distances.mean()) < 4 * distances.std() / 31
    assert highest_density(count, k) > count
