"""A protocol's sentences on a trial's interim and final analyses, and the bounds that decide it."""

from collections.abc import Iterable

from composize.assumptions.looks import FAMILY_LABELS
from composize.event_words import capitalised
from composize.formats import (
    as_typed,
    count,
    exact_percent,
    fixed,
    listed,
    nominal_p,
    padded,
    percent,
    with_unit,
)
from composize.methods.base.method import Method
from composize.methods.trial_plan import TrialPlan
from composize.reports.pages.common import null_words, sided
from composize.reports.pages.described import DescribedTrial
from composize.reports.pages.timing import counted_words, time_words
from composize.stats.sequential.spending import Spending

_NUMBER_WORDS = {1: "One", 2: "Two", 3: "Three", 4: "Four", 5: "Five", 6: "Six"}


def _spending_name(spending: Spending) -> str:
    """Name the spending function or rule behind some stopping bounds, as a noun phrase."""
    label = FAMILY_LABELS[spending.family]
    if spending.family == "hwang_shih_decani":
        gamma = as_typed(spending.gamma).replace("-", "−")
        return f"the {label} spending function with γ = {gamma}"
    if spending.family == "haybittle_peto":
        return f"the {label} rule"
    return f"the Lan–DeMets spending function of {label} type"


def _listed_bounds(bounds: Iterable[float | None]) -> str:
    return listed([str(fixed(bound, 3)) for bound in bounds])


def _statistic_words(method: Method, plan: TrialPlan) -> str:
    """Define a method's test statistic z, and say what a positive value means."""
    meaning = "A positive z favours treatment."
    if plan.margin:
        meaning = (
            "It is measured from the margin, and a positive z is on the treatment's side of it."
        )
    return f"The test statistic is z = {method.words.z_definition(plan.margin)}. {meaning}"


def _single_test_clause(method: Method, plan: TrialPlan) -> str:
    """Return a protocol's clause on which z is significant, if efficacy is tested only once.

    With a non-inferiority margin, it also gives the same rule as a confidence bound.
    """
    bound = fixed(plan.final.efficacy_z, 3)
    if not plan.margin:
        statistic = "|z|" if plan.sides == 2 else "z"
        return f"the result is significant if {statistic} is above {bound}"
    margin = as_typed(plan.margin)
    ratio = method.words.ratio_name
    if method.benefit_is_above_one:
        reciprocal = f"1/{margin} = {fixed(1 / plan.margin, 3)}"
        condition = f"lower confidence bound of the {ratio} is above {reciprocal}"
    else:
        condition = f"upper confidence bound of the {ratio} is below {margin}"
    return (
        f"non-inferiority is shown if z is above {bound}, which is when the one-sided"
        f" {exact_percent(1 - plan.level)} {condition}"
    )


def _look_times_phrase(method: Method, plan: TrialPlan) -> str:
    """Return a phrase for when the interim analyses fall: by events, by date, or by patients."""
    design = method.design
    look_dates = plan.dates[:-1]
    targets = listed([str(count(look.events)) for look in plan.looks])
    at_targets = f"at {targets} {counted_words(method)}"
    dates = listed([time_words(date) for date in look_dates])
    on_dates = f"{with_unit(dates, design.time_unit)} after the first entry"
    if plan.ending == "events":
        return at_targets
    if plan.ending == "both":
        return f"{at_targets}, but no sooner than {on_dates}"
    if design.is_timed:
        return on_dates
    # In a trial with no times, a date is the share of the patients who have been assessed.
    shares = listed([exact_percent(share) for share in look_dates])
    patients = listed([str(count(share * plan.arms.total)) for share in look_dates])
    return f"when {shares} of the patients ({patients}) are assessed"


def _schedule_words(method: Method, plan: TrialPlan) -> str:
    """Say how many interim analyses a trial has, when, and at which information fractions."""
    number = _NUMBER_WORDS[len(plan.looks)]
    analyses_are = "analyses are" if len(plan.looks) > 1 else "analysis is"
    when = _look_times_phrase(method, plan)
    fractions = listed([str(percent(look.information, 0)) for look in plan.looks])
    return (
        f"{number} interim {analyses_are} planned, {when}, with about {fractions} of the"
        " information. An analysis uses all that has been observed by then."
    )


def _efficacy_words(method: Method, plan: TrialPlan) -> str:
    """State the efficacy bounds of a trial with interim analyses, and what crossing one shows."""
    if not plan.stops_early_for_efficacy:
        rule = _single_test_clause(method, plan)
        return f"The trial does not stop early for efficacy. At the final analysis, {rule}."
    bounds = [analysis.efficacy_z or 0.0 for analysis in plan.analyses]
    p_values = listed([str(nominal_p(plan.test.nominal_p(bound))) for bound in bounds])
    claim = "non-inferiority" if plan.margin else "benefit"
    text = (
        f"Efficacy bounds follow {_spending_name(method.design.efficacy_spending)}, and use the"
        " correlation between the analyses under the null hypothesis. With the final analysis"
        f" last, they are z = {_listed_bounds(bounds)} (nominal {sided(plan.test)} p ="
        f" {p_values}). The trial stops, and shows {claim}, at the first analysis whose z is above"
        " its bound."
    )
    if plan.sides == 2:
        text += " It stops, and shows harm, if z is below minus that bound."
    if plan.margin:
        # Beside an adjustment for baseline risk, "unadjusted" would be taken to refer to that.
        ordinary = "unadjusted" if method.design.adjustment == "none" else "ordinary"
        text += f" These bounds alone decide, and no {ordinary} confidence interval does."
    return text


def _futility_words(method: Method, plan: TrialPlan) -> str:
    """State a trial's non-binding futility bounds, if it has any."""
    spending = method.design.futility_spending
    bounds = plan.bounds.futility
    if not (bounds and spending):
        return ""
    return (
        f"The trial may stop for futility at or below z = {_listed_bounds(bounds)}, from"
        f" {_spending_name(spending)}. That is not binding: the power assumes that it is obeyed,"
        " and the type I error that it is not."
    )


def test_words(method: Method, plan: TrialPlan) -> str:
    """Return a protocol's sentences on the test statistic and, with no looks, on its one bound."""
    if method.is_joint:
        bound = fixed(method.design.test.critical_joint, 3)
        return f"The result is significant if the test's χ² statistic is above {bound}."
    statistic = _statistic_words(method, plan)
    if plan.looks:
        return statistic
    return f"{statistic} {capitalised(_single_test_clause(method, plan))}."


def looks_words(method: Method, plan: TrialPlan) -> str:
    """Return a protocol's sentences on a trial's interim analyses, and on their bounds."""
    if not plan.looks:
        return "There is one analysis, at the end of the trial, and no interim analysis."
    sentences = (
        _schedule_words(method, plan),
        _efficacy_words(method, plan),
        _futility_words(method, plan),
        "The bounds are fixed in advance, and are not re-estimated from interim data.",
    )
    return " ".join(filter(None, sentences))


def decision_words(method: Method, plan: TrialPlan) -> str:
    """Return sentences on a trial's test statistic, when it is tested, and its bounds."""
    return f"{test_words(method, plan)} {looks_words(method, plan)}"


def expected_words(method: Method, trial: DescribedTrial) -> str:
    """State the expected size and length of a trial that may stop early, under each hypothesis."""
    if not trial.expected_n:
        return ""
    with_effect = f"{count(trial.expected_n.effect)} patients"
    under_null = str(count(trial.expected_n.null))
    if trial.expected_duration:
        unit = method.design.time_unit
        with_effect += f" and {padded(trial.expected_duration.effect)} {unit}"
        under_null += f" patients and {padded(trial.expected_duration.null)} {unit}"
    return (
        f"Allowing for early stopping, the trial is expected to take {with_effect} with the effect"
        f" assumed, and {under_null} {null_words(method)}."
    )
