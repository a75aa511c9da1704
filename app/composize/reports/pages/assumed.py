"""A design's assumptions, in the sentences of a protocol."""

from collections.abc import Mapping

from composize.assumptions.hierarchy.inputs import HierarchyDesign, PlannedLevel
from composize.assumptions.hierarchy.levels import TYPE_LABELS
from composize.assumptions.scenario.population import Population
from composize.formats import as_typed, exact_percent, listed, rounded
from composize.methods.method import Method
from composize.methods.registry import Design
from composize.methods.scenario_method import ScenarioMethod, stated_ratios
from composize.reports.fields import fields_of, without_defaults

_SAID_APART = ("name", "type", "better", "tie_break", "fatal")


def _cap(design: Design) -> str:
    cap = as_typed(design.cap)
    limits = {
        "fixed": cap,
        "poisson": f"a Poisson number with mean {cap}",
        "uniform": f"a number drawn evenly from {cap} to {design.cap_max}",
    }
    limit = limits.get(design.cap_type)
    return f" Each patient's recurrences are capped at {limit}." if limit else ""


def _effects(design: Design, derived: Mapping[str, float]) -> str:
    variance = as_typed(design.frailty_variance)
    if factor := design.variance_factor:
        variance = (
            f"{rounded(derived['frailty_variance'], 4)} (a variance factor of {as_typed(factor)})"
        )
    frailty = f"conditional on a gamma frailty with variance {variance}"
    if design.has_deaths:
        frailty += f" that acts on death to the power {as_typed(design.frailty_association)}"
    if design.effect_scale == "conditional":
        return f"We assume {stated_ratios(design)}, {frailty}."
    printed = f"a rate ratio of {as_typed(design.hr_recurrent)} for recurrences (LWYY)"
    if design.has_deaths:
        printed += f" and a hazard ratio of {as_typed(design.hr_death)} for death (Cox)"
    return (
        f"We assume that full treatment over this trial's follow-up gives the population {printed}."
        f" That means {stated_ratios(design, derived)}, {frailty}."
    )


def patients_words(design: Design, population: Population) -> str:
    unit, derived = design.time_unit, population.derived
    to_recurrence = rounded(derived.get("median_recurrent", design.median_recurrent), 4)
    to_death = rounded(derived.get("median_death", design.median_death), 4)
    death = f" and {to_death} {unit} to death (shape {as_typed(design.shape_death)})."
    text = (
        f"{_effects(design, derived)} For a control patient of frailty 1, times are"
        f" Weibull, with a median of {to_recurrence} {unit} to recurrence (shape"
        f" {as_typed(design.shape_recurrent)}, {design.timescale} time)"
        f"{death if design.has_deaths else ', and nobody dies.'}"
    )
    if design.death_risk:
        text += (
            f" This matches a {exact_percent(design.death_risk)} risk of death by"
            f" {as_typed(design.death_risk_time)} {unit} among controls."
        )
    if design.recurrence_rate:
        text += (
            f" It gives {as_typed(design.recurrence_rate)} recurrences per patient-year among"
            f" controls over the first {rounded(derived['recurrence_rate_time'])} {unit}."
        )
    return text + _cap(design)


def _level(level: PlannedLevel, unit: str) -> str:
    fields, values = fields_of(PlannedLevel), without_defaults(level)
    shown = ((fields[n], v) for n, v in values.items() if n not in _SAID_APART)
    stated = (f"{f.label[0].lower()}{f.label[1:]} {f.shown(value, unit)}" for f, value in shown)
    kind = TYPE_LABELS[level.type].lower() + ", fatal" * level.fatal
    if level.better:
        words = ("yes", "no") if level.type == "binary" else ("higher", "lower")
        kind += f", {words[level.direction < 0]} is better"
    return f"{level.label} ({kind}): {', '.join(stated)}."


def levels_words(design: HierarchyDesign) -> str:
    parts = [_level(level, design.time_unit) for level in design.levels or ()]
    linked = f"The levels' latent normal scores have correlation {as_typed(design.correlation)}."
    return " ".join(parts + [linked] * (len(parts) > 1))


def treatment_words(method: Method) -> str:
    design = method.design
    if method.uses_own_inputs or not isinstance(design, Design):
        return "The effect is that in all patients as randomised, including any who stop treatment."
    delay = f"{as_typed(design.effect_delay)} {design.time_unit}"
    text = f"Treatment has no effect until {delay} after it starts. " * bool(design.effect_delay)
    stop, start = design.discontinuation_per_year, design.drop_in_per_year
    if not (stop or start):
        return f"{text}We assume that nobody stops or switches treatment while followed."
    stopping = (
        f"{exact_percent(stop)} of those on treatment stop it and return to the control hazards"
    )
    starting = f"{exact_percent(start)} of untreated controls start treatment and stay on it"
    return (
        f"{text}Each year, {stopping if stop else 'no treated patient stops treatment'}, and"
        f" {starting if start else 'no control starts it'}. Those who switch are still followed,"
        " and are analysed as randomised (a treatment-policy estimand)."
    )


def _entry_and_end(method: Method, events_target: int | None) -> str:
    design, unit = method.design, method.design.time_unit
    follow_up, accrual = (f"{as_typed(time)} {unit}" for time in (design.follow_up, design.accrual))
    text, last = "All patients enter at once", "later"
    if design.accrual_periods and design.accrual_weights:
        lengths, weights = (
            listed(list(map(as_typed, part)))
            for part in (design.accrual_periods, design.accrual_weights)
        )
        text = f"Patients enter over {accrual}, in periods of {lengths} {unit}"
        text += f" at relative rates of {weights}"
        last = "after accrual ends"
    elif design.accrual:
        text, last = f"Patients enter evenly over {accrual}", "after the last entry"
    if events_target and isinstance(method, ScenarioMethod):
        target = f"{events_target:,} {method.counted_words}"
        return f"{text}, and the trial ends at {target}, which are expected {follow_up} {last}"
    if design.accrual and design.follow_up_type == "common_end":
        return f"{text}, and the trial ends {follow_up} {last}"
    each = f"{text}, and each" if design.interim_looks else "Each patient"
    return f"{each} is followed for {as_typed(design.censoring.longest)} {unit}"


def timing_words(method: Method, events_target: int | None) -> str:
    design = method.design
    if design.follow_up is None:
        return ""
    usual, own = design.dropout_per_year, design.treated_dropout_per_year
    dropout = f"{exact_percent(usual)} dropping out each year" if usual else "no dropout"
    if own is not None and own != usual:
        arms = f"{exact_percent(own)} of treated patients and {exact_percent(usual)} of controls"
        dropout = f"{arms} dropping out each year"
    text = f"{_entry_and_end(method, events_target)}, with {dropout}."
    text += " Those who drop out are censored then." if usual or own else ""
    if limit := design.max_follow_up:
        text += f" Nobody is followed for more than {as_typed(limit)} {design.time_unit}."
    return text
