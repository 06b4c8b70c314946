"""Values add up as the Gaussian variables that they stand for."""

import numpy as np
import pytest

from hpcrate.estimators.value import RANGE_SIGMAS, Value


def test_a_sum_has_the_error_of_correlated_draws():
    common, first, second = np.random.default_rng(0).normal(size=(3, 200_000))
    total = Value(10, 5, shared=3) + Value(20, 13, shared=12)
    assert total.error == pytest.approx(np.std(15 * common + 4 * first + 5 * second), rel=0.01)
    assert (total.value, total.range) == (30, None)


def test_an_error_stands_in_for_a_missing_range():
    total = Value(10, 1, low=7, high=17.5) + Value(20, 4 / RANGE_SIGMAS)
    assert total.range == pytest.approx([30 - 5, 30 + 8.5])


def test_an_infinite_variance_leaves_no_error_and_keeps_the_other_range():
    total = Value(10, 1, low=7, high=17) + Value(20, None)
    assert (total.error, total.range) == (None, [27, 37])


def test_scaling_the_error_leaves_the_rest_of_the_range():
    value = Value(100, 4 / RANGE_SIGMAS, low=95, high=108.5)
    assert value.with_error_scaled(0).range == pytest.approx([97, 107.5])
