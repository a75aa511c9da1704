"""Each estimator's influences are true, and every faster path agrees with its `estimate`."""

import math
from dataclasses import replace

import numpy as np
import pytest

from composize.kernels.streams import stream_for
from composize.methods.registry import SCENARIO_METHODS, Design
from composize.stats.estimators.adjusted import ScoreAdjusted
from composize.stats.estimators.horizon import HorizonWinRatio, MeanCountRatio, WhileAliveRatio
from composize.stats.estimators.joint_frailty import JointFrailtyEstimator
from composize.stats.estimators.planned import as_planned
from composize.stats.estimators.regression import (
    DeathCox,
    FirstEventCox,
    LwyyRateRatio,
    NegativeBinomialRateRatio,
)
from composize.stats.estimators.win_ratio import WinRatioEstimator
from composize.stats.power import Test
from composize.stats.risk_scores import BaselineRisk
from composize.stats.scenario import Baseline
from composize.stats.sequential.cuts import twins_on
from composize.stats.sequential.pairs import TwinPairs, pair_row, pair_terms
from composize.stats.sequential.terms import fitted_row, row_terms
from composize.stats.simulate import Simulator
from composize.stats.stratified import StratifiedSimulator
from composize.stats.trial import Arms, Trial, merged
from composize.stats.trial_record import RecordRun, TrialRecord
from composize.stats.winratio.large_sample import twin_shares
from composize.stats.winratio.rules import LWR
from tests.support.examples import HEART_FAILURE, SCENARIO, cohort_of

REGRESSIONS = [
    FirstEventCox(),
    DeathCox(),
    LwyyRateRatio(),
    LwyyRateRatio(counts_deaths=True),
    NegativeBinomialRateRatio(),
    NegativeBinomialRateRatio(counts_deaths=True),
]
ESTIMATORS = [
    *REGRESSIONS,
    WinRatioEstimator("lwr"),
    WinRatioEstimator("swr"),
    MeanCountRatio(24, counts_deaths=True),
    WhileAliveRatio(24),
    HorizonWinRatio(24),
    JointFrailtyEstimator("recurrent"),
    JointFrailtyEstimator("death"),
]
TWO_STRATA = StratifiedSimulator(
    [Simulator(SCENARIO), Simulator(replace(SCENARIO, recurrence=Baseline(9.0)))], [1, 1]
)


RISKS = {
    "none": BaselineRisk(),
    "strata": BaselineRisk(0.7, strata=(0.5, 0.3, 0.2)),
    "score": BaselineRisk(0.7, records_score=True),
}


def each_of(estimators):
    ids = [f"{type(one).__name__}-{'+'.join(one.outcomes)}" for one in estimators]
    return pytest.mark.parametrize("estimator", estimators, ids=ids)


def test_every_methods_estimator_is_of_a_kind_that_is_tested_here():
    design = Design.read(HEART_FAILURE | {"horizon": 24})
    used = {type(method(design).estimator) for method in SCENARIO_METHODS.values()}
    assert used <= set(map(type, ESTIMATORS))


@pytest.mark.parametrize("adjustment", ["none", "strata", "covariates"])
@each_of(ESTIMATORS)
def test_an_influence_is_what_leaving_the_patient_out_takes_away(estimator, adjustment):
    whole = TWO_STRATA.record(Arms(1500, 1000), 1)
    record = {
        "none": whole.unadjusted(),
        "strata": replace(whole, covariates=None),
        "covariates": replace(whole, strata=None),
    }[adjustment]
    estimate = estimator.estimate(record)
    influences = estimate.influences()
    patients = np.arange(0, record.size, 125)
    left_out = (record.select(np.arange(record.size) != patient) for patient in patients)
    changes = [estimate.log_ratio - estimator.estimate(rest).log_ratio for rest in left_out]
    # An influence is the change to first order. The rest is smaller by about the root of a
    # stratum's size in one arm, which is 22.
    typical = math.sqrt(np.mean(influences**2))
    assert influences[patients] == pytest.approx(changes, rel=0.1, abs=0.1 * typical)
    assert influences @ influences == pytest.approx(estimator.true_variance(estimate))


@pytest.mark.parametrize("strata", [0, 1, 4, 30])
@each_of(REGRESSIONS)
def test_the_tuned_kernel_and_the_general_regression_agree(estimator, strata):
    record = TrialRecord(Simulator(SCENARIO).trial(Arms(70, 50), 3))
    if strata:  # of thirty, some are empty, lack an arm or have no events
        record = replace(record, strata=np.random.default_rng(1).integers(strata, size=120))
    tuned = estimator.estimate(record)
    general = estimator.estimate(replace(record, covariates=record.spells))
    assert (general.log_ratio, general.se) == pytest.approx((tuned.log_ratio, tuned.se), abs=1e-7)
    assert general.influences() == pytest.approx(tuned.influences(), abs=1e-7)


@pytest.mark.parametrize("stratified", [False, True])
@each_of(ESTIMATORS)
def test_a_weight_of_two_stands_for_two_patients(estimator, stratified):
    treated, control = arms = Simulator(SCENARIO).trial(Arms(90, 90), 5)
    once = TrialRecord(arms)
    doubled = TrialRecord(merged([arms, Trial(treated, control.part(0, 0))]))
    if stratified and not isinstance(estimator, JointFrailtyEstimator):
        strata = np.arange(90) % 4 // 3  # the same in both arms, as in twins
        once = replace(once, strata=np.tile(strata, 2))
        doubled = replace(doubled, strata=np.tile(strata, 3))
    weighted = estimator.estimate(once, (2.0, 1.0))
    expected = estimator.estimate(doubled)
    figures = (weighted.log_ratio, weighted.test_variance, estimator.true_variance(weighted))
    wanted = (expected.log_ratio, expected.test_variance, estimator.true_variance(expected))
    assert figures == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("test", [Test(), Test(0.025, 1, margin=1.2)], ids=["better", "no worse"])
@pytest.mark.parametrize("adjustment", RISKS)
@each_of(ESTIMATORS)
def test_a_checks_z_is_the_wald_statistic_of_the_estimate(estimator, adjustment, test):
    if isinstance(estimator, JointFrailtyEstimator):  # which is never adjusted
        adjustment = "none"
    estimator = as_planned(estimator, adjustment == "score", len(RISKS[adjustment].strata))
    simulator = Simulator(SCENARIO, risk=RISKS[adjustment])
    whole = TrialRecord(simulator.trial(Arms(4 * 300, 4 * 200), stream := stream_for(7, 0)))
    run = RecordRun(simulator.with_baseline_risk(whole, stream), 4)
    estimates = [estimator.estimate(record) for record in run.each()]
    wald = [test.wald_z(estimator.benefit_sign * one.log_ratio, one.se) for one in estimates]
    tolerance = {"abs": 1e-12}
    if isinstance(estimator, JointFrailtyEstimator):  # whose check fits condensed patients
        tolerance = {"abs": 0.002}
    if isinstance(estimator, FirstEventCox) and not test.log_margin:  # whose test is the score's
        tolerance = {"rel": 0.02}
    assert list(estimator.z_of_each(run, test)) == pytest.approx(wald, **tolerance)


@pytest.mark.parametrize("adjustment", RISKS)
def test_the_win_ratios_covariance_between_looks_is_that_of_its_influences(adjustment):
    estimator, size, share = WinRatioEstimator("lwr"), 256, 0.6
    if adjustment == "score":
        estimator = ScoreAdjusted(estimator)
    simulator = Simulator(SCENARIO, risk=RISKS[adjustment])
    cuts = list(twins_on([15.0, 30.0, 48.0], simulator, size, 1))
    pairs = [TwinPairs((cut.entered,) * 2, twin_shares(cut.record, LWR, share)[0]) for cut in cuts]
    by_pairs = pair_terms(pair_row(pairs, size, share), 3)
    by_influences = row_terms(fitted_row(cuts, size, share, estimator.estimate, 1), 3)
    assert cuts[0].entered.sum() < size / 2
    for ours, theirs in zip(by_pairs, by_influences, strict=True):
        assert ours == pytest.approx(theirs, rel=1e-9)


@pytest.mark.parametrize("stratified", [False, True])
@each_of(ESTIMATORS[:-2])
def test_with_no_events_in_an_arm_there_is_no_estimate(estimator, stratified):
    quiet = [(9.0, False, [])] * 4
    eventful = [(5.0, True, [1.0]), (6.0, True, [2.0, 3.0]), (8.0, False, [4.0])]
    record = TrialRecord.from_cohort(cohort_of(quiet + eventful), 4)
    if stratified:
        record = replace(record, strata=record.stratum_numbers)
    estimate = estimator.estimate(record)
    assert np.isnan([estimate.log_ratio, estimate.se, *estimate.influences()]).all()
    assert len(estimate.influences()) == 7
