"""Read a hierarchy's levels from an upload, and say how they were read."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from composize.assumptions.hierarchy.levels import count_warning
from composize.datasets import outcomes, values
from composize.datasets.arms import read_arms
from composize.datasets.errors import FileTooLarge
from composize.datasets.mapping import named_like
from composize.datasets.numbers import quoted
from composize.datasets.strata import read_strata, strata_reading
from composize.datasets.table import Table
from composize.kernels.arrays import Floats, Ints
from composize.kinds.hierarchy_analysis.inputs import TOO_MANY, HierarchyAnalysis, ObservedLevel
from composize.kinds.observed.uploads import Arrays, faults_as_problems, pack
from composize.kinds.observed.win_summary import comparable_strata
from composize.plans.inputs import InvalidInput, Problem
from composize.plans.limits import MAX_HIERARCHY_PATIENTS
from composize.plans.results import JobWarning, warning


class _Read(NamedTuple):
    """One level, with the treated patients first."""

    arrays: Arrays
    meaning: str
    followed: Floats | None = None  # each patient's time under observation, if it tells
    note: str = ""


def _no_zero_note(name: str, found: Floats) -> str:
    """Joining a table of events to one of patients leaves a gap where there were none."""
    missing = int(np.isnan(found).sum())
    if missing in (0, len(found)) or (found == 0).any():
        return ""
    return (
        f"Column {quoted(name)} has no 0 or no, and is missing in {missing:,} rows, which tie with"
        " everyone. If they mean no event, the result is wrong: write 0 there."
    )


def _flagged(table: Table, level: ObservedLevel, field: str) -> tuple[Floats | None, str]:
    role = "censored" if level.censored else "event"
    if not (name := getattr(level, role)):
        return None, "A blank means no event."
    column = table.column(name, f"{field}.{role}")
    found = values.categories(column, allow_missing=True)
    if level.censored:
        happened = values.uncensored(found)
    else:
        advice = (
            "If so, name it as censored and not as event. If 1 does mark an event, set event_value"
            " to 1."
        )
        option = f"{field}.event_value"
        happened = values.event_flags(column, found, level.event_value, option, advice)
    event, none = (found.labels_in(happened == k) or "no row" for k in (1, 0))
    return happened, f"In column {quoted(column.name)}, {event} is an event and {none} censoring."


def _read_times(table: Table, level: ObservedLevel, field: str, order: Ints) -> _Read:
    main = table.column(level.column, f"{field}.column")
    follow_up = table.column(level.follow_up, f"{field}.follow_up") if level.follow_up else None
    flags, flagging = _flagged(table, level, field)
    times, happened = outcomes.event_times(main, flags, follow_up, f"{field}.event")
    meaning = f"holds times. {flagging}"
    followed, note = times, ""
    if level.event and flags is not None:
        note = _no_zero_note(level.event, flags)
    if flags is not None and (untimed := int((np.isnan(times) & (flags == 0)).sum())):
        note += (
            f" Patients with no event and no time in {quoted(main.name)}: {untimed:,}. They tie"
            " with everyone. To compare them, give their follow-up."
        )
    if follow_up:
        meaning += f" Follow-up ends at {quoted(follow_up.name)}."
        followed = values.times(follow_up, allow_missing=True)
    if flags is None and (absent := outcomes.absent_in_words(main)):
        note = (
            f"Cells of {quoted(main.name)} that hold NA or the like: {absent:,}. Each is taken as"
            " no event, and not as a missing value."
        )
    arrays = {"value": times[order], "happened": happened[order]}
    return _Read(arrays, meaning, followed[order], note.strip())


def _read_histories(table: Table, level: ObservedLevel, field: str, order: Ints) -> _Read:
    main = table.column(level.column, f"{field}.column")
    follow_up = table.column(level.follow_up or "", f"{field}.follow_up")
    cohort, note = outcomes.recurrent_events(main, follow_up).select(order), ""
    if absent := outcomes.absent_in_words(main):
        note = (
            f"Cells of {quoted(main.name)} that hold NA or the like: {absent:,}. Each is taken as a"
            " missing history, which ties with everyone. If they mean no events, the result is"
            " wrong: leave them blank."
        )
    if zeros := int(outcomes.doubtful_zeros(main).sum()):
        note += (
            f" Cells of {quoted(main.name)} that hold only 0: {zeros}. Each is taken as an event at"
            " time 0. For no events, leave the cell blank."
        )
    meaning = (
        f"lists event times, and a blank means none. Follow-up ends at {quoted(follow_up.name)}."
    )
    followed = np.where(cohort.end < 0, np.nan, cohort.end)
    return _Read(cohort._asdict(), meaning, followed, note.strip())


def _read_values(table: Table, level: ObservedLevel, field: str, order: Ints) -> _Read:
    main = table.column(level.column, f"{field}.column")
    if level.type == "binary" and not level.categories:
        written = values.categories(main, allow_missing=True)
        found = values.flags(main, written)
        meaning = f"is yes where it holds {written.labels_in(found == 1) or '1'}"
    elif level.type == "count":
        found, meaning = outcomes.counts(main), "holds counts"
    elif level.type == "continuous":
        found, meaning = values.numbers(main, allow_missing=True), "holds numbers"
    else:
        found = outcomes.ordered_values(main, level.categories)
        meaning = "holds categories in " + ("the listed" if level.categories else "numerical")
        meaning += " order"
    note = _no_zero_note(main.name, found) if level.type in ("binary", "count") else ""
    return _Read({"value": found[order]}, f"{meaning}. A blank is a missing value.", None, note)


_READERS = {"time_to_event": _read_times, "recurrent": _read_histories}
_BETTER = {
    "time_to_event": ("Later", "Earlier"),
    "recurrent": ("More", "Fewer"),
    "count": ("More", "Fewer"),
}


def _level_reading(level: ObservedLevel, read: _Read) -> str:
    plain_flag = level.type == "binary" and not level.categories
    words = ("Yes", "No") if plain_flag else _BETTER.get(level.type, ("Higher", "Lower"))
    text = f"Column {quoted(level.column)} {read.meaning} {words[level.direction < 0]} is better."
    return f"{text} With equal counts, so is {level.tie_rule}." if level.tie_rule else text


def _count_warnings(levels: list[ObservedLevel], reads: list[_Read]) -> Iterator[JobWarning]:
    """Follow-up is judged from the timed levels, among patients with no event higher up."""
    times = [read.followed for read in reads if read.followed is not None]
    eventless: Any = True
    for level, read in zip(levels, reads, strict=True):
        if level.type == "count" and not times:
            yield count_warning(level.label, "which no level shows to be equal")
        elif level.type == "count":
            known = [time[np.isfinite(time) & eventless] for time in times]
            if any(len(time) and np.ptp(time) > 1e-6 * time.max() for time in known):
                yield count_warning(level.label, "which differs between patients")
        elif level.type == "time_to_event" and not level.margin:
            eventless = eventless & ~read.arrays["happened"]


def _pack_counts(treated: list[int], control: list[int]) -> bytes:
    value = np.repeat(np.tile(np.arange(len(treated), dtype=float), 2), treated + control)
    facts = {
        "treated": sum(treated),
        "arm_labels": ["treated", "control"],
        "strata_labels": [],
        "warnings": [],
        "reading": None,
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
            raise FileTooLarge(TOO_MANY)
        arm = inputs.arm or named_like(table, "arm")
        if arm is None:
            raise InvalidInput([Problem("arm", "Say which column holds the arm.")])
        arms = read_arms(table.column(arm, "arm"), inputs.treated)
        order = np.argsort(~arms.is_treated, kind="stable")
        strata, labels = read_strata(table, inputs.strata, order)
        levels = inputs.hierarchy
        reads = [
            _READERS.get(level.type, _read_values)(table, level, f"levels.{k}", order)
            for k, level in enumerate(levels)
        ]
        used = [arm, *inputs.strata, *(name for level in levels for name in level.columns)]
        notes = [*table.notes, *outcomes.repeated_patients(table), *table.unused_notes(used)]
    treated = int(arms.is_treated.sum())
    comparable_strata(strata, treated, max(len(labels), 1))
    arrays = {"strata": strata}
    reading = {"File": f"{table.description} Each is one patient.", "Arms": arms.meaning}
    for k, (level, read) in enumerate(zip(levels, reads, strict=True)):
        arrays |= {f"{k}.{name}": array for name, array in read.arrays.items()}
        reading[f"Level {k + 1}"] = _level_reading(level, read)
        notes += [read.note] if read.note else []
    facts = {
        "treated": treated,
        "arm_labels": (arms.treated, arms.control),
        "strata_labels": labels,
        "warnings": [
            *(warning(None, "data_note", note) for note in notes),
            *_count_warnings(levels, reads),
        ],
        "reading": reading | strata_reading(inputs.strata, labels),
    }
    return inputs.model_copy(update={"arm": arm, "treated": arms.treated}), pack(facts, arrays)
