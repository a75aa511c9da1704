"""A design's interim analyses, in the sentences of a protocol."""

from composize.assumptions.looks import FAMILY_LABELS
from composize.formats import as_typed, count, fixed, listed, nominal_p, padded, percent
from composize.methods.looks.results import Look
from composize.methods.method import Method
from composize.methods.results import MethodResult
from composize.methods.scenario_method import ScenarioMethod
from composize.reports.pages.common import null_words, sided
from composize.stats.sequential.spending import Spending

_NUMBERS = ("One", "Two", "Three", "Four", "Five", "Six")


def _spending(spending: Spending) -> str:
    label = FAMILY_LABELS[spending.family]
    if spending.family == "hwang_shih_decani":
        return (
            f"the {label} spending function with γ = {as_typed(spending.gamma).replace('-', '−')}"
        )
    if spending.family == "haybittle_peto":
        return f"the {label} rule"
    return f"the Lan–DeMets spending function of {label} type"


def _when(method: Method, interim: list[Look]) -> str:
    design = method.design
    fractions = listed([str(percent(look.information, 0)) for look in interim])
    if isinstance(method, ScenarioMethod) and method.waits_for_events:
        when = f"at {listed([str(count(k.events)) for k in interim])} {method.counted_words}"
    elif design.is_timed:
        times = map(as_typed, design.look_times or [padded(k.time or 0) for k in interim])
        when = f"{listed(list(times))} {design.time_unit} after the first entry"
    else:
        when = f"when {listed([str(count(k.patients)) for k in interim])} patients are assessed"
    analyses = "analyses are" if interim[1:] else "analysis is"
    planned = f"{_NUMBERS[len(interim) - 1]} interim {analyses} planned"
    return f"{planned}, {when}, with about {fractions} of the information."


def looks_words(method: Method, looks: list[Look] | None) -> str:
    if not looks:
        return ""
    design, test = method.design, method.test
    bounds = listed([str(fixed(look.efficacy_z, 3)) for look in looks])
    levels = listed([str(nominal_p(look.nominal_p)) for look in looks])
    text = (
        f"{_when(method, looks[:-1])} Efficacy bounds follow {_spending(design.efficacy_spending)},"
        " and use the correlation between the analyses under the null hypothesis. With the final"
        f" analysis last, they are {'|z|' if test.sides == 2 else 'z'} = {bounds} (nominal"
        f" {sided(test)} p = {levels})."
    )
    futility = [str(fixed(k.futility_z, 3)) for k in looks if k.futility_z is not None]
    if futility and (spending := design.futility_spending):
        text += (
            f" The trial may stop for futility at or below z = {listed(futility)}, from"
            f" {_spending(spending)}. That is not binding: the power assumes that it is obeyed, and"
            " the type I error that it is not."
        )
    return f"{text} The bounds are fixed in advance, and are not re-estimated from interim data."


def expected_words(method: Method, entry: MethodResult) -> str:
    if not (patients := entry.expected_n):
        return ""
    effect, null = f"{count(patients.effect)} patients", str(count(patients.null))
    if taken := entry.expected_duration:
        effect += f" and {padded(taken.effect)} {method.design.time_unit}"
        null += f" and {padded(taken.null)}"
    return (
        f" Allowing for early stopping, the trial is expected to take {effect} with the effect"
        f" assumed, and {null} {null_words(method)}."
    )
