"""A design with a horizon is refused, or warned of, wherever too few patients would reach it."""

import json
import re

import pytest

from composize.methods.registry import Design
from tests.support.examples import (
    HEART_FAILURE,
    assert_refused,
    codes,
    designed,
    messages,
    prepared,
    report_for,
)
from tests.support.horizon_designs import AT_HORIZON, TWO_YEARS
from tests.support.needs import long

COUNT = TWO_YEARS | {"simulations": 0, "methods": ["mean_count"]}
FIXED = {"follow_up_type": "fixed", "accrual": 0}
SLOW_START = {"accrual": None, "accrual_periods": [12, 24], "accrual_weights": [0, 1]}
LOW_TARGET = {"ending": "events", "n": 600, "target_events": 100}


@pytest.mark.parametrize("name", AT_HORIZON)
@pytest.mark.parametrize("chosen_as", ["methods", "primary"])
def test_a_method_needs_its_horizon(name, chosen_as):
    assert_refused("designs", HEART_FAILURE | {chosen_as: name}, "horizon", "time since entry")


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"horizon": 48.5}, "horizon", "The longest follow-up is 48 months."),
        ({"horizon": 48}, "horizon", "No patient enters early enough."),
        ({"horizon": 40} | SLOW_START, "horizon", "No patient enters early enough."),
        ({"max_follow_up": 20}, "horizon", "The longest follow-up is 20 months."),
        (FIXED, "horizon", "The longest follow-up is 12 months."),
        ({"horizon": 0}, "horizon", "at least"),
        ({"look_times": [24, 40]}, "look_times", "nobody has by then reached the horizon"),
        (LOW_TARGET, "target_events", "when nobody has reached the horizon"),
    ],
)
def test_a_horizon_that_nobody_reaches_is_refused(changes, field, words):
    assert_refused("designs", TWO_YEARS | changes, field, words)


def test_a_study_is_refused_for_the_same_reasons():
    study = HEART_FAILURE | {"n": 100}
    assert_refused("studies", study | {"horizon": 50}, "horizon", "Nobody is followed for 50")
    assert_refused("studies", study | {"methods": "mean_count"}, "horizon", "required")


@pytest.mark.parametrize("changes", [FIXED | {"follow_up": 24}, {"max_follow_up": 24}])
def test_a_horizon_may_be_the_longest_follow_up_if_patients_have_it(changes):
    result = designed(**COUNT | changes)
    assert result["methods"]["mean_count"]["details"]["ratio"] == pytest.approx(0.7487, abs=0.002)
    assert not result["warnings"]


def test_all_includes_the_three_only_with_a_horizon_and_the_default_never_does():
    def methods(**changes):
        return Design.read(HEART_FAILURE | changes).methods

    assert methods(methods="all", horizon=24) == [*methods(methods="all"), *AT_HORIZON]
    assert methods(methods="all", horizon="") == methods(methods="all")
    assert methods(horizon=24) == methods()


def test_a_horizon_is_unused_only_if_none_of_its_methods_is_chosen():
    def unused(methods):
        design = prepared("designs", TWO_YEARS | {"methods": methods}).inputs
        return [note.code for note in design.warnings()]

    assert unused(["lwr"]) == ["input_unused"]
    assert [unused([name]) for name in AT_HORIZON] == [[], [], []]


def test_an_early_look_is_refused_only_for_the_methods_that_need_the_horizon():
    result = designed(**COUNT | {"methods": ["schoenfeld", "mean_count"], "look_times": [20]})
    assert result["methods"]["schoenfeld"]["n"]
    assert result["methods"]["mean_count"]["n"] is None
    assert codes(result, "mean_count") == {"looks_refused"}


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        ({"n": 30}, "planned_few_at_horizon", "With 30 patients, an arm expects only 5.9"),
        long({"horizon": 46}, "few_at_horizon", "Choose an earlier horizon."),
        long({"look_times": [25]}, "few_at_first_look", "by the look at 25 months"),
        long({"looks": [0.1]}, "looks_refused", "no estimate until patients reach the horizon"),
        ({"horizon": 1e-6}, "no_finite_size", "events are too rare"),
        ({"median_death": 1, "frailty_variance": 0}, "no_finite_size", "hardly anyone is alive"),
        ({"effect_delay": 24}, "effect_after_horizon", "no effect until after the horizon"),
        ({"ending": "events"}, "events_before_horizon", "Set ending=both"),
        long(
            {"ending": "events", "look_times": [25]}, "looks_refused", "Under the null hypothesis"
        ),
    ],
)
def test_a_doubtful_horizon_gets_a_warning_and_no_nan(changes, code, words):
    result = designed(**COUNT | changes)
    assert code in codes(result, "mean_count")
    assert words in messages(result)
    json.dumps(result, allow_nan=False)
    assert not re.search(r"\bnan\b", repr(report_for(result).answer) + messages(result))
