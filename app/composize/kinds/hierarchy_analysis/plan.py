"""Analyse a real trial by a hierarchy, from a file or from typed counts."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from composize.datasets.numbers import quoted
from composize.kinds.hierarchy_analysis.inputs import HierarchyAnalysis
from composize.kinds.observed.results import HorizonWins, WinRatio, WinSummary
from composize.kinds.observed.uploads import Arrays, unpack
from composize.kinds.observed.win_summary import (
    Scorer,
    horizons,
    ratio_alone,
    summarise_wins,
    win_warnings,
    with_stops,
)
from composize.methods.intransitivity import Intransitivity, hierarchy_rankings, in_trial
from composize.plans.chunks import Ledger, chunk, if_ready, task_on_rows
from composize.plans.records import Json
from composize.plans.results import JobWarning, Result, about, warning
from composize.stats.hierarchy import compare
from composize.stats.hierarchy.compare import HierarchyTrial
from composize.stats.hierarchy.counting import count_hierarchy, net_within
from composize.stats.trial import Arms, Cohort

_HORIZONS = 12


class HierarchyAnalysisResult(WinSummary, Result):
    """All but `inputs` arrives at once, when the job ends."""

    inputs: HierarchyAnalysis = about("The inputs, with defaults filled in.")
    n_treated: int = about("Treated patients.")
    n_control: int = about("Controls.")
    arm_labels: list[str] = about("What the file calls the treated and the control arm.")
    reading: dict[str, str] | None = about("How each part of the file was read.", None)
    by_horizon: list[HorizonWins] | None = about("The win ratio against the horizon.", None)
    intransitivity: Intransitivity | None = about("How often the pairs run in circles.", None)


def _trial(
    inputs: HierarchyAnalysis, facts: Json, arrays: Arrays, horizon: float | None = None
) -> HierarchyTrial:
    """Censored at this horizon, or else at that of the inputs."""
    levels: list[compare.Level] = []
    until, size = horizon or inputs.horizon or np.inf, len(arrays["strata"])
    for k, level in enumerate(inputs.hierarchy):
        rule = (level.margin, level.direction)
        if level.type == "recurrent":
            cohort = Cohort.among(arrays, f"{k}.").cut(np.full(size, until))
            tie_break = compare.TIE_BREAKS[level.tie_break]
            levels.append(compare.RecurrentLevel(cohort, *rule, tie_break))
        elif level.type == "time_to_event":
            time, happened = arrays[f"{k}.value"], arrays[f"{k}.happened"]
            levels.append(
                compare.event_times(np.minimum(time, until), happened & (time <= until), *rule)
            )
        else:
            levels.append(compare.measure(arrays[f"{k}.value"], *rule))
    return HierarchyTrial(levels, Arms(facts["treated"], size - facts["treated"]))


def _scorer(trial: HierarchyTrial) -> Scorer:
    return Scorer(lambda *both: count_hierarchy(trial.against(*both)), partial(net_within, trial))


def _level_warnings(summary: WinSummary, arms: Arms) -> Iterator[JobWarning]:
    for level in summary.levels:
        name = quoted(level.name)
        missing = (level.missing_treated or 0, level.missing_control or 0)
        if any(2 * absent > size for absent, size in zip(missing, arms, strict=True)):
            message = (
                f"The level {name} is missing for {missing[0]:,} of {arms.treated:,} treated"
                f" patients and {missing[1]:,} of {arms.control:,} controls. Every pair with one of"
                " them ties there. Check the column."
            )
            yield warning(None, "level_missing", message)
        elif level.ties and not level.wins + level.losses:
            message = f"The level {name} decides no pair. Check its column, flag and margin."
            yield warning(None, "level_undecided", message)


@chunk
def hierarchy_wins(inputs: HierarchyAnalysis, rows: bytes) -> HierarchyAnalysisResult:
    facts, arrays = unpack(rows)
    trial, levels = _trial(inputs, facts, arrays), []
    for level, seen in zip(inputs.hierarchy, trial.levels, strict=True):
        treated, control = (part.sum() for part in np.split(seen.missing, [trial.arms.treated]))
        missing = {"missing_treated": treated, "missing_control": control}
        levels.append({"name": level.label, "missing": treated + control} | missing)
    strata, labels = arrays["strata"], facts["strata_labels"]
    wins = summarise_wins(_scorer(trial), strata, labels, facts["treated"], levels)
    notes = [*facts["warnings"], *_level_warnings(wins, trial.arms), *win_warnings(None, wins)]
    return HierarchyAnalysisResult(
        inputs=inputs,
        **wins.given(),
        n_treated=trial.arms.treated,
        n_control=trial.arms.control,
        arm_labels=facts["arm_labels"],
        reading=facts["reading"],
        warnings=notes,
    )


@chunk
def hierarchy_triplets(inputs: HierarchyAnalysis, rows: bytes) -> Intransitivity | None:
    return in_trial(hierarchy_rankings(_trial(inputs, *unpack(rows))))


@chunk
def hierarchy_ratio(
    inputs: HierarchyAnalysis, levels: int, horizon: float | None, rows: bytes
) -> WinRatio:
    """By the first so many levels."""
    facts, arrays = unpack(rows)
    trial = _trial(inputs, facts, arrays, horizon)
    score = _scorer(trial._replace(levels=trial.levels[:levels]))
    return ratio_alone(score, arrays["strata"], facts["treated"])


@chunk
def hierarchy_horizons(inputs: HierarchyAnalysis, rows: bytes) -> list[float]:
    _, arrays = unpack(rows)
    timed = [k for k, level in enumerate(inputs.hierarchy) if level.is_timed]
    times = [arrays[f"{k}.end" if f"{k}.end" in arrays else f"{k}.value"] for k in timed]
    longest = min(float(np.nanmax(np.hstack([np.zeros(1), *times]))), inputs.horizon or np.inf)
    return horizons(longest, _HORIZONS) if longest else []


def _by_horizon(inputs: HierarchyAnalysis, ledger: Ledger) -> list[HorizonWins]:
    times, count = (
        ledger.one(task_on_rows(hierarchy_horizons, inputs=inputs)),
        len(inputs.hierarchy),
    )
    ratio = partial(task_on_rows, hierarchy_ratio, inputs=inputs, levels=count)
    found = ledger.need([ratio(horizon=time) for time in times])
    return [HorizonWins(horizon=t, **own.given()) for t, own in zip(times, found, strict=True)]


def plan_hierarchy_analysis(inputs: HierarchyAnalysis, ledger: Ledger) -> HierarchyAnalysisResult:
    by_horizon = if_ready(_by_horizon, inputs, ledger)
    compared = ledger.so_far(task_on_rows(hierarchy_wins, inputs=inputs))
    triplets = ledger.so_far(task_on_rows(hierarchy_triplets, inputs=inputs))
    ratio = partial(task_on_rows, hierarchy_ratio, inputs=inputs, horizon=None)
    stops = if_ready(ledger.need, [ratio(levels=k) for k in range(1, len(inputs.hierarchy))])
    if compared is None or stops is None or ledger.missing:
        return HierarchyAnalysisResult.restore({"inputs": inputs.dump(), "warnings": []})
    found = {"intransitivity": triplets, "by_horizon": by_horizon or None}
    return with_stops(compared, stops).model_copy(update=found)
