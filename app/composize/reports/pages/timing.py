"""A trial's entry of patients, its end and its dropout, in the sentences of a protocol."""

from composize.assumptions.trial import TrialInputs
from composize.formats import (
    as_typed,
    count,
    exact_percent,
    listed,
    time_span,
    to_digits,
    with_unit,
)
from composize.methods.base.method import Method
from composize.methods.trial_plan import TrialPlan

# A date counts as typed if it has no more significant digits than this.
_TYPED_DIGITS = 7
# Digits after this many are the noise of floating-point sums, and do not count.
_RELIABLE_DIGITS = 12
# A computed date is only an expectation, so it is written to fewer digits.
_COMPUTED_DIGITS = 4


def counted_words(method: Method) -> str:
    """Name the events that a method's event target counts, such as "recurrences"."""
    return method.words.counted_events or "events"


def time_words(time: float) -> str:
    """Write a time since a trial's start as it was typed, or to four digits if it was computed."""
    was_typed = to_digits(time, _TYPED_DIGITS) == to_digits(time, _RELIABLE_DIGITS)
    digits = _TYPED_DIGITS if was_typed else _COMPUTED_DIGITS
    return as_typed(to_digits(time, digits))


def is_used(design: TrialInputs, name: str) -> bool:
    """Whether an input plays a part in a design, and so belongs in its protocol."""
    return not any(name in unused.names for unused in design.unused_inputs() if not unused.method)


def _entry_clause(design: TrialInputs) -> str:
    """Return a protocol's clause on accrual, such as "Patients enter evenly over 2 years"."""
    unit = design.time_unit
    accrual = time_span(design.accrual, unit)
    if design.accrual_periods and design.accrual_weights:
        lengths = listed([as_typed(length) for length in design.accrual_periods])
        weights = listed([as_typed(weight) for weight in design.accrual_weights])
        return (
            f"Patients enter over {accrual}, in periods of {lengths} {unit} at relative rates of"
            f" {weights}"
        )
    if design.accrual:
        return f"Patients enter evenly over {accrual}"
    return "All patients enter at once"


def _entry_and_end_words(method: Method, plan: TrialPlan) -> str:
    """Say when patients enter a trial, and which date or count of events ends their follow-up."""
    design = method.design
    unit = design.time_unit
    entry = _entry_clause(design)
    date = f"{with_unit(time_words(plan.dates[-1]), unit)} after the first entry"
    target = f"{count(plan.final.events)} {counted_words(method)}"
    if plan.ending == "events":
        text = f"{entry}, and the trial ends at {target}, which are expected {date}."
        if design.accrual:
            text += " Anyone who has not entered by then is left out."
        return text
    if plan.ending == "both":
        return f"{entry}, and the trial ends at {target}, but no sooner than {date}."
    if design.accrual and design.follow_up_type == "common_end":
        after_accrual = time_span(design.follow_up, unit)
        if not design.follow_up:
            return f"{entry}, and the trial ends when accrual does."
        return f"{entry}, and the trial ends {after_accrual} after accrual ends."
    # All have the same follow-up, so their dates of entry matter only to interim analyses.
    follow_up = time_span(design.censoring.longest, unit)
    if plan.looks:
        return f"{entry}, and each is followed for {follow_up}."
    return f"Each patient is followed for {follow_up}."


def _has_calendar(design: TrialInputs) -> bool:
    """Whether a design's size depends on how long its patients are followed."""
    return design.follow_up is not None and design.describes_patients


def dropout_words(design: TrialInputs) -> str:
    """State the yearly share of patients who drop out, by arm if the arms differ."""
    if not _has_calendar(design):
        return ""
    control = design.dropout_per_year
    treated = design.treated_dropout_per_year  # None if it is the same as the controls'
    if not (control or treated):
        # An allowance is the protocol's word on losses, and this must not contradict it.
        return "" if design.allowance > 1 else "We assume no dropout."
    shares = exact_percent(control)
    if treated is not None and treated != control:
        shares = f"{exact_percent(treated)} of treated patients and {shares} of controls"
    return (
        f"We allow for {shares} dropping out each year, independently of their outcomes and"
        " censored at that time."
    )


def calendar_words(method: Method, plan: TrialPlan) -> str:
    """Return a protocol's sentences on accrual, the trial's end and the length of follow-up."""
    design = method.design
    if not _has_calendar(design):
        return ""
    text = _entry_and_end_words(method, plan)
    if design.max_follow_up and is_used(design, "max_follow_up"):
        limit = time_span(design.max_follow_up, design.time_unit)
        text += f" Nobody is followed for more than {limit}."
    return text


def timing_words(method: Method, plan: TrialPlan) -> str:
    """Return sentences on a trial's accrual, end, follow-up and dropout."""
    sentences = (calendar_words(method, plan), dropout_words(method.design))
    return " ".join(filter(None, sentences))
