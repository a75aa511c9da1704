"""A message on a page names an input by its label, and one in the API by its name."""

import html
import re

import pytest

from composize.kinds.design.presets import DESIGN_PRESETS
from composize.kinds.registry import KINDS, opened
from composize.methods.registry import SCENARIO_METHODS, Design
from composize.plans.inputs import InvalidInput
from composize.reports.exports.text import plain_text
from composize.reports.labels import in_labels
from composize.reports.pages.explanation import in_one_sentence
from tests.support.examples import HEART_FAILURE, INSTANT, SIZES_ONLY, designed, report_for, run
from tests.support.needs import long
from tests.support.reading import read_here

HF = HEART_FAILURE
COPD = DESIGN_PRESETS["copd"].inputs | {"event_name": "COPD exacerbation", "simulations": 0}
OWN = {"composite_hr": 0.8, "composite_risk_per_year": 0.3}
DEATH = {"type": "time_to_event", "control_risk": 0.2, "risk_time": 12, "hazard_ratio": 0.8}
COUNT = {"type": "count", "control_rate": 13.7, "rate_ratio": 0.8, "name": "my_count"}
RANKED = {"levels": [COUNT, DEATH | {"fatal": True}], "follow_up": 12}
# Inputs that are refused or warned of, each with words from the page's version of a message.
CASES = [
    ("designs", {}, "Or give “Recurrence rate” in its place."),
    ("designs", HF | {"inflation": 0.1, "loss_allowance": 0.1}, "this or “Extra allowance”, and"),
    ("designs", HF | {"looks": [0.5], "look_times": [9]}, "this or “Looks, by information”,"),
    ("designs", HF | {"spending": "pocock"}, "Give “Looks, by information” or “Looks, by date”"),
    ("designs", HF | {"looks": [0.5], "spending_gamma": 2}, "“Efficacy bounds” is “Hwang–Shih–"),
    ("designs", HF | {"target_events": 9, "n": 99}, "when “Trial ends” is “At a count of events”"),
    ("designs", HF | {"cap_type": "uniform", "cap": 3, "cap_max": 2}, "at least “Cap”, 3."),
    ("designs", HF | {"ending": "soon"}, "must be “On its date”, “At a count of events” or"),
    ("designs", HF | {"methods": "jfm", "looks": [0.5]}, "to “Recurrences only” or “Death only”"),
    ("designs", INSTANT | {"win_rule": "nwr"}, "The method “LWR” is not among those chosen."),
    ("designs", INSTANT | {"horizon": 24}, "win ratio” are not among those chosen. So “Horizon”"),
    ("designs", INSTANT | {"confirm": "lwr"}, "this design checks: “Time to first event”."),
    ("designs", HF | OWN | {"methods": "schoenfeld;lwr"}, "“Composite hazard ratio” and"),
    ("designs", COPD | {"accrual": 12}, "So “Accrual” changes nothing."),
    ("designs", COPD | {"recurrence_rate": 13.7}, "That is 1,370 per 100 patient-years, so check"),
    ("designs", COPD | {"recurrence_rate": 0.004}, "That is 0.4 per 100 patient-years, so check"),
    ("designs", HF | {"median_death": 850}, "Check “Median time to death”: it means"),
    ("designs", HF | {"powr": 0.9}, "no input “powr”. Did you mean “Power”?"),
    ("hierarchy-designs", RANKED, "Check “Control rate” of “my_count”"),
    ("hierarchy-designs", RANKED, "use the type “Recurrent events”."),
    ("hierarchy-designs", RANKED | {"win_ratio": 2, "ties": 0.1}, "and “Ties”, or “Levels”."),
    ("hierarchy-designs", {"levels": [DEATH | {"treated_risk": 0.1}]}, "this or “Treated risk”."),
    ("hierarchy-designs", {"levels": [DEATH | {"sd": 1}]}, "of type “Time to an event”."),
    ("sweeps", {"design": HF, "vary": {"power": [0.8, 2]}}, "At “Power” = 2, “Power” is refused"),
    ("sweeps", {"design": RANKED, "vary": {"levels.1.risk_time": [-1]}}, "“Level 2: Risk by” = "),
    ("sweeps", {"design": HF, "vary": {"ending": "date;soon"}}, "be date, events or both."),
    ("tornadoes", {"design": HF, "ranges": {"accrual": [1]}}, "“Accrual” needs two values"),
    ("solutions", {"design": COPD, "unknown": "hr_death"}, "choose “The smallest effect” or"),
    ("stress-tests", {"design": HF, "scenarios": {"n_min": {"sides": 1}}}, "“n_min”: “Sides” st"),
    ("studies", HF | {"n": 50, "power": 0.9}, "So “Power” changes nothing."),
    ("triplets", {"kapa": 1}, "Did you mean “Dependence κ”?"),
    ("analyses", {"horizn": 1}, "Did you mean “Horizon”?"),
    ("hierarchy-analyses", {"stata": 1}, "Did you mean “Strata”"),
]
SAME_FLAG = "id,arm,time,status\n1,1,5,7\n1,1,9,0\n2,0,4,8\n2,0,6,0"
THREE_ARMS = "id,arm,time,status\n1,a,5,1\n2,b,9,0\n3,c,4,0"


def names_in(text):
    """The names of inputs and methods that cannot be English, outside quotation marks."""
    bare = re.sub("“[^”]*”", "", text)
    return re.findall(rf"\w*[a-z]_[a-z]\w*|\w+=\w+|\b(?:{'|'.join(SCENARIO_METHODS)})\b", bare)


def on_a_page(kind, inputs):
    model = KINDS[kind].model
    try:
        read = KINDS[kind].prepare(inputs).inputs
    except InvalidInput as error:
        return [in_labels(problem.message, model) for problem in error.problems]
    return [in_labels(note.message, read) for note in read.warnings()]


@pytest.mark.parametrize(("kind", "inputs", "words"), CASES)
def test_no_name_is_left_in_a_refusal_or_a_warning(kind, inputs, words):
    shown = on_a_page(kind, inputs)
    assert words in " ".join(shown)
    assert names_in(" ".join(shown)) == []
    assert [in_labels(text, KINDS[kind].model) for text in shown] == shown


@pytest.mark.parametrize(
    ("file", "words"),
    [
        (SAME_FLAG, "“Censored values”, “Death values” and “Recurrence values”"),
        (THREE_ARMS, "as “Treated arm” and “Control arm”."),
    ],
)
def test_no_name_is_left_in_the_refusal_of_a_file(file, words):
    with pytest.raises(InvalidInput) as caught:
        read_here(file)
    shown = in_labels(caught.value.problems[0].message, KINDS["analyses"].model)
    assert (words in shown, names_in(shown)) == (True, [])


@pytest.mark.parametrize(
    "text",
    [
        "With no looks, 300 patients would have 70% power. Give an accrual, or set a cap.",
        "Only a check by simulation uses the fit. Choose futility bounds, or leave the looks out.",
        "Status 1 was read as death and 2 as a recurrence. Each is taken as censored at entry.",
        "To keep a code to one column, write it as column=code.",
        "Under “hr_death=1 and the “lwr” looks”, 3% of trials ran out of patients or time.",
    ],
)
def test_english_and_users_text_are_left_alone(text):
    assert {in_labels(text, kind.model) for kind in KINDS.values()} == {text}


def test_a_setting_is_given_as_the_form_shows_it():
    advice = "Set ending=both. Set spending=none, so that it stops only for futility."
    assert in_labels(advice, Design) == (
        "Set “Trial ends” to “At the later of the two”. Set “Efficacy bounds” to “None: stop for"
        " futility only”, so that it stops only for futility."
    )
    assert in_labels("Check frailty_variance.", Design.read(COPD)) == "Check “Dispersion”."


def test_the_upload_page_has_labels_where_the_api_has_names(server):
    page = server.http.post("/analyse/columns?fresh=file", files={"file": SAME_FLAG.encode()})
    assert "“Death values” and “Recurrence values”" in html.unescape(page.text)
    refusal = server.http.post("/api/v1/analyses", files={"file": SAME_FLAG.encode()})
    assert "death_value and recurrence_value" in refusal.text


def test_a_sweep_leads_with_the_primary_analysis_in_the_designs_own_words():
    design = COPD | {"methods": "schoenfeld", "primary": "negative_binomial", "accrual": 12}
    result = run("sweeps", {"design": design, "vary": {"recurrence_rate": [1.4, 14]}})
    report = report_for(result)
    table = report.titled_tables()[0][1]
    assert table.header[:2] == [
        "Rate of COPD exacerbations (per patient-year)",
        "Negative binomial, to enrol",
    ]
    sizes = result["cells"][0]["methods"]
    assert [cell.value for cell in table.rows[0][1:]] == [
        sizes[name][size]
        for size in ("n_inflated", "n")
        for name in ("negative_binomial", "schoenfeld")
    ]
    assert report.charts[0].series[0].label == "Negative binomial"
    assert "Check “Rate of COPD exacerbations”:" in report.warnings[-1][1]
    warnings = report.data.rows[-1][-1]
    assert ("check its unit." in warnings, "“Accrual” changes" in warnings) == (True, True)
    assert "Check recurrence_rate:" in " ".join(plain_text(report, full=False).split())


def test_a_study_with_no_deaths_speaks_of_its_own_event_and_of_dispersion():
    patients = {name: value for name, value in COPD.items() if name not in ("methods", "primary")}
    report = report_for(run("studies", patients | {"n": 60, "simulations": 4}))
    text = plain_text(report, full=True)
    assert re.findall(r"(?i)recurrence|death|\bdie\b|frailty variance|θ", text) == []
    assert ("COPD exacerbations per patient" in text, "Dispersion" in text) == (True, True)


@pytest.mark.parametrize(
    ("inputs", "sentence"),
    [
        (
            SIZES_ONLY | {"methods": "schoenfeld;lwyy", "event_name": "admissions"},
            "The sizes differ because the methods test different things and use different amounts"
            " of each patient's history, from the first event alone to every admission.",
        ),
        long(
            SIZES_ONLY | {"methods": "standard_wr;lwr"},
            "The sizes differ because the methods use different amounts of each patient's history.",
        ),
        long(
            COPD | {"methods": "schoenfeld;standard_wr", "primary": None},
            "The sizes differ because the methods test different things.",
        ),
        long(
            SIZES_ONLY | OWN | {"methods": "schoenfeld;lwr"},
            "The sizes differ partly because Time to first event was given separate inputs.",
        ),
        (COPD | {"methods": "lwyy;negative_binomial"}, ""),
        (INSTANT, ""),
    ],
)
def test_one_sentence_says_why_the_sizes_differ(inputs, sentence):
    assert in_one_sentence(opened(designed(**inputs))) == sentence
