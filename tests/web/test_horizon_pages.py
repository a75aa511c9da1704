"""What a design's cards and an upload's result say at a horizon is true of their numbers."""

import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest

from composize.assumptions.hierarchy.inputs import HierarchyDesign
from composize.kinds.analysis.at_horizon import analyses_at
from composize.methods.registry import SCENARIO_METHODS, Design, methods_of
from composize.stats.estimators.planned import as_planned
from composize.stats.scenario import NEVER
from composize.stats.simulate import Simulator
from composize.stats.trial import Arms, Trial
from composize.stats.trial_record import TrialRecord
from tests.support.examples import (
    LARGE_HIERARCHY,
    SCENARIO,
    codes,
    cohort_of,
    events_file,
    messages,
    report_for,
    run,
)
from tests.support.horizon_designs import AT_HORIZON, TWO_YEARS
from tests.support.needs import shared_file

NAMES = list(analyses_at(1))
TRIAL = Simulator(SCENARIO).trial(Arms(90, 80), 1)


def analysed(trial=TRIAL, file=None, **inputs):
    result = run(
        "analyses", {"models": "gumbel", "horizon": 24} | inputs, file or events_file(trial)
    )
    json.dumps(result, allow_nan=False)
    assert not re.search(r"\bnan\b", repr(report_for(result).sections))
    return result


def estimated(result):
    return [name for name in NAMES if result["at_horizon"][name]]


def with_columns(**columns):
    """The trial's file, with a value for each patient, the treated first, in each new column."""
    header, *rows = events_file(TRIAL).splitlines()
    lines = [",".join([header, *columns])]
    for row in rows:
        arm, number = map(int, row.split(",")[0][1:].split("-"))
        patient = number if arm else TRIAL.treated.size + number
        lines.append(",".join([row, *(str(values[patient]) for values in columns.values())]))
    return "\n".join(lines)


def test_each_card_says_what_it_estimates_and_what_death_does():
    total = Design.read(TWO_YEARS | {"counted_events": "total", "event_name": "admission"})
    assert [method.words.basis for method in total.chosen] == [
        "The mean number of admissions and deaths per patient by 24 months, with death ending the"
        " count",
        "The mean number of admissions and deaths by 24 months, over the mean time alive, with"
        " death ending both",
        "Wins over losses on death, then admissions, had everyone been followed for 24 months",
    ]
    nobody_dies = Design.read(TWO_YEARS | {"median_death": None, "hr_death": None, "death_risk": 0})
    for method in nobody_dies.chosen:
        assert (
            "death"
            not in method.words.basis + method.words.estimation + method.words.no_test_clause
        )


def test_only_the_methods_at_a_horizon_say_that_their_strata_are_covariates():
    strata = {"adjustment": "strata", "score_correlation": 0.3, "strata_shares": [1, 1]}
    design = Design.read(TWO_YEARS | strata | {"methods": "all"})
    hierarchy = HierarchyDesign.read(LARGE_HIERARCHY | strata | {"comparators": "schoenfeld;lwyy"})
    for method in (*methods_of(design), *methods_of(hierarchy)):
        says_koch = "Koch" in method.words.adjustment_sentences()
        keeps_estimand = "leaves it as it is" in method.words.estimand_sentences()
        assert says_koch == keeps_estimand == (method.name in AT_HORIZON)


def test_the_guide_has_a_row_for_each_method(server):
    rows = re.findall(r'<th scope="row">(.*?)</th>', server.http.get("/guide").text)
    assert sorted(rows) == sorted(method.wording.label for method in SCENARIO_METHODS.values())


@pytest.mark.parametrize("path", ["/", "/new"])
def test_a_form_without_a_horizon_offers_no_tick_box_for_its_methods(server, path):
    boxes = re.findall(
        r'<label( hidden)?><input type="checkbox" name="\w*methods" value="(\w+)"',
        server.http.get(path).text,
    )
    assert {name for hidden, name in boxes if hidden} == set(AT_HORIZON)
    assert {name for hidden, name in boxes if not hidden}.isdisjoint(AT_HORIZON)


# The log ratio and its standard error: from mets 1.3.9, and for the win ratio from WINS 1.5.1.
PRINTED = {
    "mean_count": (-0.14468093, 0.15785304),
    "while_alive": (-0.28477123, 0.15796833),
    "mean_count_total": (-0.21789653, 0.1281837),
    "while_alive_total": (-0.35798684, 0.14040233),
    "horizon_wr": (0.42915037, 0.16885664),
}


def test_a_trial_without_ties_has_the_figures_that_the_r_packages_print():
    found = analysed(file=shared_file("covariates-trial.csv"), horizon=30)["at_horizon"]
    for name, (log_ratio, se) in PRINTED.items():
        assert found[name]["log_ratio"] == pytest.approx(log_ratio, abs=1e-4)
        assert found[name]["se"] == pytest.approx(se, rel=0.01)
    difference = found["restricted_mean_survival"]["difference"]
    assert (difference["estimate"], difference["se"]) == pytest.approx((3.333041, 1.1498207))


def test_an_upload_without_a_horizon_or_without_two_arms_gains_nothing():
    assert "at_horizon" not in analysed(horizon=None)
    assert "at_horizon" not in analysed(arm="none")


def test_each_point_of_a_chart_is_the_analysis_at_that_horizon():
    result = analysed(horizon=25)
    earlier = analysed(horizon=12)["at_horizon"]
    for name in NAMES:
        points = {point["horizon"]: point for point in result["at_horizon"][name]["by_horizon"]}
        assert points[12]["ci"] == pytest.approx(earlier[name]["ci"])
        assert points[25]["ratio"] == result["at_horizon"][name]["ratio"]
    titles = [chart.title for chart in report_for(result).charts]
    assert all(analysis.label in titles for analysis in analyses_at(25).values())


def test_the_page_gives_rates_per_year_and_the_json_per_time_unit():
    result = analysed()
    rate = result["at_horizon"]["while_alive"]["treated"]["estimate"]
    counts = result["at_horizon"]["mean_count"]["treated"]["estimate"]
    time_alive = result["at_horizon"]["restricted_mean_survival"]["treated"]["estimate"]
    assert rate == pytest.approx(counts / time_alive)
    table = dict(report_for(result).titled_tables())["Estimates at the horizon"]
    treated = {row[0]: row[1].value for row in table.rows}
    assert treated["While-alive rate, recurrences"] == pytest.approx(12 * rate)


@pytest.mark.parametrize("adjustment", ["none", "score", "strata"])
def test_an_upload_runs_the_test_that_a_design_plans(adjustment):
    scores = np.random.default_rng(1).normal(size=170).round(3)
    strata = np.digitize(scores, [-0.5, 0.5])
    inputs = {"none": {}, "score": {"covariates": "risk"}, "strata": {"strata": "band"}}[adjustment]
    result = analysed(file=with_columns(risk=scores, band=strata), **inputs)
    record = TrialRecord(TRIAL, scores=scores, strata=strata if adjustment == "strata" else None)
    for name, analysis in analyses_at(24).items():
        planned = as_planned(
            analysis.estimator, adjustment == "score", 3 * (adjustment == "strata")
        )
        expected = planned.estimate(record)
        found = result["at_horizon"][name]
        found = found.get("adjusted", found)
        assert found["log_ratio"] == pytest.approx(expected.log_ratio)
        assert found["small_sample"]["se"] == pytest.approx(expected.se)
        assert found["ci"][1] == pytest.approx(
            math.exp(found["log_ratio"] + 1.959964 * found["se"])
        )


def test_covariates_and_strata_that_cannot_be_used_are_named():
    file = with_columns(age=range(170), same=[1] * 170, pair=[k % 80 for k in range(170)])
    result = analysed(file=file, covariates="age;same", strata="pair")
    assert result["at_horizon"]["adjusted_for"] == ["age"]
    assert "not adjusted for “same” and “pair”" in messages(result)


def test_strata_that_randomisation_cannot_have_made_are_warned_of():
    mostly_by_arm = [int((k < 90) == (k % 10 > 0)) for k in range(170)]
    unbalanced = analysed(file=with_columns(site=mostly_by_arm), strata="site")
    assert "by more than randomisation would explain" in messages(unbalanced)
    balanced = analysed(file=with_columns(site=[k % 2 for k in range(170)]), strata="site")
    assert "horizon_adjustment_doubtful" not in codes(balanced)


def test_a_horizon_past_all_follow_up_gives_the_reason_and_keeps_the_other_analyses():
    result = analysed(horizon=60, models="win_ratio")
    assert estimated(result) == []
    assert "Nobody is followed for 60 months" in messages(result)
    assert result["win_ratio"] == analysed(horizon=None, models="win_ratio")["win_ratio"]


def test_one_arm_that_stops_short_is_named():
    short = TRIAL._replace(control=TRIAL.control.cut(np.full(80, 20.0)))
    assert "No control patient is followed for 24 months" in messages(analysed(short))


def test_few_at_the_horizon_are_warned_of():
    assert "few_at_horizon" not in codes(analysed())
    result = analysed(horizon=44)
    assert "few_at_horizon" in codes(result)
    assert estimated(result) == NAMES
    assert result["at_horizon"]["horizon_wr"]["small_sample"] is None


QUIET = [(9, False, [])] * 12


@pytest.mark.parametrize(
    ("treated", "control", "have_estimates", "words"),
    [
        ([(9, True, [8])], [(9, False, [7])], [], "Nobody has an event by the horizon"),
        ([], [(9, False, [2])], [], "There is no estimate at the horizon for “Mean count, rec"),
        (
            [(3, True, [])],
            [(4, True, [])],
            ["mean_count_total", "while_alive_total", "horizon_wr", "restricted_mean_survival"],
            "for “Mean count, recurrences” and “While-alive rate, recurrences”.",
        ),
    ],
)
def test_no_events_by_the_horizon_give_a_warning(treated, control, have_estimates, words):
    trial = Trial(cohort_of([*QUIET, *treated]), cohort_of([*QUIET, *control]))
    result = analysed(trial, horizon=5, time="time")
    assert estimated(result) == have_estimates
    assert words in messages(result)


def test_if_nobody_dies_the_page_has_no_totals_or_survival():
    result = analysed(Simulator(replace(SCENARIO, death=NEVER)).trial(Arms(60, 60), 1))
    table = dict(report_for(result).titled_tables())["Estimates at the horizon"]
    assert len(table.rows) == 3
    assert "no_events_by_horizon" not in codes(result)


def test_a_lower_count_beside_shorter_lives_is_warned_of():
    harmful = replace(SCENARIO, hr_recurrent=1.0, hr_death=3.0)
    result = analysed(Simulator(harmful).trial(Arms(200, 200), 1))
    assert result["at_horizon"]["mean_count"]["ratio"] < 1
    assert "deaths_hide_recurrences" in codes(result)
    helpful = replace(SCENARIO, hr_death=0.4)
    result = analysed(Simulator(helpful).trial(Arms(200, 200), 1))
    assert "deaths_hide_recurrences" not in codes(result)
