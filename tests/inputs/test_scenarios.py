"""What a stress test's scenarios may say, and how each fault is named."""

import pytest

from composize.kinds.stress.changes import under
from composize.kinds.stress.inputs import StressTest
from composize.methods.registry import methods_of
from tests.support.examples import HEART_FAILURE, INSTANT, LARGE_HIERARCHY, assert_refused


def variant(design, changes):
    test = StressTest.read({"design": design, "scenarios": {"A": changes}})
    return under(methods_of(test.as_run)[0], test.listed["A"]).design


@pytest.mark.parametrize(
    ("design", "scenarios", "words"),
    [
        (INSTANT, {"A": {"hr_deth": 1}}, "Did you mean hr_death?"),
        (INSTANT, {"A": {"hr_death": "high"}}, "not a number"),
        (INSTANT, {"A": {"hr_death": -1}}, "hr_death"),
        (INSTANT, {"A": 1}, "Give the inputs that change"),
        (INSTANT, {" ": {}}, "a label of its own"),
        (INSTANT, {"A": {}, "A ": {}}, "a label of its own"),
        (INSTANT, {"A" * 81: {}}, "80 characters"),
        (INSTANT, {str(k): {} for k in range(26)}, "25"),
        (INSTANT, {"A": {"n": 100}}, "it is in the protocol"),
        (INSTANT, {"A": {"significance_level": 0.1}}, "it is in the protocol"),
        (INSTANT, {"A": {"death_risk": 0}}, "Whether anyone dies"),
        (INSTANT, {"A": {"gumbel_kappa": 2}}, "none of the inputs"),
        (INSTANT | {"looks": [0.5]}, {"A": {"accrual": 48}}, "looks are on set dates"),
        (LARGE_HIERARCHY, {"A": {"levels.2.margin": 1}}, "it is in the protocol"),
        (LARGE_HIERARCHY, {"A": {"levels.7.hazard_ratio": 1}}, "input to change"),
    ],
)
def test_a_faulty_scenario_is_refused(design, scenarios, words):
    assert_refused("stress-tests", {"design": design, "scenarios": scenarios}, "scenarios", words)


@pytest.mark.parametrize(
    ("kind", "inputs", "field", "words"),
    [
        ("stress-tests", {"design": {"win_ratio": 1.3, "ties": 0.2}}, "design.levels", "formula"),
        ("stress-tests", {"design": HEART_FAILURE, "n": 1_000_000}, "n", "minutes"),
        ("designs", INSTANT | {"confirm": "lwr"}, "confirm", "schoenfeld"),
        ("studies", HEART_FAILURE | {"n": 100, "confirm": "lwr"}, "confirm", "no check"),
    ],
)
def test_what_cannot_be_simulated_is_refused(kind, inputs, field, words):
    assert_refused(kind, inputs, field, words)


def test_values_are_read_as_a_designs_are_and_a_blank_changes_nothing():
    design = variant(INSTANT, {"HR Death": "0,9", "dropout_per_year": "10%", "accrual": ""})
    assert (design.hr_death, design.dropout_per_year, design.accrual) == (0.9, 0.1, 36)


def test_one_way_of_stating_an_input_replaces_the_other():
    design = variant(INSTANT, {"death_risk": 0.3, "death_risk_time": 24})
    assert (design.median_death, design.death_risk) == (None, 0.3)
    level = variant(LARGE_HIERARCHY, {"levels.1.treated_rate": 0.3}).levels[1]
    assert (level.rate_ratio, level.treated_rate) == (None, 0.3)
