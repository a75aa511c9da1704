"""Inputs are forgiving about form and strict about meaning."""

import itertools
import re
from dataclasses import replace

import pytest

import composize
from composize.assumptions.hierarchy.inputs import HierarchyDesign
from composize.assumptions.hierarchy.planned_level import PlannedLevel
from composize.kinds.hierarchy_analysis.inputs import ObservedLevel
from composize.kinds.registry import KINDS
from composize.methods.registry import Design
from composize.plans.inputs import InvalidInput, described
from tests.support.examples import HEART_FAILURE, INSTANT

NORMAL = {"type": "continuous", "better": "higher", "control_mean": 0, "treated_mean": 1, "sd": 2}
ORDINAL = {"type": "ordinal", "better": "lower", "odds_ratio": 2}


def faults(kind, inputs):
    with pytest.raises(InvalidInput) as raised:
        KINDS[kind].prepare(inputs)
    return dict(raised.value.problems)


@pytest.mark.parametrize(
    "written",
    [
        {"hr_recurrent": "0,7"},
        {"hr_recurrent": " 7E-1 "},
        {"power": "80 %"},
        {"Time_Unit": " Months "},
        {"significance_level": "0,050"},
        {"sides": "2", "seed": 1.0, "n": "", "cap": None, "dropout_per_year": -0.0},
        {"methods": "LWR; jfm;Standard WR;schoenfeld"},
        {"methods": "lwr; jfm; standard_wr; schoenfeld"},
        {"allocation_ratio": "1:1"},
    ],
)
def test_other_spellings_name_the_same_design(written):
    designs = KINDS["designs"]
    assert designs.prepare(HEART_FAILURE | written).id == designs.prepare(HEART_FAILURE).id


def test_a_new_optional_input_changes_only_the_ids_of_designs_that_use_it():
    class LaterLevel(PlannedLevel):
        tie_break: str = described("none", "Tie break", "")

    class LaterHierarchy(HierarchyDesign):
        levels: list[LaterLevel] = described(..., "Levels", "")
        effect_delay: float = described(0.0, "Delay", "")

    class LaterDesign(Design):
        effect_delay: float = described(0.0, "Delay", "")

    for name, model, inputs, uses in (
        ("designs", LaterDesign, INSTANT, {"effect_delay": 3}),
        (
            "hierarchy-designs",
            LaterHierarchy,
            {"levels": [NORMAL]},
            {"levels": [NORMAL | {"tie_break": "last"}]},
        ),
    ):
        today, later = KINDS[name], replace(KINDS[name], model=model)
        assert later.prepare(inputs).id == today.prepare(inputs).id
        assert later.prepare(inputs | uses).id != today.prepare(inputs).id


def test_ids_differ_by_kind_of_design_and_by_the_order_of_axes():
    axes = [("power", [0.8, 0.9]), ("seed", [1, 2])]
    designs = (INSTANT, {"levels": [NORMAL]})
    sweeps = [{"design": d, "vary": dict(order)} for d in designs for order in (axes, axes[::-1])]
    assert len({KINDS["sweeps"].prepare(sweep).id for sweep in sweeps}) == 4


@pytest.mark.parametrize(
    ("changes", "field", "cause"),
    [
        ({"median_death": None}, "median_death", "required"),
        ({"hr_recurent": 0.7}, "hr_recurent", "Did you mean hr_recurrent?"),
        ({"median_death": -1}, "median_death", "at least"),
        ({"accrual": float("nan")}, "accrual", "finite"),
        ({"frailty_variance": float("inf")}, "frailty_variance", "finite"),
        ({"accrual": "NaN"}, "accrual", "not a number"),
        ({"hr_death": "high"}, "hr_death", "not a number"),
        ({"hr_death": True}, "hr_death", "number"),
        ({"hr_death": [1]}, "hr_death", "number"),
        ({"power": 80}, "power", "80% or 0.8"),
        ({"power": 0.04}, "power", "above 0.05"),
        ({"n": "1,200"}, "n", "ambiguous"),
        ({"simulations": "2.000"}, "simulations", "ambiguous"),
        ({"median_death": "1,250"}, "median_death", "1250 or 1.250"),
        ({"n": 2_000_000}, "n", "1,000,000"),
        ({"simulations": 10**7}, "simulations", "100,000"),
        ({"n": 900_000, "simulations": 4000}, "simulations", "limit on total work"),
        ({"median_recurrent": 0.001}, "median_recurrent", "200 recurrences a patient"),
        ({"follow_up": 0, "accrual": 0}, "follow_up", "above 0"),
        ({"cap": 3}, "cap", "cap_type"),
        ({"cap_type": "uniform", "cap": 3}, "cap_max", "required"),
        ({"composite_hr": 0.8}, "composite_risk_per_year", "required"),
        ({"death_risk": 0.2, "death_risk_time": 12}, "death_risk", "either"),
        (
            {"median_recurrent": None, "recurrence_rate": 5, "cap_type": "fixed", "cap": 1},
            "recurrence_rate",
            "cap",
        ),
        ({"n_min": 10, "n_max": 1000, "n_step": 2}, "n_step", "25 sizes"),
        ({"methods": []}, "methods", "at least 1"),
        ({"name": "a\x00b"}, "name", "control characters"),
        ({"HR_DEATH": 0.9}, "hr_death", "twice"),
    ],
)
def test_a_fault_is_named_with_its_cause(changes, field, cause):
    assert cause in faults("designs", HEART_FAILURE | changes)[field]


def test_every_fault_is_named_at_once():
    inputs = HEART_FAILURE | {"follow_up": None, "powr": 0.9, "hr_death": -1, "accrual": "x"}
    assert set(faults("designs", inputs)) == {"follow_up", "powr", "hr_death", "accrual"}


@pytest.mark.parametrize(
    ("kind", "inputs", "field", "cause"),
    [
        ("sweeps", {"design": INSTANT, "vary": {"powr": [0.8]}}, "vary", "Did you mean power?"),
        ("sweeps", {"design": INSTANT, "vary": {"hr_death": [0.8, -1]}}, "vary", "hr_death = -1"),
        (
            "sweeps",
            {"design": INSTANT, "vary": {"seed": [*range(16)], "accrual": [*range(16)]}},
            "vary",
            "225 cells",
        ),
        ("tornadoes", {"design": INSTANT, "ranges": {"power": [0.8]}}, "ranges", "two values"),
        ("solutions", {"design": INSTANT, "unknown": "effect"}, "design.n", "required"),
        ("studies", HEART_FAILURE, "n", "required"),
        (
            "hierarchy-designs",
            {"levels": [ORDINAL | {"control_probabilities": [0.5, 0.4]}]},
            "levels.0.control_probabilities",
            "sum to 0.9",
        ),
        (
            "hierarchy-designs",
            {"levels": [NORMAL] * 3, "correlation": -0.6},
            "correlation",
            "impossible",
        ),
        (
            "hierarchy-designs",
            {"levels": [NORMAL] * 3, "correlation": [0.9, 0.9, -0.9]},
            "correlation",
            "impossible",
        ),
        ("hierarchy-designs", {"levels": [NORMAL] * 13}, "levels", "at most 12"),
        (
            "hierarchy-designs",
            {"levels": [NORMAL | {"better": None}]},
            "levels.0.better",
            "required",
        ),
        (
            "hierarchy-designs",
            {"levels": [NORMAL | {"hazard_ratio": 2}]},
            "levels.0.hazard_ratio",
            "does not apply",
        ),
        ("hierarchy-designs", {"win_ratio": 1.3}, "ties", "required"),
        (
            "hierarchy-analyses",
            {"treated_counts": "1;2", "control_counts": "1;2;3", "better": "lower"},
            "control_counts",
            "same number",
        ),
    ],
)
def test_faults_in_other_kinds(kind, inputs, field, cause):
    assert cause in faults(kind, inputs)[field]


def test_the_python_function_raises_a_value_error():
    with pytest.raises(ValueError, match="follow_up: This is required"):
        composize.design(**INSTANT | {"follow_up": None})


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("alpha", "significance_level or frailty_association"),
        ("Theta", "frailty_variance"),
        ("ratio", "allocation_ratio"),
        ("HR_terminal", "hr_death"),
        ("FUP", "follow_up"),
        ("dropout", "dropout_per_year or treated_dropout_per_year"),
        ("followup", "follow_up"),
        ("banana", None),
        ("sponsor", None),
        ("x", None),
    ],
)
def test_a_name_is_suggested_only_if_it_is_close_or_another_tools(name, meant):
    hint = f" Did you mean {meant}?" if meant else ""
    assert faults("designs", INSTANT | {name: 1})[name] == f"There is no input “{name}”.{hint}"


ODD_VALUES = [[], [[1]], {"a": 1}, {}, 1.5, "x" * 300, True, [1] * 300, "maybe", 10**400]
LIBRARY_WORDS = re.compile(r"should|valid |after validation|unable to|instance of|error|\.\.")


@pytest.mark.parametrize("model", [*(k.model for k in KINDS.values()), PlannedLevel, ObservedLevel])
def test_no_value_of_any_input_gets_a_librarys_message(model):
    messages = set()
    for name, value in itertools.product(model.model_fields, ODD_VALUES):
        try:
            model.read({name: value})
        except InvalidInput as refusal:
            messages |= {message for _, message in refusal.problems}
    assert len(messages) > 3
    assert [m for m in messages if LIBRARY_WORDS.search(m) or m[-1] not in ".?"] == []
