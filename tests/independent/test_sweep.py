"""The sweep against a plain loop over all pairs, patient by patient."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from composize.stats.simulate import Simulator
from composize.stats.trial import Arms, Trial, trial_runs
from composize.stats.winratio.rules import RULES, compare_pairs
from composize.stats.winratio.sweep import count_pairs, count_run
from tests.support.examples import SCENARIO, cohort_of, patients_of
from tests.support.plain_loops import compare_histories, scores

TIMES = st.integers(0, 6).map(float) | st.floats(0, 6)
PATIENT = st.tuples(TIMES, st.booleans(), st.lists(TIMES, max_size=5)).map(
    lambda p: (p[0], p[1], sorted(t for t in p[2] if t <= p[0]))
)
ARM = st.lists(PATIENT, min_size=1, max_size=30)


def assert_equal_to_loop(treated, control, rule):
    outcomes = [[compare_histories(a, b, rule) for b in control] for a in treated]
    trial = Trial(cohort_of(treated), cohort_of(control))
    counts = count_pairs(trial, RULES[rule])
    for found, expected in zip(counts[:2], scores(outcomes), strict=True):
        np.testing.assert_array_equal(found, expected)
    on_death = [
        [compare_histories((*a[:2], []), (*b[:2], []), rule) for b in control] for a in treated
    ]
    np.testing.assert_array_equal(counts.by_level()[0], scores(on_death)[0].sum(axis=0))
    i, j = np.divmod(np.arange(counts.pairs), len(control))
    one_by_one = compare_pairs(trial.treated, i, trial.control, j, RULES[rule])
    np.testing.assert_array_equal(one_by_one, np.ravel(outcomes))


@settings(max_examples=300)
@given(ARM, ARM)
def test_small_trials_with_tied_times(treated, control):
    for rule in RULES:
        assert_equal_to_loop(treated, control, rule)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    "retime",
    [float, round, lambda t: 2.0 ** (10 * t - 500)],
    ids=["continuous", "whole months", "spread over 140 orders of magnitude"],
)
def test_trials_large_enough_for_deep_trees_and_crowded_cells(rule, retime):
    treated, control = (
        [(retime(end), died, [retime(t) for t in times]) for end, died, times in patients_of(arm)]
        for arm in Simulator(SCENARIO).trial(Arms(1100, 50), 1)
    )
    assert_equal_to_loop(treated, control, rule)


def test_a_run_of_trials_equals_each_trial_alone():
    (run,) = trial_runs(Simulator(SCENARIO), Arms(30, 17), 1, 9)
    for together, trial in zip(count_run(run, RULES["lwr"]), run.each(), strict=True):
        assert (trial.treated.size, trial.control.size) == (30, 17)
        np.testing.assert_equal(tuple(together), tuple(count_pairs(trial, RULES["lwr"])))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("places", [2, 12])
def test_sampled_patients_of_a_trial_too_large_for_the_cache(rule, places):
    size = 120_000
    arms = [
        arm._replace(end=arm.end.round(places), times=arm.times.round(places))
        for arm in Simulator(SCENARIO).trial(Arms(size, size), 1)
    ]
    counts, everyone = count_pairs(Trial(*arms), RULES[rule]), np.arange(size)
    for ours, theirs, score in ((*arms, counts.treated), (*arms[::-1], counts.control)):
        for i in range(0, size, 9973):
            outcomes = compare_pairs(ours, np.full(size, i), theirs, everyone, RULES[rule])
            assert score[i].tolist() == [(outcomes > 0).sum(), (outcomes < 0).sum()]
