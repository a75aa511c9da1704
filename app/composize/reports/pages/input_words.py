"""The names and values of a design's inputs, in words that make sense away from its form."""

import re
from typing import Any

from composize.event_words import EventWords, capitalised
from composize.formats import exact_percent, time_span
from composize.methods.registry import AnyDesign
from composize.reports.fields import form_field_at

# The inputs whose labels lean on their place in the form, or put "recurrence" before a noun.
_LABELS = {
    "hr_recurrent": "Hazard ratio for recurrences",
    "hr_death": "Hazard ratio for death",
    "effect_scale": "Scale of the ratios",
    "median_recurrent": "Median time to a first recurrence, at a frailty of 1",
    "median_death": "Median time to death, at a frailty of 1",
    "recurrence_rate": "Rate of recurrences among controls",
    "recurrence_rate_time": "Follow-up to which that rate refers",
    "death_risk": "Risk of death among controls",
    "death_risk_time": "Time to which the risk of death refers",
    "shape_recurrent": "Weibull shape for recurrences",
    "shape_death": "Weibull shape for death",
    "timescale": "Time scale of recurrences",
    "win_rule": "Event that decides between equal counts",
    "jfm_test": "Hazard ratios in the joint frailty test",
    "cap": "Size of the cap",
    "earlier_patients": "Earlier trial: patients in the control arm",
    "earlier_follow_up": "Earlier trial: typical follow-up",
    "earlier_recurrences": "Earlier trial: recurrences among controls",
    "earlier_with_recurrence": "Earlier trial: controls with at least one recurrence",
    "earlier_first_events": "Earlier trial: controls who had at least one recurrence or died",
    "earlier_deaths": "Earlier trial: deaths among controls",
    "earlier_ratio_ci": "Earlier trial: 95% interval of the rate ratio",
    "follow_up": "Follow-up of the last patient to enter",
    "follow_up_type": "End of follow-up",
    "ending": "End of the trial",
    "effect_delay": "Delay in the effect",
    "discontinuation_per_year": "Treated patients who stop treatment",
    "drop_in_per_year": "Controls who start treatment",
    "adjustment": "Allowance for baseline risk",
    "score_correlation": "Correlation of the risk score",
    "score_c_statistic": "C statistic of the risk score",
    "strata_shares": "Relative sizes of the strata",
    "figures_for": "Patients to whom the levels' figures refer",
    "comparators": "Analyses for comparison",
    "looks": "Information fractions of the interim analyses",
    "look_times": "Times of the interim analyses",
    "power": "Target power",
    "sides": "Sides of the test",
    "n_min": "Smallest size on the simulated grid",
    "n_max": "Largest size on the simulated grid",
    "risk_time": "Time to which the risks refer",
    "assessed_at": "Time of assessment",
    "missing": "Share with no value",
    "better": "Better outcome",
}
_CHOICES = {
    ("counted_events", "total"): "Recurrences and deaths",
    ("win_test", "wald"): "Wald test of the win ratio",
    ("win_test", "win_odds"): "Wald test of the win odds",
}
_SHARES = {
    "death_risk",
    "dropout_per_year",
    "treated_dropout_per_year",
    "discontinuation_per_year",
    "drop_in_per_year",
    "composite_risk_per_year",
    "inflation",
    "loss_allowance",
    "significance_level",
    "power",
    "ties",
    "control_risk",
    "treated_risk",
    "early_control_risk",
    "early_treated_risk",
    "control_probability",
    "treated_probability",
    "missing",
}
_RECURRENCE = re.compile(r"\b([Rr])ecurrence(s?)\b")


def with_event_name(text: str, event: EventWords) -> str:
    """Return one of our own labels, with the user's name for the event in place of "recurrence"."""

    def named(word: re.Match[str]) -> str:
        name = event.many if word[2] else event.one
        return capitalised(name) if word[1] == "R" else name

    return _RECURRENCE.sub(named, text)


def _labels_for(design: AnyDesign, is_derived: bool) -> dict[str, str]:
    """Return the labels of `_LABELS`, with those that depend on a design's choices settled."""
    labels = dict(_LABELS)
    are_marginal = getattr(design, "effect_scale", "") == "population"
    if are_marginal and is_derived:
        labels["hr_recurrent"] += ", at equal frailty"
        labels["hr_death"] += ", at equal frailty"
    elif are_marginal or not getattr(design, "has_deaths", True):
        labels["hr_recurrent"] = "Rate ratio for recurrences"
    if design.follow_up_type == "fixed" or not design.accrual:
        labels["follow_up"] = "Follow-up of each patient"
    return labels


def standalone_label(design: AnyDesign, path: str, is_derived: bool = False) -> str:
    """Name an input for a report. `path` is its name, or such as `levels.0.margin`.

    `is_derived` is for a value that was solved from the entered ones.
    """
    *level, name = path.split(".")
    form_label = form_field_at(design, path).label
    if level:
        level_name, _, label = form_label.rpartition(": ")
        label = _LABELS.get(name, label)
        return f"{label} for “{level_name}”"
    return with_event_name(_labels_for(design, is_derived).get(name, form_label), design.event)


def standalone_value(design: AnyDesign, path: str, value: Any) -> str:
    """Write the value of a design's input with its unit, and any share as a percentage."""
    field = form_field_at(design, path)
    if field.name in _SHARES:
        return f"{exact_percent(value)} {field.unit}".strip()
    if field.unit == "time" and not field.is_list:
        return time_span(value, design.time_unit)
    if field.name == "earlier_ratio_ci":
        return " to ".join(map(field.shown, value))
    if isinstance(value, int) and not (isinstance(value, bool) or field.choices):
        return f"{value:,} {field.unit_in(design.time_unit)}".strip()
    shown = _CHOICES.get((field.name, str(value))) or field.shown(value, design.time_unit)
    return with_event_name(shown, design.event)
