"""The sample size paragraph of a protocol."""

from collections.abc import Mapping

from composize.assumptions.scenario.population import Population
from composize.formats import (
    as_typed,
    exact_percent,
    fixed,
    interval,
    listed,
    padded,
    percent,
    rounded,
)
from composize.kinds.design.plan import DesignResult
from composize.methods.method import Method
from composize.methods.registry import Design, methods_of
from composize.methods.results import FinalSize, MethodResult
from composize.methods.scenario_method import COUNTED_WORDS, ScenarioMethod, stated_ratios
from composize.reports.document import Prose
from composize.reports.pages.common import Sized, test_summary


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


def _patients(design: Design, population: Population) -> str:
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


def _treatment(method: Method) -> str:
    design = method.design
    if method.uses_own_inputs or not isinstance(design, Design):
        return "The effect is that in all patients as randomised, including any who stop treatment."
    delay = f"{as_typed(design.effect_delay)} {design.time_unit}"
    text = f"Treatment has no effect until {delay} after it starts. " * bool(design.effect_delay)
    if not design.has_switches:
        return f"{text}We assume that nobody stops or switches treatment while followed."
    stop, start = design.discontinuation_per_year, design.drop_in_per_year
    stopping = (
        f"{exact_percent(stop)} of those on treatment stop it and return to the control hazards"
    )
    starting = f"{exact_percent(start)} of untreated controls start treatment and stay on it"
    return (
        f"{text}Each year, {stopping if stop else 'no treated patient stops treatment'}, and"
        f" {starting if start else 'no control starts it'}. Those who switch are still followed,"
        " and are analysed as randomised (a treatment-policy estimand)."
    )


def _entry_and_end(method: Method, final: FinalSize) -> str:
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
    if final.events_target and isinstance(method, ScenarioMethod):
        target = f"{final.events_target:,} {COUNTED_WORDS[method.counted]}"
        return f"{text}, and the trial ends at {target}, which are expected {follow_up} {last}"
    if design.accrual and design.follow_up_type == "common_end":
        return f"{text}, and the trial ends {follow_up} {last}"
    return f"Each patient is followed for {as_typed(design.censoring.longest)} {unit}"


def _timing(method: Method, final: FinalSize) -> str:
    design = method.design
    if design.follow_up is None:
        return ""
    usual, own = design.dropout_per_year, design.treated_dropout_per_year
    dropout = f"{exact_percent(usual)} dropping out each year" if usual else "no dropout"
    if own is not None and own != usual:
        arms = f"{exact_percent(own)} of treated patients and {exact_percent(usual)} of controls"
        dropout = f"{arms} dropping out each year"
    text = f"{_entry_and_end(method, final)}, with {dropout}."
    text += " Those who drop out are censored then." if usual or own else ""
    if limit := design.max_follow_up:
        text += f" Nobody is followed for more than {as_typed(limit)} {design.time_unit}."
    return text


def _margin(method: Method) -> str:
    if not (margin := method.design.noninferiority_margin):
        return ""
    bound = f"upper confidence bound of the {method.ratio_name} is below {as_typed(margin)}"
    if method.benefit_is_above_one:
        reciprocal = f"1/{as_typed(margin)} = {fixed(1 / margin, 3)}"
        bound = f"lower confidence bound of the {method.ratio_name} is above {reciprocal}"
    level = exact_percent(1 - method.test.level)
    return f"Non-inferiority is shown if the one-sided {level} {bound}."


def _size(method: Method, entry: MethodResult, final: FinalSize) -> str:
    design, text = method.design, ""
    arms = f"{final.n:,} patients ({final.n_treated:,} treated and {final.n_control:,} control)"
    if entry.corrected and entry.check:
        text = (
            f"The large-sample calculation gives {entry.n:,} patients, but their simulated power"
            f" was {percent(entry.check.power)}, so the size was found by simulation. "
        )
    text += f"A total of {arms} is calculated to give {test_summary([method])}."
    if harm := entry.harm_words:
        text += f" Under these assumptions, that power is {harm}."
    if check := final.check:
        at = " at the margin" if check.null_ratio else ""
        text += (
            f" In {check.simulations:,} simulated trials of this size under each hypothesis,"
            f" power was {percent(check.power)} (95% interval"
            f" {interval(check.power_ci, percent)}) and type I error{at} was"
            f" {percent(check.type1_error)} ({interval(check.type1_error_ci, percent)})."
        )
    if taken := check and check.duration:
        text += (
            f" Half of the trials with the effect had ended by {padded(taken.median)}"
            f" {design.time_unit}, and 8 in 10 took {interval([taken.p10, taken.p90], padded)}."
        )
    if not entry.corrected and check and check.falls_short(design.power):
        text += " That is short of the target, and simulation found no size that meets it."
    if design.inflation:
        allowance, enrolled = exact_percent(design.inflation), final.n_inflated
        text += f" With an allowance of {allowance}, {enrolled:,} patients will be enrolled."
    if lost := design.loss_allowance:
        loss, enrolled = exact_percent(lost), final.n_inflated
        text += f" To allow for the loss of {loss}, {enrolled:,} patients will be enrolled."
    return text


def protocols(result: Sized) -> dict[str, Prose]:
    """For each method that has a size, once the job is done."""
    design, paragraphs = result.design, {}
    implied = isinstance(result, DesignResult) and result.population
    patients = _patients(design, implied) if implied and isinstance(design, Design) else ""
    source = f"Calculations used Composize (engine {result.engine_version}, seed {design.seed})."
    for method in methods_of(design) if result.status == "done" else ():
        entry = result.methods[method.name]
        if size := entry.final:
            analysis = (method.protocol(entry, size), _margin(method))
            assumed = (
                method.assumptions(entry, patients),
                _treatment(method),
                _timing(method, size),
            )
            parts = (*analysis, *assumed, _size(method, entry, size), source)
            paragraphs[method.name] = Prose(" ".join(filter(None, parts)))
    return paragraphs
