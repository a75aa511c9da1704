"""The sample size paragraph of a protocol."""

from composize.assumptions.hierarchy.inputs import HierarchyDesign
from composize.formats import (
    as_typed,
    exact_percent,
    fixed,
    interval,
    padded,
    percent,
)
from composize.kinds.hierarchy_design.plan import HierarchyDesignResult
from composize.methods.method import Method
from composize.methods.registry import methods_of
from composize.methods.results import FinalSize, MethodResult
from composize.reports.document import Prose
from composize.reports.pages.assumed import (
    levels_words,
    patients_words,
    timing_words,
    treatment_words,
)
from composize.reports.pages.common import Checked, test_summary
from composize.reports.pages.monitoring import expected_words, looks_words


def margin_words(method: Method) -> str:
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
    total = "maximum" if entry.looks else "total"
    text += f"A {total} of {arms} is calculated to give {test_summary([method])}."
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
    if not entry.corrected and check and check.falls_short(design.power):
        text += " That is short of the target, and simulation found no size that meets it."
    text += expected_words(method, entry)
    if taken := check and check.duration:
        text += (
            f" Half of the trials with the effect had ended by {padded(taken.median)}"
            f" {design.time_unit}, and 8 in 10 took {interval([taken.p10, taken.p90], padded)}."
        )
    if design.inflation:
        allowance, enrolled = exact_percent(design.inflation), final.n_inflated
        text += f" With an allowance of {allowance}, {enrolled:,} patients will be enrolled."
    if lost := design.loss_allowance:
        loss, enrolled = exact_percent(lost), final.n_inflated
        text += f" To allow for the loss of {loss}, {enrolled:,} patients will be enrolled."
    return text


def shared_patients(result: Checked) -> str:
    design = result.design
    if isinstance(design, HierarchyDesign):
        return levels_words(design)
    implied = not isinstance(result, HierarchyDesignResult) and result.population
    return patients_words(design, implied) if implied else ""


def protocols(result: Checked) -> dict[str, Prose]:
    """For each method that has a size, once the job is done. A confirmed one comes last."""
    design, paragraphs, patients = result.design, {}, shared_patients(result)
    methods = sorted(methods_of(design), key=lambda method: method.is_confirmed)
    source = f"Calculations used Composize (engine {result.engine_version}, seed {design.seed})."
    for method in methods if result.status == "done" else ():
        entry = result.methods[method.name]
        if size := entry.final:
            analysis = (method.protocol(entry, size), margin_words(method))
            assumed = (
                method.assumptions(entry, patients),
                treatment_words(method),
                timing_words(method, size.events_target),
            )
            parts = (
                *analysis,
                *assumed,
                looks_words(method, entry.looks),
                _size(method, entry, size),
                source,
            )
            paragraphs[method.name] = Prose(" ".join(filter(None, parts)))
    return paragraphs
