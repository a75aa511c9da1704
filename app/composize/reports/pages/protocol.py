"""The sample size paragraph of a protocol."""

from composize.assumptions.scenario.population import Population
from composize.formats import as_typed, exact_percent, interval, percent, rounded
from composize.kinds.design.plan import DesignResult
from composize.methods.method import Method
from composize.methods.registry import AnyDesign, Design, methods_of
from composize.methods.results import FinalSize, MethodResult
from composize.methods.scenario_method import stated_ratios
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


def _patients(design: Design, population: Population) -> str:
    unit, derived = design.time_unit, population.derived
    to_recurrence = rounded(derived.get("median_recurrent", design.median_recurrent), 4)
    to_death = rounded(derived.get("median_death", design.median_death), 4)
    text = (
        f"We assume {stated_ratios(design)}, conditional on a gamma frailty with variance"
        f" {as_typed(design.frailty_variance)} that acts on death to the power"
        f" {as_typed(design.frailty_association)}. For a control patient of frailty 1, times are"
        f" Weibull, with a median of {to_recurrence} {unit} to recurrence (shape"
        f" {as_typed(design.shape_recurrent)}, {design.timescale} time) and {to_death} {unit} to"
        f" death (shape {as_typed(design.shape_death)})."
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


def _timing(design: AnyDesign) -> str:
    if design.follow_up is None:
        return ""
    unit, follow_up = design.time_unit, as_typed(design.follow_up)
    text = f"Each patient is followed for {follow_up} {unit}"
    if design.accrual and design.follow_up_type == "common_end":
        text = (
            f"Patients enter evenly over {as_typed(design.accrual)} {unit}, and the trial ends"
            f" {follow_up} {unit} after the last entry"
        )
    dropout = f"{exact_percent(design.dropout_per_year)} dropping out each year"
    return f"{text}, with {dropout if design.dropout_per_year else 'no dropout'}."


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
        text += (
            f" In {check.simulations:,} simulated trials of this size under each hypothesis,"
            f" power was {percent(check.power)} (95% interval"
            f" {interval(check.power_ci, percent)}) and type I error was"
            f" {percent(check.type1_error)} ({interval(check.type1_error_ci, percent)})."
        )
    if not entry.corrected and check and check.falls_short(design.power):
        text += " That is short of the target, and simulation found no size that meets it."
    if design.inflation:
        allowance, enrolled = exact_percent(design.inflation), final.n_inflated
        text += f" With an allowance of {allowance}, {enrolled:,} patients will be enrolled."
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
            opening = (method.protocol(entry, size), method.assumptions(entry, patients))
            parts = (*opening, _timing(design), _size(method, entry, size), source)
            paragraphs[method.name] = Prose(" ".join(filter(None, parts)))
    return paragraphs
