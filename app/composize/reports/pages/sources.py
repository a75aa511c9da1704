"""Where a design's assumptions came from, in a protocol's sentences: a pilot, or a paper."""

import math
from collections.abc import Iterator
from functools import singledispatch

from composize.assumptions.scenario.model import rate_window
from composize.assumptions.scenario.paper import PaperEstimates
from composize.assumptions.scenario.population import Population
from composize.formats import as_typed, listed, rounded, time_span
from composize.kinds.analysis.results import AnalysisResult
from composize.methods.base.method import Method
from composize.methods.base.wording import counted
from composize.methods.registry import AnyDesign, Design
from composize.reports.pages.timing import is_used


def sources_words(
    method: Method, population: object, pilot: AnalysisResult | None
) -> Iterator[str]:
    """Yield a protocol's sentences on the sources of one method's assumptions, if any are known.

    `population` is what the design implies for its patients, as its result holds it.
    """
    return _sources_words(method.design, method, population, pilot)


@singledispatch
def _sources_words(
    design: AnyDesign, method: Method, population: object, pilot: AnalysisResult | None
) -> Iterator[str]:
    """Yield nothing: only a design for recurrent events and death starts from a pilot or paper."""
    yield from ()


@_sources_words.register
def _scenario_sources_words(
    design: Design, method: Method, population: Population | None, pilot: AnalysisResult | None
) -> Iterator[str]:
    if population and population.paper and not method.uses_own_inputs:
        yield _counts_words(design)
        yield from _derivation_words(design, population.paper)
    if pilot:
        yield _pilot_words(design, method, pilot)


# A paper


def _counts_words(design: Design) -> str:
    """State the counts in an earlier trial's control arm, and how long it was followed."""
    recurrences = counted(design.earlier_recurrences or 0, *design.event)
    if design.earlier_with_recurrence:
        recurrences += f" in {counted(design.earlier_with_recurrence, 'patient', 'patients')}"
    counts = [recurrences]
    first_event = design.event.with_article
    if design.earlier_deaths:
        counts.append(counted(design.earlier_deaths, "death", "deaths"))
        first_event += " or died"
    text = (
        f"The control arm is modelled on that of an earlier trial, in which"
        f" {design.earlier_patients:,} controls had {', and '.join(counts)}, over a typical"
        f" follow-up of {time_span(design.earlier_follow_up, design.time_unit)}."
    )
    if design.earlier_first_events:
        text += f" Of those patients, {design.earlier_first_events:,} had {first_event}."
    return text


def _derivation_words(design: Design, paper: PaperEstimates) -> Iterator[str]:
    """Yield sentences on the frailty variances that a paper implies, and on which one is used."""
    variance = "frailty variance" if design.has_deaths else "dispersion"
    from_counts = rounded(paper.from_counts.frailty_variance, 4)
    yield f"These counts give a {variance} of {from_counts}."
    if paper.from_interval and design.earlier_ratio_ci:
        low, high = map(as_typed, design.earlier_ratio_ci)
        events = f"{design.event.many} and deaths" if design.counts_deaths else design.event.many
        from_interval = rounded(paper.from_interval.frailty_variance, 4)
        yield (
            f"That trial's 95% confidence interval for the rate ratio of {events}, {low} to {high},"
            f" gives {from_interval}."
        )
        yield f"We use the larger value, {rounded(paper.used.frailty_variance, 4)}."
    else:
        yield (
            "Counts alone can understate it, as they do not show the few patients who have very"
            " many events."
        )
    if design.has_deaths:
        yield "The medians above were chosen to reproduce that arm's totals of events and deaths."
    else:
        yield "The rate of events was chosen to reproduce that arm's total."


# A pilot


def _estimable(design: Design) -> dict[str, str]:
    """Return what a protocol calls each input that a pilot can estimate, by the input's name."""
    event = design.event
    is_hazard_ratio = design.has_deaths and design.effect_scale == "conditional"
    return {
        "recurrence_rate": f"the control arm's rate of {event.many}",
        "death_risk": "the control arm's risk of death",
        "composite_risk_per_year": "the control arm's risk of a first event",
        "composite_hr": "the hazard ratio for the first event",
        "hr_recurrent": f"the {'hazard' if is_hazard_ratio else 'rate'} ratio for {event.many}",
        "hr_death": "the hazard ratio for death",
        "frailty_variance": "the frailty's variance" if design.has_deaths else "the dispersion",
        "frailty_association": "the frailty's association with death",
        "median_recurrent": f"the median time to {event.one}",
        "median_death": "the median time to death",
        "shape_recurrent": f"the Weibull shape for {event.many}",
        "shape_death": "the Weibull shape for death",
    }


def _meaning(design: Design, name: str) -> object:
    """Return what an input's value is relative to, such as the time in years that a risk is by.

    Equal values in two designs are the same assumption only if this is equal too.
    """
    return {
        "hr_recurrent": design.effect_scale,
        "hr_death": design.effect_scale,
        "median_recurrent": design.time_unit,
        "median_death": design.time_unit,
        "shape_recurrent": design.timescale,
        "recurrence_rate": round(rate_window(design) / design.year, 6),
        "death_risk": round((design.death_risk_time or 0) / design.year, 6),
    }.get(name)


def _was_estimated(pilot: AnalysisResult, name: str, value: float) -> bool:
    """Whether a value in a design that a pilot suggests is an estimate, and was not filled in.

    A ratio, a shape or α of exactly 1 stands in for an estimate that the data do not give.
    """
    if name == "frailty_association" and pilot.inputs.frailty_association is not None:
        return False  # the user held it at that value
    if name == "death_risk":
        return value > 0
    return value != 1 or not name.startswith(("hr_", "shape_", "frailty_association"))


def _is_from_pilot(design: Design, name: str, pilot: AnalysisResult) -> bool:
    """Whether a design's input still has the value, and the meaning, of a pilot's estimate."""
    value = getattr(design, name)
    if value is None or not _was_estimated(pilot, name, value):
        return False
    suggestions = [pilot.suggested_design]
    if conventional := pilot.conventional_designs:
        suggestions += [conventional.rate_ratio, conventional.first_event]
    for suggested in filter(None, suggestions):
        estimate = getattr(suggested, name)
        is_equal = estimate is not None and math.isclose(value, estimate)
        if is_equal and _meaning(design, name) == _meaning(suggested, name):
            return True
    return False


def _pilot_words(design: Design, method: Method, pilot: AnalysisResult) -> str:
    """Name the assumptions of a method that are a pilot's estimates, or return "" if none is."""
    estimates = [
        words
        for name, words in _estimable(design).items()
        if method.reads(name) and is_used(design, name) and _is_from_pilot(design, name, pilot)
        if design.has_deaths or name != "hr_death"
    ]
    if not (estimates and pilot.data):
        return ""
    arms = pilot.data.arms.values()
    events = [counted(sum(arm.recurrences for arm in arms), *design.event)]
    if deaths := sum(arm.deaths for arm in arms):
        events.append(counted(deaths, "death", "deaths"))
    title = f"The pilot study “{pilot.inputs.name}”" if pilot.inputs.name else "A pilot study"
    return (
        f"{title} had {pilot.data.patients:,} patients, with {listed(events)}. We take from it the"
        f" {'estimates' if len(estimates) > 1 else 'estimate'} of {listed(estimates)}."
    )
