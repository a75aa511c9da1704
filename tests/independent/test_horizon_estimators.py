"""The kernels for a horizon agree with plain loops, the jackknife and the protocol's own words."""

import math
import re

import numpy as np
import pytest

from composize.kinds.analysis.at_horizon import analyses_at
from composize.methods.registry import Design
from composize.stats.adjustment import adjust, adjust_for_strata
from composize.stats.curves import kaplan_meier
from composize.stats.estimators.horizon import HorizonWinRatio, MeanCountRatio
from composize.stats.estimators.planned import as_planned
from composize.stats.estimators.win_ratio import WinRatioEstimator
from composize.stats.simulate import Simulator
from composize.stats.trial import Arms, Trial, merged
from composize.stats.trial_record import TrialRecord
from tests.support import plain_horizon
from tests.support.examples import (
    SCENARIO,
    cohort_of,
    dataset_of,
    designed,
    patients_of,
    report_for,
)
from tests.support.horizon_designs import TWO_YEARS
from tests.support.needs import long, real_data
from tests.support.protocol_reader import Protocol

NAMES = list(analyses_at(1))


def tied_arm(rng, size):
    """Whole times from 0 to 8, so that events tie with each other and with a horizon of 6."""
    patients = [(8, False, [3]), (6, False, []), (rng.integers(1, 6), True, [1])]
    for end in rng.integers(9, size=size):
        times = sorted(rng.integers(end + 1, size=rng.poisson(1.2)).tolist())
        patients.append((int(end), rng.random() < 0.4, times))
    return patients


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", NAMES)
def test_an_estimate_and_its_influences_are_those_of_plain_loops(name, seed):
    rng = np.random.default_rng(seed)
    arms = (tied_arm(rng, 12), tied_arm(rng, 8))
    found = analyses_at(6)[name].estimator.estimate(TrialRecord(Trial(*map(cohort_of, arms))))
    assert found.log_ratio == pytest.approx(plain_horizon.log_ratio(name, *arms, 6, [1] * 26))
    assert found.influences() == pytest.approx(plain_horizon.influences(name, *arms, 6), abs=1e-8)


@pytest.mark.parametrize("name", NAMES)
def test_the_standard_error_of_a_real_trial_is_the_jackknifes(name):
    record = dataset_of(real_data("hfaction.csv")).record.unadjusted()
    estimator = analyses_at(36)[name].estimator
    whole = estimator.estimate(record)
    left_out = (record.select(np.arange(record.size) != k) for k in range(record.size))
    changes = np.array([whole.log_ratio - estimator.estimate(rest).log_ratio for rest in left_out])
    variance = sum((len(arm) - 1) * arm.var() for arm in np.split(changes, [record.n_treated]))
    # The two differ by about one part in the 62 patients of an arm who reach the horizon.
    assert whole.se == pytest.approx(math.sqrt(variance), rel=1 / 62)
    assert np.corrcoef(changes, whole.influences())[0, 1] > 0.999


def test_with_no_censoring_before_it_the_horizon_win_ratio_is_the_lwr():
    record = TrialRecord(Simulator(SCENARIO).trial(Arms(300, 200), 1))  # followed for 12 or more
    at_horizon = HorizonWinRatio(12).estimate(record)
    lwr = WinRatioEstimator("lwr").estimate(record.censored_at(12))
    assert at_horizon.log_ratio == pytest.approx(lwr.log_ratio, rel=1e-12)
    assert at_horizon.influences() == pytest.approx(lwr.influences(), abs=1e-12)


def weighted_chances(arms, horizon, deaths_come_first):
    """Weight each decided pair by one over both patients' chances of not yet being censored."""

    def uncensored(time):
        chance = 1.0
        for arm in arms:
            end = arm.end - 1e-9 * arm.died * deaths_come_first
            chance *= kaplan_meier(end, ~arm.died, np.array([time]), deaths_come_first)[0]
        return chance

    def wins(ours, theirs):
        deaths = theirs.end[theirs.died & (theirs.end <= horizon)]
        outlives = np.greater_equal if deaths_come_first else np.greater
        on_death = sum(outlives(ours.end, time).sum() / uncensored(time) for time in deaths)
        our_keys, their_keys = (
            [
                plain_horizon.burden(times, horizon)
                for end, _, times in patients_of(arm)
                if end > horizon
            ]
            for arm in (ours, theirs)
        )
        on_recurrences = sum(key < other for key in our_keys for other in their_keys)
        return (on_death + on_recurrences / uncensored(horizon)) / (ours.size * theirs.size)

    return wins(*arms), wins(*reversed(arms))


def test_it_is_a_censoring_weighted_win_ratio_that_differs_from_wins_only_at_ties():
    """In HF-ACTION, some deaths tie with censorings. The printed figures are from WINS 1.5.1."""
    arms = dataset_of(real_data("hfaction.csv")).record.arms
    ours = HorizonWinRatio(36).pairs(TrialRecord(arms))
    assert weighted_chances(arms, 36, True) == pytest.approx((ours.win, ours.loss), abs=1e-12)
    assert weighted_chances(arms, 36, False) == pytest.approx((0.53380957, 0.42296608), abs=1e-8)


@pytest.mark.parametrize("strata", [2, 7])
def test_the_adjustment_for_strata_is_the_general_one_for_their_indicators(strata):
    record = TrialRecord(Simulator(SCENARIO).trial(Arms(70, 50), 2))
    plain = MeanCountRatio(24).estimate(record)
    numbers = np.random.default_rng(1).integers(strata, size=120)
    numbers[numbers == 3] = 4  # so that one of seven strata is empty
    indicators = (numbers == np.arange(1, strata)[:, None]).astype(float)
    general = adjust(plain.log_ratio, plain.influences(), indicators, 70)
    fast = adjust_for_strata(plain.log_ratio, plain.influences(), numbers, 70)
    for ours, theirs in zip(fast, general, strict=True):
        assert ours == pytest.approx(theirs, abs=1e-12)


def test_in_the_adjustment_for_strata_a_weight_of_two_stands_for_two_patients():
    treated, control = arms = Simulator(SCENARIO).trial(Arms(90, 90), 5)
    strata = np.random.default_rng(1).integers(3, size=180)
    doubled = TrialRecord(
        merged([Trial(treated, control.part(0, 0)), arms]), strata=np.r_[strata[:90], strata]
    )
    estimator = as_planned(MeanCountRatio(24), False, 3)
    weighted = estimator.estimate(TrialRecord(arms, strata=strata), (2.0, 1.0))
    expected = estimator.estimate(doubled)
    assert weighted.log_ratio == pytest.approx(expected.log_ratio)
    assert weighted.test_variance == pytest.approx(expected.influences() @ expected.influences())


def z_from_the_text(text, record):
    """Run the analysis that a protocol describes, with plain loops."""
    protocol = Protocol(text)
    name = {"mean count": "mean_count", "while-alive": "while_alive", "win ratio": "horizon_wr"}[
        re.search("a Wald test of the (mean count|while-alive|win ratio)", text)[1]
    ]
    if "Death counts as one more event" in text:
        name += "_total"
    horizon = protocol.one("at a horizon of # months")
    arms = list(map(patients_of, record.arms))
    n = record.size
    log_ratio = plain_horizon.log_ratio(name, *arms, horizon, [1] * n)
    psi = plain_horizon.influences(name, *arms, horizon)
    factor = 1
    if "shares of each stratum but one" in text:
        indicators = record.strata[:, None] == np.arange(1, len(protocol.shares))
        treated, control = np.split(indicators.astype(float), [record.n_treated])
        on_difference = np.vstack(
            [(treated - treated.mean(0)) / len(treated), (control.mean(0) - control) / len(control)]
        )
        slopes = np.linalg.lstsq(on_difference, psi)[0]
        log_ratio -= slopes @ (treated.mean(0) - control.mean(0))
        psi = psi - on_difference @ slopes
        a, b, c, d = protocol.find(r"by \(n − #\)\(n − #\)/\(\(n − #\)\(n − #\)\)")
        factor = (n - a) * (n - b) / ((n - c) * (n - d))
    assert "m/(m − 1), with m = (Σψ²)²/Σψ⁴" in text
    m = (psi @ psi) ** 2 / (psi**4).sum()
    return protocol.z({"log_ratio": log_ratio, "SE": math.sqrt(psi @ psi * factor * m / (m - 1))})


STRATIFIED = {"adjustment": "strata", "score_correlation": 0.6, "strata_shares": [1, 1, 2]}
NO_WORSE = {"noninferiority_margin": 1.2, "counted_events": "total"}


@pytest.mark.parametrize("changes", [long({}), STRATIFIED | NO_WORSE], ids=["plain", "strata"])
def test_the_protocols_words_give_the_z_that_a_check_uses(changes):
    inputs = TWO_YEARS | {"simulations": 0, "horizon": 14} | changes
    protocols = report_for(designed(**inputs)).protocols
    for method in Design.read(inputs).chosen:
        simulator = Simulator(method.scenario, risk=method.risk)  # with events past the horizon
        record = simulator.with_baseline_risk(TrialRecord(simulator.trial(Arms(20, 16), 1)), 1)
        expected = z_from_the_text(protocols[method.name].text, record)
        assert method.planned_estimator.z(record, method.test) == pytest.approx(expected, abs=1e-6)
