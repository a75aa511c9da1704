"""A trial of three against two, with ties and censoring, worked by hand."""

import math

import numpy as np
import pytest

from composize.stats.logrank import logrank_z
from composize.stats.trial import Trial
from composize.stats.winratio.inference import estimate
from composize.stats.winratio.rules import LWR, RULES
from composize.stats.winratio.sweep import count_pairs
from tests.support.examples import cohort_of

TRIAL = Trial(
    cohort_of([(5, False, [1, 4]), (5, True, [3]), (2, False, [])]),
    cohort_of([(5, True, [2]), (8, False, [2, 3, 7])]),
)


@pytest.mark.parametrize(
    ("rule", "treated"),
    [
        # A, censored at 5, beats X, who died then. Against Y both have two events by 5: A's last
        # is later and its first earlier. B and X die together, and B's one event is later. B
        # loses to Y on death. C leaves at 2 with no event, and events at exactly 2 count.
        ("lwr", [[2, 0], [1, 1], [2, 0]]),
        ("fwr", [[1, 1], [1, 1], [2, 0]]),
        ("swr", [[1, 1], [1, 1], [2, 0]]),
        ("nwr", [[1, 0], [0, 1], [2, 0]]),
    ],
)
def test_each_rule(rule, treated):
    counts = count_pairs(TRIAL, RULES[rule])
    assert counts.treated.tolist() == treated
    assert counts.by_level()[0].tolist() == [1, 1]


def test_variance_of_the_log_win_ratio():
    result = estimate(count_pairs(TRIAL, LWR))
    assert (result.win, result.loss) == pytest.approx((5 / 6, 1 / 6))
    # Influences w/win − l/loss are 1.2, −2.4, 1.2 for the treated and 1.2, −1.2 for controls.
    assert result.log_ratio_se**2 == pytest.approx(8.64 / 9 + 2.88 / 4)


def test_log_rank():
    # First events at 1 (A), 2 (X and Y) and 3 (B, alone), with 3 of 5 and 2 of 4 treated at risk.
    shortfall = (3 / 5 - 1) + (2 * 2 / 4 - 0)
    variance = 3 / 5 * 2 / 5 + 2 * 0.5 * 0.5 * 2 / 3
    assert logrank_z(*TRIAL) == pytest.approx(shortfall / math.sqrt(variance))


def test_no_events_give_no_statistic():
    quiet = cohort_of([(1, False, []), (2, False, [])])
    assert np.isnan(
        [logrank_z(quiet, quiet), estimate(count_pairs(Trial(quiet, quiet), LWR)).z]
    ).all()
