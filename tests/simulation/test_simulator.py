"""Simulated patients follow the scenario. Tolerances are four standard errors."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from composize.assumptions.scenario.model import scenario_of
from composize.methods.registry import Design
from composize.stats import marginal
from composize.stats.censoring import Censoring
from composize.stats.gumbel import Gumbel, GumbelScenario, estimate_gumbel
from composize.stats.jfm.information import true_scores
from composize.stats.scenario import Baseline, Cap
from composize.stats.simulate import Simulator, TooManyEvents, log_frailty_quantiles
from composize.stats.trial import Arms
from tests.support.examples import INSTANT, SCENARIO
from tests.support.means import assert_mean

SIZE = 100_000
IMMORTAL = replace(SCENARIO, death=Baseline(1e15), censoring=Censoring(10.0))
SHAPED = replace(
    SCENARIO,
    recurrence=Baseline(5, 1.4),
    death=Baseline(30, 0.8),
    censoring=Censoring(12, 24, 0.01),
)


@pytest.mark.parametrize("gap_time", [False, True])
@pytest.mark.parametrize("cap", [Cap(), Cap("fixed", 2), Cap("poisson", 2), Cap("uniform", 0, 4)])
@pytest.mark.parametrize("frailty", [(0, 1), (0.5, 1), (2, 0), (1, -0.5), (3, 1.5)])
def test_the_score_has_mean_zero(gap_time, cap, frailty):
    scenario = replace(
        SHAPED,
        gap_time=gap_time,
        cap=cap,
        frailty_variance=frailty[0],
        frailty_association=frailty[1],
    )
    for score in true_scores(scenario, Simulator(scenario).trial(Arms(15_000, 15_000), 1)):
        assert_mean(score, 0)


def test_the_mean_score_exposes_a_mismatch_of_time_scales():
    trial = Simulator(replace(SHAPED, gap_time=True)).trial(Arms(15_000, 15_000), 1)
    with pytest.raises(AssertionError):
        assert_mean(true_scores(SHAPED, trial)[1], 0)


@pytest.mark.parametrize("theta", [1e-5, 0.01, 1, 30])
def test_the_frailty_table_has_mean_one_and_variance_theta(theta):
    table = log_frailty_quantiles(theta)
    logit = np.linspace(-38, 38, 400_001)
    omega = np.exp(np.interp(logit, np.linspace(-38, 38, len(table)), table))
    weights = stats.logistic.pdf(logit)
    assert np.average(omega, weights=weights) == pytest.approx(1, rel=3e-4)
    assert np.average((omega - 1) ** 2, weights=weights) == pytest.approx(theta, rel=3e-4)


def test_counts_are_negative_binomial():
    counts = Simulator(IMMORTAL).cohort(True, SIZE, 1).counts
    mean = 0.7 * math.log(2) * 10 / 3.6
    for k in range(5):
        assert_mean(counts == k, stats.nbinom.pmf(k, 2, 2 / (2 + mean)))


@pytest.mark.parametrize(("cap", "mean"), [(Cap("poisson", 3), 3), (Cap("uniform", 1, 4), 2.5)])
def test_very_frequent_events_stop_at_the_cap(cap, mean):
    cohort = Simulator(replace(IMMORTAL, recurrence=Baseline(1e-9), cap=cap)).cohort(False, SIZE, 1)
    assert cohort.capped.all()
    assert_mean(cohort.counts, mean)


@pytest.mark.parametrize("alpha", [-1, 0, 2])
def test_observed_events_match_the_population_curves(alpha):
    scenario = replace(SHAPED, frailty_association=alpha, cap=Cap("poisson", 1))
    cohort = Simulator(scenario).cohort(True, SIZE, 1)
    assert_mean(cohort.died, marginal.per_patient(scenario, True, "deaths"))
    assert_mean(cohort.first_event()[1], marginal.per_patient(scenario, True, "first"))


def test_log_logistic_deaths():
    scenario = replace(IMMORTAL, death=Baseline(3, 1.2, True), frailty_variance=0)
    assert_mean(
        Simulator(scenario).cohort(False, SIZE, 1).end <= 5, stats.fisk.cdf(5, 1.2, scale=3)
    )


def test_a_runaway_scenario_stops_at_its_limit():
    with pytest.raises(TooManyEvents):
        Simulator(replace(IMMORTAL, recurrence=Baseline(1e-9))).cohort(False, 100, 1, limit=50_000)


def test_the_gumbel_sampler_and_estimator_invert_each_other():
    model = Gumbel(0.11, 0.68, 1.9)
    cohort = GumbelScenario(model, Censoring(1, 3), 1, 1).trial(Arms(1, 4 * SIZE), 1).control
    assert estimate_gumbel(cohort)[0] == pytest.approx(model, rel=4 / math.sqrt(cohort.died.sum()))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"timescale": "gap", "shape_recurrent": 1.4},
        {"cap_type": "fixed", "cap": 3, "frailty_association": -0.5},
    ],
)
def test_converted_medians_give_back_the_risk_and_the_rate(options):
    clinical = {"median_death": None, "median_recurrent": None, "recurrence_rate": 0.8}
    design = Design.read(INSTANT | clinical | {"death_risk": 0.3, "death_risk_time": 24} | options)
    cohort = Simulator(replace(scenario_of(design), censoring=Censoring(24.0))).cohort(
        False, SIZE, 9
    )
    assert_mean(cohort.died, 0.3)
    assert_mean(cohort.counts - 0.8 * cohort.end / 12, 0)
