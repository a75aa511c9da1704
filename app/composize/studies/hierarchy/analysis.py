"""Analyse a real trial by a hierarchy, from a file or from typed counts."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from composize.datasets import outcomes, values
from composize.datasets.errors import FileTooLarge
from composize.datasets.mapping import named_like
from composize.datasets.strata import read_strata
from composize.datasets.table import Column, Table
from composize.stats.hierarchy.compare import (
    HierarchyTrial,
    Level,
    RecurrentLevel,
    count_hierarchy,
    event_times,
    measure,
)
from composize.stats.trial import Arms, Cohort
from composize.studies.chunks import Json, Ledger, chunk, task_on_rows
from composize.studies.hierarchy.levels import LevelInputs, for_types, with_levels_read
from composize.studies.inputs import InvalidInput, Problem, described
from composize.studies.intransitivity import hierarchy_rankings, in_trial
from composize.studies.limits import MAX_HIERARCHY_PATIENTS, MAX_LEVELS
from composize.studies.sizing import warning
from composize.studies.uploads import Arrays, FileInputs, faults_as_problems, pack, unpack
from composize.studies.win_summary import comparable_strata, summarise_wins, win_warnings

_Counts = list[Annotated[int, Field(ge=0, le=MAX_HIERARCHY_PATIENTS)]]
_TOO_MANY = f"The limit for a hierarchy is {MAX_HIERARCHY_PATIENTS:,} patients."


class ObservedLevel(LevelInputs):
    # fmt: off
    REQUIRED_BY_TYPE: ClassVar = {"recurrent": ("follow_up",)}

    column: str = described(..., "Column", "The value, the time, or the list of event times.")
    event: str | None = described(
        None, "Event flag", "1 for an event, 0 for censoring.", when=for_types("time_to_event"))
    follow_up: str | None = described(
        None, "Follow-up column", "Each patient's time under observation.",
        when=for_types("time_to_event", "recurrent"))
    categories: list[str] | None = described(
        None, "Categories", "For values in words: lowest first, separated by semicolons.",
        when=for_types("ordinal", "binary"), max_length=100)
    # fmt: on

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        if self.type == "time_to_event" and not (self.event or self.follow_up):
            yield Problem("event", "Name an event flag, or a follow-up column for blank times.")


class HierarchyAnalysis(FileInputs):
    """Either a file with `levels`, or the counts of one ordinal or binary level."""

    # fmt: off
    levels: list[ObservedLevel] | None = described(
        None, "Levels", "The most important first.", "levels", min_length=1, max_length=MAX_LEVELS)
    treated_counts: _Counts | None = described(
        None, "Treated counts", "Patients in each category, lowest first, separated by semicolons.",
        "counts", min_length=2, max_length=100)
    control_counts: _Counts | None = described(
        None, "Control counts", "In the same order.", "counts", min_length=2, max_length=100)
    better: Literal["higher", "lower"] | None = described(
        None, "Better is", "Which end of the scale is good.", "counts")
    # fmt: on

    @classmethod
    def prepared(cls, given: dict[str, Any]) -> dict[str, Any]:
        return with_levels_read(given)

    @classmethod
    def needed(cls, given: Mapping[str, Any]) -> Iterable[str]:
        typed = "treated_counts" in given or "control_counts" in given
        return ("treated_counts", "control_counts", "better") if typed else ("levels",)

    def conflicts(self) -> Iterator[Problem]:
        if not (self.treated_counts and self.control_counts):
            if self.better:
                yield Problem("better", "This is for typed counts. Give each level its own.")
            return
        for name in ("levels", "strata"):
            if getattr(self, name):
                yield Problem(name, "This needs a file, and cannot go with typed counts.")
        if len(self.treated_counts) != len(self.control_counts):
            yield Problem("control_counts", "Both arms need the same number of categories.")
        for name in ("treated_counts", "control_counts"):
            if not sum(getattr(self, name)):
                yield Problem(name, "This arm has no patients.")
        if sum(self.treated_counts) + sum(self.control_counts) > MAX_HIERARCHY_PATIENTS:
            yield Problem("treated_counts", _TOO_MANY)

    @property
    def hierarchy(self) -> list[ObservedLevel]:
        return self.levels or [ObservedLevel(type="ordinal", column="Outcome", better=self.better)]


def _read_level(table: Table, level: ObservedLevel, field: str, order: Any) -> Arrays:
    def column(role: str) -> Column | None:
        name = getattr(level, role)
        return table.column(name, f"{field}.{role}") if name else None

    main, follow_up = table.column(level.column, f"{field}.column"), column("follow_up")
    if level.type == "recurrent":
        assert follow_up
        return outcomes.recurrent_events(main, follow_up).select(order)._asdict()
    if level.type == "time_to_event":
        times, happened = outcomes.event_times(main, column("event"), follow_up)
        return {"value": times[order], "happened": happened[order]}
    if level.type == "binary" and not level.categories:
        found = values.flags(main, allow_missing=True)
    elif level.type == "count":
        found = outcomes.counts(main)
    elif level.type == "continuous":
        found = values.numbers(main, allow_missing=True)
    else:
        found = outcomes.ordered_values(main, level.categories)
    return {"value": found[order]}


def _pack_counts(treated: list[int], control: list[int]) -> bytes:
    value = np.repeat(np.tile(np.arange(len(treated), dtype=float), 2), treated + control)
    facts = {
        "treated": sum(treated),
        "arm_labels": ["treated", "control"],
        "strata_labels": [],
        "notes": [],
    }
    return pack(facts, {"strata": np.zeros(len(value), np.int64), "0.value": value})


def prepare_hierarchy(
    inputs: HierarchyAnalysis, content: bytes | None
) -> tuple[HierarchyAnalysis, bytes]:
    if inputs.treated_counts and inputs.control_counts:
        if content is not None:
            raise InvalidInput([Problem("file", "Give either a file or typed counts.")])
        return inputs, _pack_counts(inputs.treated_counts, inputs.control_counts)
    if content is None:
        raise InvalidInput([Problem("file", "Choose a file.")])
    with faults_as_problems():
        table = inputs.table(content)
        if len(table.rows) > MAX_HIERARCHY_PATIENTS:
            raise FileTooLarge(_TOO_MANY)
        arm = inputs.arm or named_like(table, "arm")
        if arm is None:
            raise InvalidInput([Problem("arm", "Say which column holds the arm.")])
        arms = values.arms(table.column(arm, "arm"), inputs.treated)
        order = np.argsort(~arms.is_treated, kind="stable")
        strata, labels = read_strata(table, inputs.strata, order)
        arrays = {"strata": strata}
        for k, level in enumerate(inputs.hierarchy):
            read = _read_level(table, level, f"levels.{k}", order)
            arrays |= {f"{k}.{name}": array for name, array in read.items()}
        notes = table.notes + outcomes.repeated_patients(table)
    treated = int(arms.is_treated.sum())
    comparable_strata(strata, treated, max(len(labels), 1))
    facts = {"treated": treated, "arm_labels": arms[1:], "strata_labels": labels, "notes": notes}
    return inputs.model_copy(update={"arm": arm, "treated": arms.treated}), pack(facts, arrays)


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


@chunk
def hierarchy_wins(analysis: Json, rows: bytes) -> Json:
    inputs, (facts, arrays) = HierarchyAnalysis.restore(analysis), unpack(rows)
    trial = _trial(inputs, facts, arrays)
    summary = summarise_wins(
        lambda ours, theirs: count_hierarchy(trial.against(ours, theirs)),
        arrays["strata"],
        facts["strata_labels"],
        trial.arms.treated,
        [level.name or level.column for level in inputs.hierarchy],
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
        "warnings": [warning(None, "data_note", note) for note in facts["notes"]]
        + win_warnings(None, summary),
    }


@chunk
def hierarchy_triplets(analysis: Json, rows: bytes) -> Json | None:
    return in_trial(hierarchy_rankings(_trial(HierarchyAnalysis.restore(analysis), *unpack(rows))))


def plan_hierarchy_analysis(inputs: HierarchyAnalysis, ledger: Ledger, result: Json) -> None:
    result.update(inputs=inputs.dump(), warnings=[])
    steps = (hierarchy_wins, hierarchy_triplets)
    wins, triplets = ledger.need([task_on_rows(step, analysis=inputs.dump()) for step in steps])
    result.update(wins, intransitivity=triplets)
