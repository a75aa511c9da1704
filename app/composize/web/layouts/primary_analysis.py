"""The first question of a new design: what is the primary analysis?

The answer gives the inputs `primary` and `methods`. One answer also says that nobody dies.
"""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from composize.methods.registry import SCENARIO_METHODS, Design
from composize.plans.inputs import InvalidInput, Problem
from composize.reports.fields import fields_of
from composize.web.bodies import Fields
from composize.web.layouts.control_arm import is_zero
from composize.web.layouts.layout import Translation, is_filled, question, without
from composize.web.layouts.rules import Match, Rule


class PrimaryAnalysis(NamedTuple):
    """One answer to the question of what a trial's primary analysis is."""

    label: str
    text: str  # a line that helps a user to choose
    methods: Sequence[str]  # those that can size it, the usual one first
    # The values with which other fields start under this answer, unless the user has set them.
    starts: Mapping[str, str] = MappingProxyType({})


NO_DEATHS = "event_rate"
COMPARISON = "comparison"
ANALYSES = {
    "first_event": PrimaryAnalysis(
        "Time to first event",
        "A log-rank test of the first admission or death, sized by Schoenfeld's formula.",
        ["schoenfeld"],
        {"control_from": "first_event"},
    ),
    "total_events": PrimaryAnalysis(
        "Total events",
        "A rate ratio of first and later events, as in heart failure trials.",
        ["lwyy", "negative_binomial", "mean_count", "while_alive"],
        {"counted_events": "total"},
    ),
    NO_DEATHS: PrimaryAnalysis(
        "Event rate, no deaths",
        "A rate ratio of exacerbations or relapses, as in COPD and asthma.",
        ["negative_binomial", "lwyy"],
        {"follow_up_type": "fixed"},
    ),
    "win_ratio": PrimaryAnalysis(
        "Win ratio",
        "Pairs of patients compared on death, and then on recurrent events.",
        ["lwr", "standard_wr", "horizon_wr"],
    ),
    "joint_frailty": PrimaryAnalysis(
        "Joint frailty model",
        "One hazard ratio for recurrent events and one for death, fitted together.",
        ["jfm"],
    ),
    COMPARISON: PrimaryAnalysis(
        "Compare the methods", "Not decided yet: see their sample sizes side by side.", []
    ),
}
ANALYSIS = question(
    "analysis",
    "What is the primary analysis?",
    "",
    {key: analysis.label for key, analysis in ANALYSES.items()},
)
_METHODS = fields_of(Design)["methods"]
PRIMARY = question(
    "primary", "Method", "The test that the protocol will name.", _METHODS.choices
)._replace(default="")
OTHER_METHODS = _METHODS._replace(
    name="other_methods",
    label="Also size it by",
    help="These sizes are shown after the primary analysis, for comparison.",
    default=[],
)
_WITH_PRIMARY = [key for key in ANALYSES if key != COMPARISON]
_WITH_A_CHOICE = [key for key, analysis in ANALYSES.items() if len(analysis.methods) > 1]
ANALYSIS_RULES = {
    "primary": Rule(when=[{"analysis": _WITH_A_CHOICE}]),
    "methods": Rule(when=[{"analysis": [COMPARISON]}]),
    "other_methods": Rule(when=[{"analysis": _WITH_PRIMARY}]),
}


def _sized_by(method: str) -> list[str]:
    """Return the keys of the primary analyses that a method can size."""
    return [key for key, analysis in ANALYSES.items() if method in analysis.methods]


PRIMARY_CHOICE_RULES = {
    method: Rule(when=[{"analysis": _sized_by(method)}]) for method in _METHODS.choices
}
# A method that needs an option is a variant of a primary analysis. It has a tick box among the
# other methods only while that option is filled in.
TICK_BOX_RULES = {
    name: Rule(unless=[{option: [""]} for option in method.required_options])
    for name, method in SCENARIO_METHODS.items()
    if method.required_options
}


def starting_values(key: str) -> dict[str, str]:
    """Return the values with which a new design's fields start, under one primary analysis."""
    analysis = ANALYSES[key]
    usual = {
        "control_from": "rates",
        "counted_events": "recurrences",
        "effect_scale": "population",
        "follow_up_type": "common_end",
    }
    if analysis.methods:
        usual["primary"] = analysis.methods[0]
    return usual | dict(analysis.starts)


def with_any_of(*methods: str) -> list[Match]:
    """Return the conditions under which a design's form has chosen one of the given methods."""
    certain = [key for key in _WITH_PRIMARY if set(ANALYSES[key].methods) <= set(methods)]
    return [
        {"analysis": certain},
        {"analysis": _WITH_A_CHOICE, "primary": methods},
        {"analysis": _WITH_PRIMARY, "other_methods": methods},
        {"analysis": [COMPARISON], "methods": methods},
    ]


def _as_list(ticked: str | list[str] | None) -> list[str]:
    if isinstance(ticked, list):
        return ticked
    return [ticked] if ticked else []


def _analysis_of(values: Fields) -> str:
    """Return the key of the primary analysis that a design's inputs amount to."""
    possible = _sized_by(str(values.get("primary")))
    nobody_dies = is_zero(values, "death_risk") or is_zero(values, "earlier_deaths")
    if NO_DEATHS in possible and nobody_dies:
        return NO_DEATHS
    return possible[0] if possible else COMPARISON


def _to_form(values: Fields) -> Fields:
    if "analysis" in values:
        return values
    key = _analysis_of(values)
    if key == COMPARISON:
        return values | {"analysis": key}
    methods = _as_list(values.get("methods", _METHODS.default))
    others = [method for method in methods if method != values["primary"]]
    shown = without(values, "methods") | {"analysis": key, "other_methods": others}
    return without(shown, "death_risk", "earlier_deaths") if key == NO_DEATHS else shown


def _to_inputs(values: Fields) -> Fields:
    if "analysis" not in values:
        return without(values, "other_methods")
    key = str(values["analysis"])
    if key not in ANALYSES:
        raise InvalidInput([Problem("analysis", "Choose one of the analyses.")])
    inputs = without(values, "analysis", "other_methods", "primary")
    if key == COMPARISON:
        return inputs
    offered = ANALYSES[key].methods
    primary = values["primary"] if values.get("primary") in offered else offered[0]
    inputs["primary"] = primary
    inputs["methods"] = [primary, *_as_list(values.get("other_methods"))]
    deaths = "earlier_deaths" if values.get("control_from") == "paper" else "death_risk"
    if key == NO_DEATHS and not is_filled(values, deaths):
        inputs[deaths] = 0
    return inputs


PRIMARY_ANALYSIS = Translation(_to_form, _to_inputs)
