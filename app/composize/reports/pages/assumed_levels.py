"""What a design assumes of each outcome in its hierarchy, in the sentences of a protocol."""

import itertools
from collections.abc import Callable, Iterator, Sequence

from composize.assumptions.hierarchy.inputs import HierarchyDesign
from composize.assumptions.hierarchy.levels import COUNTS, MEASURES
from composize.assumptions.hierarchy.planned_level import PlannedLevel
from composize.assumptions.hierarchy.summaries import SD_INPUT
from composize.event_words import capitalised
from composize.formats import (
    as_typed,
    exact_percent,
    listed,
    rounded,
    time_span,
    to_digits,
    with_unit,
)
from composize.methods.base.wording import per_hundred
from composize.reports.pages.timing import is_used

_SHARE_DIGITS = 4  # significant digits, of the share of patients in each category of a scale


def level_title(level: PlannedLevel, number: int) -> str:
    """Return a level's number in its hierarchy, with any name: "level 1 (Death)"."""
    return f"level {number} ({level.name})" if level.name else f"level {number}"


def _number(value: float | None) -> str:
    return as_typed(value).replace("-", "−")


def _share(value: float | None) -> str:
    return exact_percent(value or 0)


def _figures_are_for_survivors(design: HierarchyDesign) -> bool:
    return design.figures_for == "survivors" and any(level.fatal for level in design.planned_levels)


def _in_each_arm(control: str, treated: str) -> str:
    return f"{control} in the control arm and {treated} in the treated arm"


def _time_words(level: PlannedLevel, title: str, design: HierarchyDesign) -> Iterator[str]:
    """Yield the sentences on a time to an event: its risks, and any early period."""
    unit = design.time_unit
    event = "a fatal event" if level.fatal else "an event"
    better = "later" if level.direction > 0 else "earlier"
    yield f"{title} is the time to {event}, where {better} is better."
    by_time = f"by {time_span(level.risk_time, unit)}"
    if level.hazard_ratio:
        ratio = f"a hazard ratio of {as_typed(level.hazard_ratio)}"
        risks = f"a risk of {_share(level.control_risk)} {by_time} in the control arm"
    else:
        ratio = ""
        by_arm = _in_each_arm(_share(level.control_risk), _share(level.treated_risk))
        risks = f"risks {by_time} of {by_arm}"
    if not level.early_period:
        yield f"We assume {listed([risks, ratio] if ratio else [risks])}, with constant hazards."
        return
    early_period = time_span(level.early_period, unit).removeprefix("1 ")
    early = _in_each_arm(_share(level.early_control_risk), _share(level.early_treated_risk))
    yield f"We assume risks in the first {early_period} of {early}."
    yield f"With that period included, we assume {risks}."
    later_ratio = f", with {ratio} after the first {early_period}" if ratio else ""
    yield f"Hazards are constant within each period{later_ratio}."


def _mean_and_sd(level: PlannedLevel, arm: str) -> str:
    mean = f"a mean of {as_typed(getattr(level, f'{arm}_mean'))}"
    sd = getattr(level, SD_INPUT[arm])
    return f"{mean} (SD {as_typed(sd)})" if sd else mean


def _mean_count_words(level: PlannedLevel, design: HierarchyDesign) -> Iterator[str]:
    """Yield the sentences on a count that is given by its mean: as entered, and then as rates."""
    period = time_span(level.period_in(design), design.time_unit)
    patients = "patients who are followed for"
    if _figures_are_for_survivors(design):
        patients = "patients who are alive and followed for"
    control = _mean_and_sd(level, "control")
    if level.treated_mean:
        figures = _in_each_arm(control, _mean_and_sd(level, "treated"))
    else:
        figures = f"{control} in the control arm, and a rate ratio of {as_typed(level.rate_ratio)}"
        if level.treated_sd:
            figures += f" with an SD of {as_typed(level.treated_sd)} in the treated arm"
    among = f"among {patients} that long"
    if design.figures_for == "all":
        among = "among all patients, as if nobody died or left"
    yield f"Over {period}, {among}, we assume {figures}."
    treated_rate, control_rate = (rounded(100 * rate) for rate in level.yearly_rates(design))
    rates = _in_each_arm(f"{control_rate} events per 100 patient-years", str(treated_rate))
    yield f"For those patients, that means constant rates of {rates}."


def _dispersion_sentence(level: PlannedLevel) -> str:
    write = rounded if level.sd else as_typed
    treated, control = (str(write(dispersion)) for dispersion in level.dispersions)
    if treated != control:
        return (
            "Counts are negative binomial, with a variance μ + kμ² and a dispersion k of"
            f" {_in_each_arm(control, treated)}."
        )
    if not any(level.dispersions):
        return "Counts are Poisson."
    return (
        f"Counts are negative binomial, with a dispersion of {control} (variance μ + {control}μ²)."
    )


def _count_words(level: PlannedLevel, title: str, design: HierarchyDesign) -> Iterator[str]:
    """Yield the sentences on a number of events: its rates, and its dispersion."""
    span = "a pair's shared follow-up" if level.type == "recurrent" else "each patient's follow-up"
    better = "more" if level.direction > 0 else "fewer"
    yield f"{title} is the number of events over {span}, where {better} is better."
    control = f"{per_hundred(level.control_rate or 0)} events per 100 patient-years"
    if level.is_mean_count:
        yield from _mean_count_words(level, design)
    elif level.treated_rate:
        treated = per_hundred(level.treated_rate)
        yield f"We assume constant rates of {_in_each_arm(control, treated)}."
    else:
        yield (
            f"We assume a constant rate of {control} in the control arm, and a rate ratio of"
            f" {as_typed(level.rate_ratio)}."
        )
    yield _dispersion_sentence(level)


def _binary_words(level: PlannedLevel, title: str, design: HierarchyDesign) -> Iterator[str]:
    """Yield the sentences on an outcome that a patient has or does not have."""
    if level.fatal:
        yield f"{title} is whether a patient has died."
    else:
        better = "have" if level.direction > 0 else "avoid"
        yield f"{title} is a binary outcome, which it is better to {better}."
    control = _share(level.control_probability)
    if level.odds_ratio:
        yield (
            f"We assume a probability of {control} in the control arm, and an odds ratio of"
            f" {as_typed(level.odds_ratio)}."
        )
    else:
        treated = _share(level.treated_probability)
        yield f"We assume probabilities of {_in_each_arm(control, treated)}."


def _category_shares(shares: Sequence[float] | None) -> str:
    return listed([exact_percent(to_digits(share, _SHARE_DIGITS)) for share in shares or ()])


def _ordinal_words(level: PlannedLevel, title: str, design: HierarchyDesign) -> Iterator[str]:
    """Yield the sentences on an ordinal scale: the share of each arm in each category."""
    categories = len(level.control_probabilities or ())
    yield f"{title} is a scale of {categories} ordered categories, where {level.better} is better."
    text = (
        "From the lowest category to the highest, we assume shares of"
        f" {_category_shares(level.control_probabilities)} in the control arm"
    )
    if level.odds_ratio:
        ratio = as_typed(level.odds_ratio)
        yield f"{text}, and a common odds ratio of {ratio} for a better category."
    else:
        yield f"{text}, and {_category_shares(level.treated_probabilities)} in the treated arm."


def _continuous_words(level: PlannedLevel, title: str, design: HierarchyDesign) -> Iterator[str]:
    """Yield the sentences on a normal outcome: each arm's mean and standard deviation."""
    yield f"{title} is a continuous measure, where {level.better} is better."
    means = _in_each_arm(_number(level.control_mean), _number(level.treated_mean))
    spread = f"a standard deviation of {as_typed(level.sd)}"
    if level.treated_sd not in (None, level.sd):
        spread = f"standard deviations of {as_typed(level.sd)} and {as_typed(level.treated_sd)}"
    yield f"We assume that it is normal, with means of {means}, and {spread}."


def days_figures(level: PlannedLevel, arm: str) -> Iterator[str]:
    """Yield phrases for the figures of a number of days that were entered for one arm."""
    if getattr(level, f"{arm}_mean") is not None:
        yield _mean_and_sd(level, arm)
    if (median := getattr(level, f"{arm}_median")) is not None:
        quartiles = getattr(level, f"{arm}_quartiles") or ()
        between = " to ".join(map(as_typed, quartiles))
        yield f"a median of {as_typed(median)}" + (f" (IQR {between})" if between else "")
    if (zero_share := getattr(level, f"{arm}_zero_share")) is not None:
        yield f"{_share(zero_share)} with zero days"


def _days_words(level: PlannedLevel, title: str, design: HierarchyDesign) -> Iterator[str]:
    """Yield the sentences on a number of days: each arm's figures, and the shape fitted to them."""
    better = "more" if level.direction > 0 else "fewer"
    yield f"{title} is a number of days from 0 to {level.max_days:,}, where {better} is better."
    yield f"In the control arm we assume {listed(list(days_figures(level, 'control')))}."
    treated = listed(list(days_figures(level, "treated")))
    if level.odds_ratio:
        ratio = as_typed(level.odds_ratio)
        yield f"The treated arm has a common odds ratio of {ratio} for more days."
    elif solved := level.days_odds_ratio:
        yield (
            f"In the treated arm we assume {treated}, through a common odds ratio of"
            f" {rounded(solved)} for more days."
        )
    else:
        yield f"In the treated arm we assume {treated}."
    patients = "controls" if level.days_odds_ratio else "patients"
    fitted = "reweighted to match the quartiles" if level.control_quartiles else "fitted to match"
    yield f"The outcome of {patients} with any days follows a beta distribution, {fitted}."


_WORDS_BY_TYPE: dict[str, Callable[[PlannedLevel, str, HierarchyDesign], Iterator[str]]] = {
    "time_to_event": _time_words,
    "recurrent": _count_words,
    "count": _count_words,
    "binary": _binary_words,
    "ordinal": _ordinal_words,
    "continuous": _continuous_words,
    "days": _days_words,
}


def _assessment_words(level: PlannedLevel, design: HierarchyDesign) -> Iterator[str]:
    """Yield the sentences on when a measure is assessed, and on how often it is missing."""
    if time := design.assessment_time(level):
        yield f"It is assessed {time_span(time, design.time_unit)} after entry."
    if level.missing:
        yield f"It is missing at random for {_share(level.missing)} of those who could be assessed."


def _margin_words(level: PlannedLevel, time_unit: str) -> str:
    """State the difference that a win needs at one level, in that level's own unit."""
    margin = as_typed(level.margin)
    if level.type == "time_to_event":
        margin = with_unit(margin, time_unit)
    elif level.type in COUNTS:
        margin = with_unit(margin, "events")
    elif level.type == "days":
        margin = with_unit(margin, "days")
    elif level.type == "ordinal":
        margin += " category" if level.margin == 1 else " categories"
    return f"A win needs a difference larger than {margin}."


def _level_words(level: PlannedLevel, number: int, design: HierarchyDesign) -> Iterator[str]:
    """Yield the sentences on one level: what it is, what is assumed, and what wins a pair."""
    title = capitalised(level_title(level, number))
    yield from _WORDS_BY_TYPE[level.type](level, title, design)
    if level.type in MEASURES:
        yield from _assessment_words(level, design)
    if level.margin:
        yield _margin_words(level, design.time_unit)


def _correlation_words(design: HierarchyDesign) -> str:
    """Return a protocol's sentence on the latent correlations between a hierarchy's outcomes.

    It gives one value if all are equal, and otherwise one for each pair of levels.
    """
    matrix = design.correlation_matrix
    pairs = itertools.combinations(range(len(matrix)), 2)
    correlations = {pair: float(matrix[pair]) for pair in pairs}
    if not any(correlations.values()):
        return "We assume no correlation between the levels."
    if len(set(correlations.values())) == 1:
        values = _number(correlations[0, 1])
    else:
        values = "; ".join(
            f"{_number(correlation)} for levels {j + 1} and {k + 1}"
            for (j, k), correlation in correlations.items()
        )
    return (
        "The levels are joined by a Gaussian copula, whose latent scores are high for good outcomes"
        f" and have correlation {values}."
    )


def hierarchy_words(design: HierarchyDesign) -> str:
    """Return a protocol's sentences on a hierarchy's outcomes, or on its win ratio and ties."""
    levels = design.planned_levels
    if not levels:
        return (
            f"We assume a win ratio of {as_typed(design.win_ratio)}, and that"
            f" {_share(design.ties)} of pairs are tied."
        )
    sentences: list[str] = []
    for number, level in enumerate(levels, start=1):
        sentences += _level_words(level, number, design)
    if len(levels) > 1 and any(level.fatal for level in levels):
        patients = "all patients, as if nobody had died"
        if _figures_are_for_survivors(design):
            patients = "the patients who are still alive"
        sentences.append(f"The figures of each level are those of {patients}.")
    measures = [level for level in levels if level.type in MEASURES]
    if measures and (design.is_timed or any(level.missing for level in measures)):
        sentences.append("A pair ties at a level where either patient has not been assessed.")
    if is_used(design, "correlation"):
        sentences.append(_correlation_words(design))
    return " ".join(sentences)
