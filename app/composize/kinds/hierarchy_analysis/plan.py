"""Analyse a real trial by a hierarchy, from a file or from typed counts."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from composize.datasets.numbers import quoted
from composize.kinds.hierarchy_analysis.inputs import HierarchyAnalysis
from composize.kinds.observed.results import WinSummary
from composize.kinds.observed.uploads import Arrays, unpack
from composize.kinds.observed.win_summary import Scorer, summarise_wins, win_warnings
from composize.methods.intransitivity import Intransitivity, hierarchy_rankings, in_trial
from composize.plans.chunks import Ledger, chunk, task_on_rows
from composize.plans.records import Json
from composize.plans.results import JobWarning, Result, about, warning
from composize.stats.hierarchy import compare
from composize.stats.hierarchy.compare import HierarchyTrial, count_hierarchy, net_within
from composize.stats.trial import Arms, Cohort


class HierarchyAnalysisResult(WinSummary, Result):
    """All but `inputs` arrives at once, when the job ends."""

    inputs: HierarchyAnalysis = about("The inputs, with defaults filled in.")
    n_treated: int = about("Treated patients.")
    n_control: int = about("Controls.")
    arm_labels: list[str] = about("What the file calls the treated and the control arm.")
    reading: dict[str, str] | None = about("How each part of the file was read.", None)
    intransitivity: Intransitivity | None = about("How often the pairs run in circles.", None)


def _trial(inputs: HierarchyAnalysis, facts: Json, arrays: Arrays) -> HierarchyTrial:
    levels: list[compare.Level] = []
    for k, level in enumerate(inputs.hierarchy):
        rule = (level.margin, level.direction)
        if level.type == "recurrent":
            cohort = Cohort(*(arrays[f"{k}.{name}"] for name in Cohort._fields))
            levels.append(
                compare.RecurrentLevel(cohort, *rule, compare.TIE_BREAKS[level.tie_break])
            )
        elif level.type == "time_to_event":
            levels.append(compare.event_times(arrays[f"{k}.value"], arrays[f"{k}.happened"], *rule))
        else:
            levels.append(compare.measure(arrays[f"{k}.value"], *rule))
    return HierarchyTrial(levels, Arms(facts["treated"], len(arrays["strata"]) - facts["treated"]))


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
    score = Scorer(lambda *both: count_hierarchy(trial.against(*both)), partial(net_within, trial))
    wins = summarise_wins(score, arrays["strata"], facts["strata_labels"], facts["treated"], levels)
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


def plan_hierarchy_analysis(inputs: HierarchyAnalysis, ledger: Ledger) -> HierarchyAnalysisResult:
    compared = ledger.so_far(task_on_rows(hierarchy_wins, inputs=inputs))
    triplets = ledger.so_far(task_on_rows(hierarchy_triplets, inputs=inputs))
    if compared is None or ledger.missing:
        return HierarchyAnalysisResult.restore({"inputs": inputs.dump(), "warnings": []})
    return compared.model_copy(update={"intransitivity": triplets})
