"""Analyse a real trial by a hierarchy, from a file or from typed counts."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from composize.datasets.numbers import quoted
from composize.stats.hierarchy.compare import (
    HierarchyTrial,
    Level,
    RecurrentLevel,
    count_hierarchy,
    event_times,
    measure,
    net_within,
)
from composize.stats.trial import Arms, Cohort
from composize.studies.chunks import Json, Ledger, chunk, task_on_rows
from composize.studies.hierarchy.analysis_inputs import HierarchyAnalysis
from composize.studies.intransitivity import hierarchy_rankings, in_trial
from composize.studies.sizing import warning
from composize.studies.uploads import Arrays, unpack
from composize.studies.win_summary import Scorer, summarise_wins, win_warnings


def _trial(inputs: HierarchyAnalysis, facts: Json, arrays: Arrays) -> HierarchyTrial:
    levels: list[Level] = []
    for k, level in enumerate(inputs.hierarchy):
        rule = (level.margin, level.direction)
        if level.type == "recurrent":
            levels.append(
                RecurrentLevel(Cohort(*(arrays[f"{k}.{n}"] for n in Cohort._fields)), *rule)
            )
        elif level.type == "time_to_event":
            levels.append(event_times(arrays[f"{k}.value"], arrays[f"{k}.happened"], *rule))
        else:
            levels.append(measure(arrays[f"{k}.value"], *rule))
    return HierarchyTrial(levels, Arms(facts["treated"], len(arrays["strata"]) - facts["treated"]))


def _level_warnings(summary: Json, arms: Arms) -> Iterator[Json]:
    for level in summary["levels"]:
        name = quoted(level["name"])
        missing = (level["missing_treated"], level["missing_control"])
        if any(2 * absent > size for absent, size in zip(missing, arms, strict=True)):
            message = (
                f"The level {name} is missing for {missing[0]:,} of {arms.treated:,} treated"
                f" patients and {missing[1]:,} of {arms.control:,} controls. Every pair with one of"
                " them ties there. Check the column."
            )
            yield warning(None, "level_missing", message)
        elif level["ties"] and not level["wins"] + level["losses"]:
            message = f"The level {name} decides no pair. Check its column, flag and margin."
            yield warning(None, "level_undecided", message)


@chunk
def hierarchy_wins(analysis: Json, rows: bytes) -> Json:
    inputs, (facts, arrays) = HierarchyAnalysis.restore(analysis), unpack(rows)
    trial = _trial(inputs, facts, arrays)
    summary = summarise_wins(
        Scorer(lambda *groups: count_hierarchy(trial.against(*groups)), partial(net_within, trial)),
        arrays["strata"],
        facts["strata_labels"],
        trial.arms.treated,
        [level.label for level in inputs.hierarchy],
    )
    for row, level in zip(summary["levels"], trial.levels, strict=True):
        treated, control = (
            int(part.sum()) for part in np.split(level.missing, [trial.arms.treated])
        )
        row |= {
            "missing": treated + control,
            "missing_treated": treated,
            "missing_control": control,
        }
    return summary | {
        "n_treated": trial.arms.treated,
        "n_control": trial.arms.control,
        "arm_labels": facts["arm_labels"],
        "reading": facts["reading"],
        "warnings": [
            *facts["warnings"],
            *_level_warnings(summary, trial.arms),
            *win_warnings(None, summary),
        ],
    }


@chunk
def hierarchy_triplets(analysis: Json, rows: bytes) -> Json | None:
    return in_trial(hierarchy_rankings(_trial(HierarchyAnalysis.restore(analysis), *unpack(rows))))


def plan_hierarchy_analysis(inputs: HierarchyAnalysis, ledger: Ledger, result: Json) -> None:
    result.update(inputs=inputs.dump(), warnings=[])
    steps = (hierarchy_wins, hierarchy_triplets)
    wins, triplets = ledger.need([task_on_rows(step, analysis=inputs.dump()) for step in steps])
    result.update(wins, intransitivity=triplets)
