"""Sizes at a horizon have their power, hold their level, and estimate what they say."""

import math
from dataclasses import replace

import numpy as np
import pytest

from composize.methods.catalogue.horizon.base import expected_at_horizon
from composize.methods.registry import Design
from composize.stats.censoring import Censoring
from composize.stats.estimators.horizon import HorizonWinRatio
from composize.stats.estimators.planned import as_planned
from composize.stats.power import Test
from composize.stats.scenario import Baseline
from composize.stats.simulate import Simulator
from composize.stats.trial import Arms
from composize.stats.trial_record import RecordRun, TrialRecord
from tests.support.examples import SCENARIO, codes, designed, report_for, run
from tests.support.horizon_designs import AT_HORIZON, TWO_YEARS, random_design
from tests.support.needs import long

SIZES = TWO_YEARS | {"simulations": 0}
NO_EFFECT = {"hr_recurrent": 1, "hr_death": 1}
ONLY_HARM = {"hr_recurrent": 1, "hr_death": 1.3, "frailty_variance": 1.5, "median_death": 20}


def error_of(share, trials):
    return math.sqrt(share * (1 - share) / trials)


def log_ratio_and_error(entry):
    """A size's relative error is twice that of its effect, most of which is the log ratio's."""
    details = entry["details"]
    log_ratio = math.log(details.get("ratio") or details["win_ratio"])
    return log_ratio, abs(log_ratio) * entry["n_mc_se"] / entry["n_unrounded"] / 2


@pytest.fixture(scope="module")
def sized():
    return designed(**SIZES | {"methods": ["lwr", *AT_HORIZON]})["methods"]


@pytest.mark.parametrize("change", [{"accrual": 72}, long({"dropout_per_year": 0.25})], ids=str)
def test_follow_up_moves_the_lwr_and_no_ratio_at_a_horizon(sized, change):
    changed = designed(**SIZES | change | {"methods": list(sized), "seed": 2})["methods"]
    errors_moved = {}
    for name in sized:
        before, error_before = log_ratio_and_error(sized[name])
        after, error_after = log_ratio_and_error(changed[name])
        errors_moved[name] = abs(after - before) / math.hypot(error_before, error_after)
    assert errors_moved.pop("lwr") > 10
    assert max(errors_moved.values()) < 3.5


@pytest.mark.parametrize("name", ["mean_count", "while_alive"])
def test_the_sampled_ratio_is_that_of_the_integrated_means(sized, name):
    details = sized[name]["details"]
    log_ratio, error = log_ratio_and_error(sized[name])
    integrated = math.log(details["treated"] / details["control"])
    assert log_ratio == pytest.approx(integrated, abs=3.5 * error)


def test_the_shares_at_the_horizon_are_those_of_simulated_patients(sized):
    patients = TrialRecord(Simulator(SCENARIO).trial(Arms(100_000, 100_000), 1)).cohort
    details = sized["horizon_wr"]["details"]
    assert details["share_at_risk"] == pytest.approx((patients.end >= 24).mean(), abs=0.004)
    assert details["share_of_recurrences"] == pytest.approx(
        (patients.times <= 24).mean(), abs=0.004
    )
    deaths = patients.end[patients.died]
    assert details["share_of_deaths"] == pytest.approx((deaths <= 24).mean(), abs=0.005)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(1, 7))
def test_the_formulas_size_has_its_power(seed):
    """Each seed checks one method, with enough trials for an error of 0.6 points.

    A trial that waits for events waits for its date too, as the warning about a horizon advises.
    """
    name = AT_HORIZON[seed % 3]
    inputs = random_design(seed) | {"methods": [name], "simulations": 4000}
    if inputs.get("ending"):
        inputs["ending"] = "both"
    check = designed(**inputs)["methods"][name]["check"]
    assert check["power"] == pytest.approx(inputs["power"], abs=0.025)
    assert check["type1_error"] <= 0.06


LEVEL_CASES = {
    "plain": ({}, Arms(100, 100)),
    "skewed": ({"frailty_variance": 2, "frailty_association": 0, "horizon": 30}, Arms(133, 67)),
    "score": ({"adjustment": "score", "score_correlation": 0.6}, Arms(100, 100)),
    "strata": (
        {"adjustment": "strata", "score_correlation": 0.6, "strata_shares": [1] * 8},
        Arms(100, 100),
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("case", LEVEL_CASES)
def test_the_level_in_200_patients_is_at_most_six_percent(case):
    changes, arms = LEVEL_CASES[case]
    for method in Design.read(SIZES | NO_EFFECT | changes).chosen:
        z = np.fromiter(method.final_z(arms, 1, 10_000), float)
        assert 0.04 < np.mean(np.abs(z) > method.test.critical_z) <= 0.06


def test_a_handful_of_survivors_cannot_make_the_win_ratio_significant():
    """About four patients of each arm reach the horizon, and few of them have had a recurrence."""
    scenario = replace(
        SCENARIO, recurrence=Baseline(60.0), death=Baseline(300.0), hr_recurrent=1.0, hr_death=1.0
    )
    trials = RecordRun(TrialRecord(Simulator(scenario).trial(Arms(50_000, 50_000), 1)), 500)
    plain = HorizonWinRatio(46)

    def level(estimator):
        return np.mean([Test().rejects(z) for z in estimator.z_of_each(trials, Test())])

    assert level(plain) > 0.1
    assert level(as_planned(plain, False, 0)) < 0.05


def test_survivors_who_stand_for_few_need_not_be_many():
    """Nobody is censored and nearly everyone dies, so death decides nearly every pair."""
    scenario = replace(
        SCENARIO, death=Baseline(3.0), censoring=Censoring(24.0), frailty_variance=0.2
    )
    record = TrialRecord(Simulator(scenario).trial(Arms(100, 100), 1))
    assert 0 < min((~arm.died).sum() for arm in record.arms) < 10
    assert math.isfinite(as_planned(HorizonWinRatio(24), False, 0).z(record, Test()))


@pytest.mark.long
def test_a_treatment_that_only_kills_wins_on_the_counts_and_is_warned_of():
    trials = 600
    test = run(
        "stress-tests",
        {
            "design": TWO_YEARS | ONLY_HARM | {"simulations": trials},
            "n": 2000,
            "scenarios": {"Harm": {}},
        },
    )
    claims = test["scenarios"][0]["methods"]
    for name, share in (("mean_count", 0.60), ("while_alive", 0.22)):
        assert claims[name]["power"] == pytest.approx(share, abs=3.5 * error_of(share, trials))
        assert claims[name]["false_claim"]
        assert "deaths_hide_recurrences" in codes(test, name)
        assert test["methods"][name]["detects"] == "false_claim"
    assert test["methods"]["horizon_wr"]["details"]["ratio"] == pytest.approx(0.90, abs=0.005)
    assert claims["horizon_wr"]["power"] < 0.005


@pytest.mark.parametrize(
    ("changes", "of_count", "of_rate"),
    [
        ({}, set(), set()),
        (ONLY_HARM, {"deaths_hide_recurrences"}, {"deaths_hide_recurrences"}),
        # With no frailty, the dead are no more prone to recurrences, so only the count falls.
        (ONLY_HARM | {"frailty_variance": 0}, {"deaths_hide_recurrences"}, set()),
        (
            ONLY_HARM | {"frailty_variance": 0, "shape_recurrent": 2},
            {"deaths_hide_recurrences"},
            {"ratio_owed_to_survival"},
        ),
        ({"hr_recurrent": 1, "hr_death": 0.7}, {"survival_raises_count"}, set()),
        (ONLY_HARM | {"effect_delay": 24}, set(), set()),
    ],
)
def test_a_count_that_deaths_move_is_warned_of(changes, of_count, of_rate):
    design = Design.read(SIZES | changes)
    expected = expected_at_horizon(design, design.horizon)
    for method, wanted in zip(design.chosen, (of_count, of_rate), strict=False):
        ratio = method.arm_figure(expected.treated) / method.arm_figure(expected.control)
        assert {code for code, _ in method.ratio_notes(ratio)} == wanted


@pytest.mark.long
def test_looks_a_margin_and_a_score_work_together():
    inputs = TWO_YEARS | NO_EFFECT | {"noninferiority_margin": 1.3, "look_times": [38]}
    inputs |= {"adjustment": "score", "score_correlation": 0.6, "methods": ["while_alive"]}
    result = designed(**inputs)
    entry = result["methods"]["while_alive"]
    assert entry["n"] < 0.9 * entry["details"]["unadjusted_n"]
    assert entry["check"]["power"] == pytest.approx(0.8, abs=3.5 * error_of(0.8, 2000))
    assert entry["check"]["type1_error"] < 0.025 + 3.5 * error_of(0.025, 2000)
    assert len(entry["check"]["nulls"]) == 2  # harm to death alone cannot raise this ratio
    assert "One interim analysis is planned" in report_for(result).protocols["while_alive"].text


@pytest.mark.long
def test_a_study_finds_each_estimator_unbiased_for_the_designs_ratio(sized):
    study = run("studies", TWO_YEARS | {"n": 300, "simulations": 500})
    for name in AT_HORIZON:
        found = study["estimators"][name]
        ratio = sized[name]["details"]["ratio"]
        assert found["true"] == pytest.approx(ratio, abs=4 * found["true_mc_se"])
        assert abs(found["bias"]) < 3.5 * found["empirical_se"] / math.sqrt(500)
        assert found["coverage"] == pytest.approx(0.95, abs=3.5 * error_of(0.95, 500))
    assert "Estimands at 24 months" in [section.title for section in report_for(study).sections]


def test_a_sweep_blanks_only_the_cells_whose_horizon_nobody_reaches():
    design = SIZES | {"methods": ["schoenfeld", "mean_count"]}
    sweep = run("sweeps", {"design": design, "vary": {"horizon": [12, 60]}})
    early, late = ({name: size["n"] for name, size in c["methods"].items()} for c in sweep["cells"])
    assert early["mean_count"]
    assert late == {"schoenfeld": early["schoenfeld"], "mean_count": None}
    assert codes(sweep, "mean_count") == {"not_computed"}


@pytest.mark.long
def test_the_follow_up_that_is_solved_for_lets_enough_patients_reach_the_horizon():
    """The formula alone would call 12.01 months enough, when hardly anyone reaches the horizon."""
    design = SIZES | {"methods": ["mean_count"], "n": 900, "accrual": 12, "follow_up": 24}
    solved = run("solutions", {"design": design, "unknown": "follow_up"})
    solution = solved["methods"]["mean_count"]
    assert codes(solved) == {"limited_by_horizon"}
    checked = designed(**design | solution["inputs"] | {"simulations": 1000})
    power = checked["methods"]["mean_count"]["check_at_n"]["power"]
    assert power == pytest.approx(solution["power"], abs=3.5 * error_of(power, 1000))

    tiny = run("solutions", {"design": design | {"n": 10}, "unknown": "follow_up"})
    assert tiny["methods"]["mean_count"]["status"] == "not_applicable"
    assert "alive and followed at the horizon" in tiny["warnings"][-1]["message"]
