"""Means with control variates, against a regression for each batch left out."""

import numpy as np
import pytest

from composize.stats.monte_carlo import jackknife, jackknife_means


@pytest.fixture
def batches():
    rng = np.random.default_rng(1)
    controls = rng.normal(size=(32, 3)) * [1, 1e-6, 1e4]
    values = 5 + (controls / controls.std(axis=0)) @ rng.normal(size=(3, 2))
    return np.c_[values + 0.1 * rng.normal(size=(32, 2)), controls]


def test_each_mean_is_the_intercept_of_its_own_regression(batches):
    def intercept(rows):
        return np.linalg.lstsq(np.c_[np.ones(len(rows)), rows[:, 2:]], rows[:, :2])[0][0]

    expected = [intercept(batches), *(intercept(np.delete(batches, k, 0)) for k in range(32))]
    assert jackknife_means(batches, 3) == pytest.approx(np.array(expected), rel=1e-9)


def test_without_controls_the_error_of_a_mean_is_the_usual_one(batches):
    found = jackknife(jackknife_means(batches), lambda means: means[:, 0])
    assert found == pytest.approx((batches[:, 0].mean(), batches[:, 0].std(ddof=1) / 32**0.5))


@pytest.mark.parametrize("useless", [0.0, np.nan, -1 + 1e-3 * np.sin(np.arange(32))], ids=range(3))
def test_a_control_that_is_empty_or_far_from_its_mean_is_left_out(batches, useless):
    with_it = jackknife_means(np.c_[batches, useless * np.ones(32)], 4)
    assert with_it == pytest.approx(jackknife_means(batches, 3))


def test_so_is_one_whose_difference_from_another_is(batches):
    twin = batches[:, 2] - 1e-3 + 1e-6 * np.sin(np.arange(32))
    assert jackknife_means(np.c_[batches, twin], 4) == pytest.approx(jackknife_means(batches, 3))


def test_few_batches_take_only_the_first_controls(batches):
    assert jackknife_means(batches[:8], 3) == pytest.approx(jackknife_means(batches[:8, :4], 2))
