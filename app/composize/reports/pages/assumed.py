"""What a design assumes of its patients and their treatment, in the sentences of a protocol."""

import math
from collections.abc import Iterator, Mapping
from functools import singledispatch

from composize.assumptions.hierarchy.inputs import HierarchyDesign
from composize.assumptions.hierarchy.levels import MEASURES
from composize.assumptions.scenario.model import rate_window
from composize.assumptions.scenario.population import Population
from composize.formats import (
    as_typed,
    exact_percent,
    listed,
    percent,
    rounded,
    time_span,
    to_digits,
    with_unit,
)
from composize.methods.base.method import Method
from composize.methods.base.wording import per_hundred, stated_ratios
from composize.methods.registry import AnyDesign, Design
from composize.reports.pages.assumed_levels import hierarchy_words
from composize.reports.pages.timing import time_words

_SOLVED_DIGITS = 4  # significant digits, of a model's parameter that was solved for
_AS_RANDOMISED = (
    "The assumed effect is that in all patients as randomised, including any who stop treatment."
)


@singledispatch
def patients_words(design: AnyDesign, population: object) -> str:
    """Return a protocol's sentences on the outcomes and treatment effect that a design assumes.

    They describe the patients that all of its sizing methods share. `population` is what the design
    implies for those patients, as its result holds it.
    """
    raise TypeError(f"There are no words for the patients of a {type(design).__name__}.")


def treatment_words(method: Method) -> str:
    """Return a protocol's sentences on when treatment acts, and on who stops or starts it."""
    if method.uses_own_inputs:
        return _AS_RANDOMISED
    return _shared_treatment_words(method.design)


@singledispatch
def _shared_treatment_words(design: AnyDesign) -> str:
    """Return a protocol's sentences on any delay in the treatment's effect, and on switching.

    They describe the patients that all of a design's sizing methods share.
    """
    raise TypeError(f"There are no words for the treatment of a {type(design).__name__}.")


# Recurrent events and death


@patients_words.register
def _scenario_patients_words(design: Design, population: Population | None) -> str:
    if population is None:
        return ""
    derived = population.derived
    sentences = (
        _control_arm_words(design, derived),
        _effect_words(design, derived),
        _frailty_words(design, derived),
        *_baseline_words(design, derived),
        _cap_words(design),
        _implied_words(design, population),
    )
    return " ".join(filter(None, sentences))


def _parameter(design: Design, derived: Mapping[str, float], name: str) -> str:
    """Write one of the model's parameters as it was typed, or rounded if it was solved for."""
    if name in derived:
        return str(rounded(derived[name], _SOLVED_DIGITS))
    return as_typed(getattr(design, name)).replace("-", "−")


def _has_frailty(design: Design, derived: Mapping[str, float]) -> bool:
    return bool(derived.get("frailty_variance", design.frailty_variance))


def _has_constant_rate(design: Design) -> bool:
    """Whether a control arm's rate of recurrence is the same over any length of follow-up."""
    return not design.has_deaths and design.shape_recurrent == 1 and design.cap_type == "none"


def _constant_rate(design: Design, derived: Mapping[str, float]) -> float:
    """Return the controls' constant rate of recurrence per patient-year, entered or implied."""
    if design.recurrence_rate:
        return design.recurrence_rate
    median = design.median_recurrent or derived["median_recurrent"]
    return to_digits(math.log(2) / median * design.year, _SOLVED_DIGITS)


def _control_arm_words(design: Design, derived: Mapping[str, float]) -> str:
    """State the controls' rate of recurrence and risk of death, where those define the model."""
    unit = design.time_unit
    rate_unit = f"{design.event.many} per 100 patient-years"
    figures = []
    if _has_constant_rate(design):
        rate = per_hundred(_constant_rate(design, derived))
        figures.append(f"a constant rate of {rate} {rate_unit}")
    elif design.recurrence_rate:
        window = with_unit(time_words(rate_window(design)), unit).removeprefix("1 ")
        figures.append(f"{per_hundred(design.recurrence_rate)} {rate_unit} over the first {window}")
    if design.death_risk:
        time = time_span(design.death_risk_time, unit)
        figures.append(f"a risk of death of {exact_percent(design.death_risk)} by {time}")
    return f"In the control arm, we assume {', and '.join(figures)}." if figures else ""


def _effect_words(design: Design, derived: Mapping[str, float]) -> str:
    """State the treatment's effect as it was entered, and at equal frailty if that differs."""
    has_frailty = _has_frailty(design, derived)
    at_equal_frailty = ", between patients of equal underlying risk" if has_frailty else ""
    if design.effect_scale == "conditional":
        if _has_constant_rate(design):  # and then the population's ratio is the same
            return f"We assume {stated_ratios(design)}."
        return f"We assume {stated_ratios(design)}{at_equal_frailty}."
    solved = stated_ratios(design, derived)
    entered = {"hr_recurrent": design.hr_recurrent, "hr_death": design.hr_death}
    if not design.has_deaths and solved == stated_ratios(design, entered):
        return f"We assume {stated_ratios(design)}."
    marginal = f"a rate ratio of {as_typed(design.hr_recurrent)} for {design.event.many} (LWYY)"
    if design.has_deaths:
        marginal += f" and a hazard ratio of {as_typed(design.hr_death)} for death (Cox)"
    condition = ", with full and immediate treatment" if design.dilutions else ""
    return (
        f"We assume {marginal}, in the whole population over this trial's follow-up{condition}."
        f" That means {solved}{at_equal_frailty}."
    )


def _frailty_words(design: Design, derived: Mapping[str, float]) -> str:
    """State how much patients differ in their risk, and how that bears on death or on counts."""
    if not _has_frailty(design, derived):
        if design.has_deaths:
            return "Patients in the same arm do not differ in their underlying risk."
        return "Patients in the same arm do not differ in their rates, so the dispersion is 0."
    variance = _parameter(design, derived, "frailty_variance")
    factor = ""
    if design.variance_factor:
        factor = f" (a variance factor of {as_typed(design.variance_factor)})"
    if design.has_deaths:
        power = _parameter(design, derived, "frailty_association")
        on_death = f"and acts on death to the power {power}"
        if not design.frailty_association:
            on_death = "and has no bearing on death"
        return (
            f"Patients differ in their underlying risk by a gamma frailty with variance {variance}"
            f"{factor} and mean 1, which multiplies the hazard of {design.event.one} {on_death}."
        )
    text = f"The dispersion is {variance}{factor}: patients' own rates follow a gamma distribution"
    is_renewal = design.timescale == "gap" and design.shape_recurrent != 1
    if is_renewal or design.cap_type != "none":
        return f"{text}, with a variance of {variance} times the square of its mean."
    return f"{text}, so that counts are negative binomial, with variance μ + {variance}μ²."


def _hazard_clause(outcome: str, shape: float, clock: str) -> str:
    """Return a clause on how one outcome's hazard changes with the time since `clock`."""
    if shape == 1:
        return f"hazard of {outcome} is constant"
    change = "rises" if shape > 1 else "falls"
    weibull = f"Weibull, with shape {as_typed(shape)}"
    return f"hazard of {outcome} {change} with the time since {clock} ({weibull})"


def _baseline_words(design: Design, derived: Mapping[str, float]) -> Iterator[str]:
    """Yield sentences on the median times and the hazards' shapes, for a control of frailty 1.

    There are none if the rate is constant, since that rate says the same.
    """
    if _has_constant_rate(design):
        return
    unit = design.time_unit
    recurrence = design.event.one
    patient = "a control patient"
    if _has_frailty(design, derived):
        patient += " of average risk"
    to_recurrence = with_unit(_parameter(design, derived, "median_recurrent"), unit)
    medians = f"a median of {to_recurrence} to {recurrence}"
    clock = "entry" if design.timescale == "calendar" else f"entry or the last {recurrence}"
    hazards = [_hazard_clause(recurrence, design.shape_recurrent, clock)]
    is_constant = design.shape_recurrent == 1
    constant = "the rate is constant"
    if design.has_deaths:
        medians += f" and {with_unit(_parameter(design, derived, 'median_death'), unit)} to death"
        hazards.append(_hazard_clause("death", design.shape_death, "entry"))
        is_constant = is_constant and design.shape_death == 1
        constant = "both hazards are constant"
    if is_constant:
        yield f"For {patient}, {constant} (exponential times), with {medians}."
    else:
        yield f"For {patient}, we take {medians}."
        yield f"The {', and the '.join(hazards)}."


def _implied_words(design: Design, population: Population) -> str:
    """State the controls' rate of recurrence and share of deaths, where they were not entered."""
    # An event target sets a follow-up of its own, and a constant rate has been stated already.
    if design.target_events or _has_constant_rate(design):
        return ""
    control = population.control
    figures = []
    if not design.recurrence_rate and control.recurrence_rate is not None:
        rate = rounded(100 * control.recurrence_rate)
        figures.append(f"about {rate} {design.event.many} per 100 patient-years")
    if design.death_risk is None and design.has_deaths and control.deaths_per_patient:
        figures.append(f"a mortality of {percent(control.deaths_per_patient)}")
    if not figures:
        return ""
    return f"Over the planned follow-up, controls then have {listed(figures)}."


def _cap_words(design: Design) -> str:
    """State the limit on each patient's number of recurrences, if the design sets one."""
    cap = as_typed(design.cap)
    limits = {
        "fixed": cap,
        "poisson": f"a Poisson number with mean {cap}",
        "uniform": f"a number drawn evenly from {cap} to {design.cap_max}",
    }
    limit = limits.get(design.cap_type)
    if not limit:
        return ""
    return f"Each patient's {design.event.many} are capped at {limit}."


@_shared_treatment_words.register
def _scenario_treatment_words(design: Design) -> str:
    return _adherence_words(design, "the control hazards")


def _adherence_words(design: AnyDesign, untreated: str) -> str:
    """State any delay and switching. `untreated` is what those who stop treatment return to."""
    switching = _switching_words(design, untreated)
    if not design.effect_delay:
        return switching
    delay = time_span(design.effect_delay, design.time_unit)
    return f"Treatment has no effect until {delay} after it starts. {switching}"


def _switching_words(design: AnyDesign, untreated: str) -> str:
    """State the yearly shares of treated patients who stop treatment and controls who start it."""
    if not (design.discontinuation_per_year or design.drop_in_per_year):
        return "We assume that nobody stops or switches treatment while followed."
    stopping = "no treated patient stops treatment"
    if design.discontinuation_per_year:
        share = exact_percent(design.discontinuation_per_year)
        stopping = f"{share} of those on treatment stop it and return to {untreated}"
    starting = "no control starts it"
    if design.drop_in_per_year:
        share = exact_percent(design.drop_in_per_year)
        starting = f"{share} of untreated controls start treatment and stay on it"
    return f"Each year, {stopping}, and {starting}."


# A hierarchy of outcomes


@patients_words.register
def _hierarchy_patients_words(design: HierarchyDesign, population: object) -> str:
    return hierarchy_words(design)


@_shared_treatment_words.register
def _hierarchy_treatment_words(design: HierarchyDesign) -> str:
    if not design.dilutions:
        return _AS_RANDOMISED
    are_measures = [level.type in MEASURES for level in design.planned_levels]
    sentences = [
        "The treated arm's figures are those of a treatment that acts at once, and is not stopped.",
        _adherence_words(design, "the outcomes of controls"),
    ]
    if not all(are_measures):
        sentences.append(
            "Hazards and rates are the treated arm's while treatment is acting on a patient, and"
            " the control arm's at other times."
        )
    if any(are_measures):
        sentences.append(
            "An outcome that is assessed at a visit has the treated arm's distribution if treatment"
            " is acting on the patient then, and otherwise the control arm's."
        )
    return " ".join(sentences)
