"""The win statistics of a real trial hold their level, however small its arms or strata."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from composize.kinds.hierarchy_design.presets import MR_CLEAN
from composize.stats.simulate import Simulator
from composize.stats.trial import Arms, pooled
from composize.stats.winratio.inference import PairCounts
from composize.stats.winratio.intervals import Stratum, finkelstein_schoenfeld_z, infer
from composize.stats.winratio.rules import LWR, compare_pairs
from tests.support.examples import SCENARIO, codes, events_file, patients_of, run
from tests.support.plain_loops import compare_histories, scores

TRIALS, HIGHEST = 1500, 0.065
EVERY_PAIR = np.indices((240, 240)).reshape(2, -1)


def uneven_centres(rng):
    return rng.choice(40, 240, p=rng.dirichlet(np.ones(40)))


def blocks_of(size):
    return lambda rng: np.tile(np.arange(120) // size, 2)


@pytest.mark.parametrize("layout", [uneven_centres, blocks_of(2), blocks_of(1)], ids=[40, 2, 1])
@pytest.mark.long
def test_stratified_tests_hold_their_level(layout):
    no_effect = replace(SCENARIO, hr_recurrent=1.0, hr_death=1.0)
    rng, simulator, rejected = np.random.default_rng(1), Simulator(no_effect), []
    for k in range(TRIALS):
        cohort, strata = pooled(simulator.trial(Arms(120, 120), k)), layout(rng)
        members = [np.flatnonzero(strata == s) for s in np.unique(strata)]
        groups = [(m[m < 120], m[m >= 120]) for m in members]
        outcome = compare_pairs(cohort, EVERY_PAIR[0], cohort, EVERY_PAIR[1], LWR).reshape(240, -1)
        compared = [stratum(outcome, *group) for group in groups if all(map(len, group))]
        found = infer(compared)
        z = (found.log_ratio.z, found.difference.z, finkelstein_schoenfeld_z(compared))
        rejected.append(np.abs(z) > 1.96)
    assert all(0.025 < share <= HIGHEST for share in np.mean(rejected, axis=0))


def stratum(outcome, ours, theirs):
    between = PairCounts(*(s.astype(np.int32) for s in scores(outcome[ours][:, theirs])))
    both = np.r_[ours, theirs]
    return Stratum(between, float((outcome[both][:, both].sum(axis=1) ** 2).sum()))


def counts(treated, control):
    """Each is (with the event, without)."""
    inputs = {"treated_counts": treated[::-1], "control_counts": control[::-1], "better": "lower"}
    return run("hierarchy-analyses", inputs)


@pytest.mark.parametrize(
    ("sizes", "risks"),
    [((60, 20), (0.1, 0.1)), ((60, 20), (0.1, 0.3)), ((60, 20), (0.5, 0.5)), ((3, 3), (0.4, 0.4))],
)
def test_the_intervals_of_a_binary_outcome_rarely_miss(sizes, risks):
    """Summed over every table, so there is no Monte Carlo error."""
    odds = [risk / (1 - risk) for risk in risks]
    truth, missed = (risks[1] - risks[0], np.log(odds[1] / odds[0])), np.zeros(2)
    for events in itertools.product(*(range(size + 1) for size in sizes)):
        good = np.r_[np.arange(sizes[0]) >= events[0], np.arange(sizes[1]) >= events[1]] * 1
        arms = np.split(np.arange(sum(sizes)), [sizes[0]])
        found = infer([stratum(good[:, None] - good, *arms)])
        if found.difference:
            intervals = (found.difference.ends, found.log_ratio.ends)
            misses = [not low <= t <= high for t, (low, high) in zip(truth, intervals, strict=True)]
            missed += stats.binom.pmf(events, sizes, risks).prod() * np.array(misses)
    assert missed.min() > 0
    assert missed.max() <= HIGHEST


def test_none_of_three_against_two_of_three():
    result = counts([0, 3], [2, 1])
    # The lead is 6, and its variance over the 20 allocations is 14.4.
    assert result["finkelstein_schoenfeld"]["z"] == pytest.approx(6 / 14.4**0.5)
    assert min(result["p"], result["win_difference_p"]) > 0.1
    assert result["win_difference_ci"][0] < 0
    assert "small_sample" in codes(result)


@pytest.mark.parametrize("size", [30, 5000])
def test_near_separation_p_is_small_and_not_zero(size):
    result = counts([1, size], [size, 1])
    assert all(0 < p < 1e-10 for p in (result["p"], result["win_difference_p"]))
    assert result["win_difference_ci"][0] < result["win_difference"] < 1


def test_matched_pairs_get_the_sign_test():
    header, *rows = events_file(Simulator(SCENARIO).trial(Arms(50, 50), 1)).splitlines()
    paired = [f"{row},{row.partition(',')[0].partition('-')[2]}" for row in rows]
    options = {"models": "win_ratio", "strata": "pair"}
    summary = run("analyses", options, "\n".join([f"{header},pair", *paired]))["win_ratio"]["lwr"]
    wins, losses = summary["wins"], summary["losses"]
    assert summary["p"] == pytest.approx(stats.chisquare([wins, losses]).pvalue)
    assert summary["se"] == pytest.approx((1 / wins + 1 / losses) ** 0.5)
    ends = stats.binomtest(wins, wins + losses).proportion_ci(method="wilson")
    assert summary["ci"] == pytest.approx([end / (1 - end) for end in ends])


def test_finkelstein_schoenfeld_has_the_variance_of_every_allocation():
    trial = Simulator(SCENARIO).trial(Arms(6, 4), 3)
    patients = patients_of(pooled(trial))
    outcome = np.array([[compare_histories(a, b, "lwr") for b in patients] for a in patients])
    leads = [outcome[list(ours)].sum() for ours in itertools.combinations(range(10), 6)]
    found = run("analyses", {"models": "win_ratio"}, events_file(trial))["win_ratio"]["lwr"]
    assert found["finkelstein_schoenfeld"]["z"] == pytest.approx(leads[0] / np.std(leads))


@pytest.mark.parametrize("times", [1, 7])
def test_finkelstein_schoenfeld_on_one_scale_is_the_rank_sum_test(times):
    names = ("treated_counts", "control_counts")
    larger = {name: [times * count for count in MR_CLEAN[name]] for name in names}
    result = run("hierarchy-analyses", MR_CLEAN | larger)
    arms = [np.repeat(range(7), larger[name]) for name in names]
    expected = stats.mannwhitneyu(*arms, use_continuity=False).pvalue
    assert result["finkelstein_schoenfeld"]["p"] == pytest.approx(expected, rel=1e-6, abs=0)
    assert (result["inference"], result["warnings"]) == ("large_sample", [])
