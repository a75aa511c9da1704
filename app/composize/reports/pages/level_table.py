"""The table of a hierarchy's levels: what wins a pair at each, and its figures or its columns."""

from collections.abc import Iterator, Sequence

from composize.assumptions.hierarchy.levels import COUNTS, TYPE_LABELS, LevelInputs
from composize.assumptions.hierarchy.planned_level import PlannedLevel
from composize.assumptions.hierarchy.summaries import SD_INPUT
from composize.event_words import capitalised
from composize.formats import as_typed, exact_percent, listed, time_span
from composize.kinds.hierarchy_analysis.inputs import EVERYONES, ObservedLevel
from composize.reports.document import Table
from composize.reports.pages.assumed_levels import days_figures

_TITLE = "The levels of the hierarchy, most important first"
# What wins a pair at each type of level: if higher is better, and if lower is.
_WINNERS = {
    "time_to_event": ("A later event", "An earlier event"),
    "recurrent": ("More events", "Fewer events"),
    "count": ("A higher count", "A lower count"),
    "binary": ("A yes", "A no"),
    "ordinal": ("A higher category", "A lower category"),
    "continuous": ("A higher value", "A lower value"),
    "days": ("More days", "Fewer days"),
}
_ODDS_OF = {"binary": "a yes", "ordinal": "a better category", "days": "more days"}


def _winner(level: LevelInputs, unit: str) -> str:
    """Say what wins a pair at one level, with any margin and any rule for equal counts."""
    if_higher, if_lower = _WINNERS[level.type]
    text = if_higher if level.direction > 0 else if_lower
    if level.margin:
        is_time = level.type == "time_to_event"
        margin = time_span(level.margin, unit) if is_time else as_typed(level.margin)
        text += f", by more than {margin}".rstrip()
    if level.tie_rule:
        text += f", and then {level.tie_rule}"
    return text


def _names(levels: Sequence[LevelInputs]) -> list[str]:
    names = []
    for number, level in enumerate(levels, 1):
        kind = TYPE_LABELS[level.type] + (", fatal" if getattr(level, "fatal", False) else "")
        name = f"{level.name} ({kind.lower()})" if level.name else kind
        names.append(f"{number}. {name}")
    return names


def _mean_count(level: PlannedLevel, arm: str, unit: str) -> Iterator[str]:
    """Yield a phrase for any mean and SD of a count that were entered for one arm."""
    mean = getattr(level, f"{arm}_mean")
    sd = getattr(level, SD_INPUT[arm])
    period = time_span(level.mean_period, unit) if level.mean_period else "the follow-up"
    if mean:
        spread = f" (SD {as_typed(sd)})" if sd else ""
        yield f"mean {as_typed(mean)}{spread} over {period}"
    elif sd:
        yield f"an SD of {as_typed(sd)}"


def _arm_figures(level: PlannedLevel, arm: str, unit: str) -> Iterator[str]:
    """Yield phrases for the risks, rate, chances or mean that were entered for one arm."""
    if level.type == "days":
        yield from days_figures(level, arm)
        return
    if level.is_mean_count:
        yield from _mean_count(level, arm, unit)
        return
    early_risk = getattr(level, f"early_{arm}_risk")
    if early_risk is not None:
        yield f"{exact_percent(early_risk)} by {time_span(level.early_period, unit)}"
    if (risk := getattr(level, f"{arm}_risk")) is not None:
        yield f"{exact_percent(risk)} by {time_span(level.risk_time, unit)}"
    if (rate := getattr(level, f"{arm}_rate")) is not None:
        yield f"{as_typed(rate)} per patient-year"
    if (chance := getattr(level, f"{arm}_probability")) is not None:
        yield f"{exact_percent(chance)} with a yes"
    if chances := getattr(level, f"{arm}_probabilities"):
        yield f"{listed([exact_percent(each) for each in chances])}, lowest category first"
    if (mean := getattr(level, f"{arm}_mean")) is not None:
        sd = level.treated_sd if arm == "treated" and level.treated_sd else level.sd
        yield f"mean {as_typed(mean)} (SD {as_typed(sd)})"


def _treated(level: PlannedLevel, unit: str) -> str:
    """Write the treated arm's figures at one level, or the ratio that stands for them."""
    phrases = list(_arm_figures(level, "treated", unit))
    if level.hazard_ratio:
        when = " after that" if level.early_period else ""
        phrases.append(f"a hazard ratio of {as_typed(level.hazard_ratio)}{when}")
    if level.rate_ratio:
        phrases.append(f"a rate ratio of {as_typed(level.rate_ratio)}")
    if level.odds_ratio:
        outcome = _ODDS_OF[level.type]
        phrases.append(f"an odds ratio of {as_typed(level.odds_ratio)} for {outcome}")
    return capitalised(listed(phrases))


def _remarks(level: PlannedLevel, unit: str) -> Iterator[str]:
    """Yield the clauses on what holds in both arms at one level, such as its dispersion."""
    if level.type in COUNTS and not level.sd:
        yield f"has a dispersion of {as_typed(level.dispersion or 0)}"
    if level.max_days:
        yield f"has at most {level.max_days:,} days"
    if level.assessed_at:
        yield f"is assessed at {time_span(level.assessed_at, unit)}"
    if level.missing:
        yield f"is missing for {exact_percent(level.missing)} of those alive and followed"


def planned_levels_table(levels: Sequence[PlannedLevel], unit: str) -> Table:
    """Tabulate what wins at each level of a design's hierarchy, and each arm's assumed figures."""
    rows = []
    notes = []
    for number, (name, level) in enumerate(zip(_names(levels), levels, strict=True), 1):
        control = capitalised(listed(list(_arm_figures(level, "control", unit))))
        rows.append([name, _winner(level, unit), control, _treated(level, unit)])
        if remarks := list(_remarks(level, unit)):
            notes.append(f"Level {number} {listed(remarks)}.")
    header = ["Level", "What wins", "Control", "Treated"]
    return Table(_TITLE, header, rows, " ".join(notes), words=len(header))


def _columns(level: ObservedLevel) -> Iterator[str]:
    """Yield the sentences on which columns of a file hold one level of a hierarchy."""
    rows = f", in the rows of {as_typed(level.parameter)}" if level.parameter else ""
    yield f"Read from {level.column}{rows}."
    codes = f" with {as_typed(level.event_value)}" if level.event_value else ""
    if level.event:
        yield f"Events are marked in {level.event}{codes}."
    if level.censored:
        yield f"Censoring is marked in {level.censored}."
    if codes and not level.event:
        yield f"Events are marked{codes}."
    if level.follow_up == EVERYONES:
        yield "Follow-up is each patient's own."
    elif level.follow_up:
        yield f"Follow-up is in {level.follow_up}."
    if level.categories:
        yield f"From the lowest, its categories are {listed(level.categories)}."


def observed_levels_table(levels: Sequence[ObservedLevel], unit: str) -> Table:
    """Tabulate what wins at each level of an analysed hierarchy, and where the file holds it."""
    rows = [
        [name, _winner(level, unit), " ".join(_columns(level))]
        for name, level in zip(_names(levels), levels, strict=True)
    ]
    return Table(_TITLE, ["Level", "What wins", "In the file"], rows, words=3)
