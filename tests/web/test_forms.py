"""A design's form speaks the trialist's terms, and gives exactly the inputs that they stand for."""

import html
import re

import pytest

from composize.formats import as_typed
from composize.plans.inputs import InvalidInput
from composize.reports.fields import fields_of
from composize.web.field_views import field_view
from composize.web.forms import FORMS
from tests.support.examples import HEART_FAILURE

NEW = FORMS["/new"]
COPD = {
    "analysis": "event_rate",
    "control_from": "rates",
    "recurrence_rate": "140",
    "recurrence_rate_per": "100",
    "frailty_variance": "0,7",
    "hr_recurrent": "0.75",
    "follow_up": "12",
}
BY_RATES = COPD | {"analysis": "win_ratio", "death_risk": "8%", "hr_death": "0.9"}
PRESETS = [
    pytest.param(spec, preset.inputs, id=f"{path}/{key}")
    for path, spec in FORMS.items()
    for key, preset in spec.presets.items()
]
BY_RATE_AND_MEDIAN = HEART_FAILURE | {"median_recurrent": None, "recurrence_rate": 0.1 + 0.2}
# Designs that the API takes, and that no answer to the form's questions describes by itself.
AWKWARD = [
    BY_RATE_AND_MEDIAN,
    BY_RATE_AND_MEDIAN | {"recurrence_rate": 0.137, "time_unit": "years"},
    HEART_FAILURE | {"median_death": None, "death_risk": 0.1, "death_risk_time": 12},
    HEART_FAILURE | {"median_death": None, "death_risk": 0, "primary": "lwyy"},
    HEART_FAILURE | {"median_death": None, "death_risk": 0, "primary": "jfm"},
    HEART_FAILURE | {"methods": "lwr;mean_count", "horizon": 24},
    HEART_FAILURE | {"primary": "horizon_wr", "methods": "while_alive", "horizon": 24},
    HEART_FAILURE | {"median_death": None, "death_risk": 0, "primary": "mean_count", "horizon": 9},
    HEART_FAILURE | {"horizon": 24},
    HEART_FAILURE | {"primary": "negative_binomial", "methods": "jfm", "jfm_test": "death"},
    HEART_FAILURE | {"primary": "standard_wr", "methods": "standard_wr", "win_rule": "nwr"},
    HEART_FAILURE | {"composite_hr": 0.8, "composite_risk_per_year": 0.3},
    HEART_FAILURE | {"follow_up_type": "fixed", "inflation": 0.05},
    {"composite_hr": 0.8, "composite_risk_per_year": 0.3, "follow_up": 9, "methods": "schoenfeld"},
]


def sent_by_a_browser(spec, state):
    """What an untouched form sends: the text of every field that it does not hide."""
    prefixes = [f"levels.{k}." for k in range(state.levels)]
    listed = [("", facts) for facts in spec.fields.values() if facts.name != "levels"]
    listed += [(prefix, facts) for prefix in prefixes for facts in spec.level_fields]
    sent = {}
    for prefix, facts in listed:
        name = prefix + facts.name
        if field_view(facts, spec, state, prefix).is_hidden:
            continue
        is_ticks = facts.is_list and facts.choices
        sent[name] = state.chosen(name, facts) if is_ticks else state.text(name, facts)
        if f"{name}_per" in state.values:
            sent[f"{name}_per"] = state.text(f"{name}_per")
    return sent


def design_from(values):
    return NEW.kind.prepare(NEW.inputs_of(values)).inputs


def errors_at_fields(server, values):
    reply = server.http.post("/new", data=values)
    assert reply.status_code == 422
    found = re.findall(r'<p class="error" id="([\w.]+)-error">(.*?)</p>', reply.text)
    return {name: html.unescape(message) for name, message in found}


@pytest.mark.parametrize(("spec", "inputs"), [*PRESETS, *((NEW, each) for each in AWKWARD)])
def test_a_stored_job_passes_through_its_form_unchanged(spec, inputs):
    stored = spec.kind.prepare(inputs)
    sent = sent_by_a_browser(spec, spec.state_of(stored.inputs.dump()))
    assert spec.kind.prepare(spec.inputs_of(sent)).inputs.dump() == stored.inputs.dump()


@pytest.mark.parametrize("path", ["/new", "/hierarchy"])
def test_every_input_has_one_place_in_its_form(path):
    spec = FORMS[path]
    placed = [facts.name for group in spec.groups for facts in group.usual + group.rare]
    assert len(placed) == len(set(placed))
    missing = set(fields_of(spec.kind.model)) - set(placed) - set(spec.omitted)
    assert missing <= {"confirm", "levels"}


def test_an_event_rate_has_no_deaths_and_one_method():
    design = design_from(COPD)
    assert (design.recurrence_rate, design.death_risk) == (1.4, 0)
    assert (design.primary, design.methods) == ("negative_binomial", ["negative_binomial"])


@pytest.mark.parametrize(("typed", "per", "rate"), [("13,7", "100", 0.137), ("1.4", "1", 1.4)])
def test_a_rate_is_read_in_the_unit_beside_it(typed, per, rate):
    values = COPD | {"recurrence_rate": typed, "recurrence_rate_per": per}
    assert design_from(values).recurrence_rate == rate


@pytest.mark.parametrize(("unit", "year"), [("months", 12), ("days", 365.25), ("years", 1)])
def test_mortality_is_yearly_in_every_time_unit_unless_its_time_is_given(unit, year):
    values = BY_RATES | {"time_unit": unit}
    assert design_from(values).death_risk_time == year
    assert design_from(values | {"death_risk_time": "18"}).death_risk_time == 18


def test_a_post_without_the_forms_questions_means_what_it_does_in_the_api():
    inputs = BY_RATE_AND_MEDIAN | {"primary": "lwyy"}
    posted = {name: as_typed(value) for name, value in inputs.items()}
    assert design_from(posted) == NEW.kind.prepare(inputs).inputs


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"recurrence_rate": "14%"}, "not a percentage"),
        ({"recurrence_rate_per": "7"}, "unit from its menu"),
        ({"analysis": "another"}, "one of the analyses"),
    ],
)
def test_what_the_form_cannot_have_meant_is_refused(change, words):
    with pytest.raises(InvalidInput, match=words):
        design_from(COPD | change)


@pytest.mark.parametrize(
    ("analysis", "way", "asked"),
    [
        ("event_rate", "rates", {"recurrence_rate", "frailty_variance", "hr_recurrent"}),
        ("first_event", "first_event", {"composite_hr", "composite_risk_per_year"}),
        (
            "event_rate",
            "paper",
            {"earlier_patients", "earlier_follow_up", "earlier_recurrences"}
            | {"earlier_with_recurrence", "hr_recurrent"},
        ),
        (
            "win_ratio",
            "rates",
            {"recurrence_rate", "death_risk", "frailty_variance", "hr_recurrent", "hr_death"},
        ),
    ],
)
def test_a_blank_form_asks_for_the_fields_that_it_shows(server, analysis, way, asked):
    errors = errors_at_fields(server, {"analysis": analysis, "control_from": way})
    assert errors == dict.fromkeys(asked | {"follow_up"}, "This is required.")


def test_an_error_names_fields_by_their_labels_and_gives_the_unit_of_a_limit(server):
    errors = errors_at_fields(server, BY_RATES | {"variance_factor": "2"})
    assert "“Frailty variance θ”" in errors["variance_factor"]
    errors = errors_at_fields(server, COPD | {"recurrence_rate": "0"})
    assert errors == {"recurrence_rate": "This must be at least 0.0001 per patient-year."}
