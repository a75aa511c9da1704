"""One row a patient, with their follow-up, and a column for the time of each recurrence."""

from collections.abc import Sequence

import numpy as np

from composize.datasets import values
from composize.datasets.errors import DataError
from composize.datasets.layouts.event_times import blanked, read_events, refuse_stand_ins
from composize.datasets.layouts.rows import (
    NO_DEATHS,
    EventRows,
    FollowUp,
    Source,
    closed,
    read_censoring,
    read_flag,
)
from composize.datasets.numbers import quoted
from composize.datasets.statuses import read_status
from composize.datasets.table import Column, Table
from composize.formats import listed
from composize.kernels.arrays import Floats


def _deaths(source: Source, time: Floats) -> tuple[Column | None, Floats, Floats, str]:
    """The column, its flags, and the end of follow-up, which a date of death can move."""
    mapping, patient = source.mapping, source.patients.of_row
    if mapping.death and source.clock.reads_dates(column := source.column("death")):
        date = source.clock.times(column, patient, allow_missing=True)
        date = source.patients.one_each(column, date, "death", needed=False)[patient]
        meaning = f"A date in column {quoted(column.name)} is a death, which ends follow-up."
        return column, 1.0 - np.isnan(date), np.where(np.isnan(date), time, date), meaning
    if mapping.death:
        flag, meaning = read_flag(column := source.column("death"), "death", source.codes)
        return column, flag, time, meaning
    if mapping.censored:
        died, meaning = read_censoring(column := source.column("censored"), "a death")
        return column, died.astype(float), time, meaning
    if mapping.status:
        status = read_status(column := source.column("status"), source.codes, patient)
        cause = "{} would be a recurrence, but this status says how follow-up ended."
        column.refuse(status.recurred, f"{cause} Give death_value and censored_value.", "status")
        return column, status.died.astype(float), time, status.meaning
    return None, np.zeros(len(time)), time, NO_DEATHS


def read_follow_up(source: Source) -> tuple[FollowUp, dict[str, str]]:
    """A patient may have several rows, if they agree."""
    column, patients = source.column("time"), source.patients
    time = source.clock.times(column, patients.of_row, allow_missing=True)
    flagged, flag, time, meaning = _deaths(source, time)
    end = patients.one_each(column, time, "time")
    died = patients.one_each(flagged or column, flag, "death") == 1
    timing = f"Column {quoted(column.name)} is the end of each patient's follow-up."
    return FollowUp(end, died, patients.first_rows()), {"Times": timing, "Events": meaning}


def event_flags(source: Source, table: Table) -> tuple[Sequence[Floats | None], str]:
    """One flag serves every column of times, or each has its own."""
    name, count = source.mapping.event, len(source.mapping.event_times)
    if name is None:
        return [None] * count, ""
    names = [name] if table.has(name) else values.listed_values(name)
    if len(names) not in (1, count):
        raise DataError(f"Name one flag, or one for each of the {count} event_times.", "event")
    read = [read_flag(table.column(own, "event"), "recurrence", source.codes) for own in names]
    meaning = " ".join(sentence for _, sentence in read[:3])
    return [flag for flag, _ in read] * (count // len(names)), f" {meaning}"


def times_meaning(columns: Sequence[Column], source: Source, place: str = "") -> str:
    names = [quoted(column.name) for column in columns]
    shown = (
        listed(names)
        if len(names) < 5
        else f"the {len(names)} columns from {names[0]} to {names[-1]}"
    )
    each = ", each as the gap since the one before" * (source.clock.time_is == "gap")
    return f"The times of recurrences are{place} in {shown}{each}."


def read_wide(source: Source) -> EventRows:
    follow_up, reading = read_follow_up(source)
    patient, none = source.patients.of_row, source.codes.get("censored")
    named = [source.table.column(name, "event_times") for name in source.mapping.event_times]
    columns = [blanked(column, none) for column in named]
    flags, flagging = event_flags(source, source.table)
    if not flagging:
        advice = " A code for no event, such as 0, can be given as censored_value."
        refuse_stand_ins(columns, patient, follow_up.end, source.clock, "event", advice)
    events, end = read_events(columns, flags, patient, follow_up.end, source.clock)
    reading["Events"] += f" {times_meaning(columns, source)}{flagging}"
    return closed(events, follow_up._replace(end=end), reading)
