"""Nine patients at a horizon of 6, with every kind of tie.

Treated. At time 2, two recurrences come first, then a death among 5, and then a censoring.

    time         1     2     3     4      5      6
    at risk      5     5     3     3      2      2
    recurrences  1     2     1            1      1
    deaths             1           1
    S before     1     1     4/5   4/5    8/15   8/15

Controls. Nobody is censored before the horizon, so each estimate is a plain mean. The patient who
dies at 6 is dead at the horizon, and the one who is censored then is seen alive.
"""

import math

import pytest

from composize.stats.estimators.horizon import (
    HorizonWinRatio,
    MeanCountRatio,
    TimeAliveRatio,
    WhileAliveRatio,
)
from composize.stats.estimators.small_sample import small_sample_factor
from composize.stats.trial import Trial
from composize.stats.trial_record import TrialRecord
from tests.support.examples import cohort_of

TREATED = [(2, True, [1, 2]), (2, False, [2]), (4, True, []), (6, False, [3, 6]), (8, True, [5, 7])]
CONTROL = [(2, True, []), (6, True, [1, 4]), (6, False, [2, 3, 5]), (7, False, [4, 6])]
RECORD = TrialRecord(Trial(cohort_of(TREATED), cohort_of(CONTROL)))

TREATED_COUNT = 1 / 5 + 2 / 5 + (4 / 5) / 3 + 2 * (8 / 15) / 2
TREATED_TIME = 2 + 2 * 4 / 5 + 2 * 8 / 15


@pytest.mark.parametrize(
    ("estimator", "treated", "control"),
    [
        (MeanCountRatio(6), TREATED_COUNT, 7 / 4),
        (MeanCountRatio(6, counts_deaths=True), TREATED_COUNT + 7 / 15, 9 / 4),
        (TimeAliveRatio(6), TREATED_TIME, 5),
        (WhileAliveRatio(6), TREATED_COUNT / TREATED_TIME, 7 / 20),
        (WhileAliveRatio(6, counts_deaths=True), (TREATED_COUNT + 7 / 15) / TREATED_TIME, 9 / 20),
    ],
)
def test_each_arms_figure_and_their_ratio(estimator, treated, control):
    assert [arm.value for arm in estimator.arm_means(RECORD)] == pytest.approx([treated, control])
    assert estimator.estimate(RECORD).ratio == pytest.approx(treated / control)


def test_without_censoring_an_influence_is_a_deviation_from_the_mean():
    _, counts = MeanCountRatio(6).arm_means(RECORD)
    assert counts.influences == pytest.approx([(each - 7 / 4) / 4 for each in (0, 2, 3, 2)])
    _, rates = WhileAliveRatio(6).arm_means(RECORD)
    excesses = [count - 7 / 20 * time for count, time in ((0, 2), (2, 6), (3, 6), (2, 6))]
    assert rates.influences == pytest.approx([excess / 20 for excess in excesses])


def test_the_time_alive_has_greenwoods_variance():
    treated, _ = TimeAliveRatio(6).arm_means(RECORD)
    areas_after_deaths = (2 * 4 / 5 + 2 * 8 / 15, 2 * 8 / 15)
    variance = areas_after_deaths[0] ** 2 / (5 * 4) + areas_after_deaths[1] ** 2 / (3 * 2)
    assert treated.se == pytest.approx(math.sqrt(variance))


def test_the_win_ratio():
    """The two deaths at time 2 tie. The treated win three of the four pairs of survivors."""
    wins_on_death = 1 / 4 * 4 / 5 + 1 / 4 * 8 / 15
    losses_on_death = 1 / 5 * 3 / 4 + 4 / 15 * 3 / 4
    both_alive = 8 / 15 * 1 / 2
    pairs = HorizonWinRatio(6).pairs(RECORD)
    assert pairs.win == pytest.approx(wins_on_death + both_alive * 3 / 4)
    assert pairs.loss == pytest.approx(losses_on_death)
    assert HorizonWinRatio(6).estimate(RECORD).ratio == pytest.approx(32 / 21)


def test_the_small_sample_factor():
    """The squared influences are as 49, 1, 25 and 1, so m is 76²/3,028."""
    _, counts = MeanCountRatio(6).arm_means(RECORD)
    patients = 76**2 / 3028
    assert small_sample_factor(counts.influences) == pytest.approx(patients / (patients - 1))


@pytest.mark.parametrize("kind", [MeanCountRatio, WhileAliveRatio, HorizonWinRatio])
def test_a_horizon_past_an_arms_last_censoring_has_no_estimate(kind):
    assert math.isfinite(kind(7).estimate(RECORD).log_ratio)
    assert math.isnan(kind(7.5).estimate(RECORD).log_ratio)


def test_a_curve_that_has_fallen_to_zero_is_known_at_any_horizon():
    treated, control = MeanCountRatio(100).arm_means(RECORD)
    assert treated.value == pytest.approx(TREATED_COUNT + 8 / 15)
    assert math.isnan(control.value)
