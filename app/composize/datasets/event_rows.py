"""What each row of a file of events says: whose it is, when it ends, and in what."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from composize.datasets import values
from composize.datasets.errors import DataError
from composize.datasets.mapping import ColumnMapping
from composize.datasets.names import has_word, looks_like, means_censoring
from composize.datasets.numbers import quoted
from composize.datasets.table import Column, Table
from composize.datasets.values import Categories
from composize.kernels.arrays import Flags, Floats, Ints

TimeIs = Literal["since_entry", "gap"]
CENSORED, DEATH, RECURRENCE = range(3)
_STATUS_WORDS = {
    CENSORED: "0 censored censor censoring cens alive end none",
    DEATH: "1 death dead died deceased terminal",
    RECURRENCE: (
        "2 recurrence recurrent event admission readmission hospitalisation "
        "hospitalization hosp relapse"
    ),
}
_SAY_CODES = "Say what the values mean, with censored_value, death_value and recurrence_value."
# With fewer patients, it is no surprise if none is censored.
_TOO_MANY_FOR_CHANCE = 10


class EventRows(NamedTuple):
    """In the table's order. Times are since entry."""

    patient: Ints
    time: Floats
    start: Floats | None
    recurred: Flags
    died: Flags
    time_is: TimeIs | None  # as the user declared it
    codes_assumed: bool  # 1 was taken for death, or 2 for a recurrence, by convention alone
    reading: dict[str, str]


def _refuse_doubtful_codes(name: str, found: Categories, status: Floats, patient: Ints) -> None:
    """0, 1 and 2 are our convention, but 1 and 2 are also R's for censored and dead."""
    keys, patients = set(found.keys), int(patient.max()) + 1
    alone = (np.bincount(patient) == 1)[patient]
    recurred = status == RECURRENCE
    if keys & {"2", "event"} and recurred.any() and alone[recurred].all():
        cause = (
            f"{found.labels_in(recurred)} would be a recurrence, but no patient with"
            " one has another row, so it may be a death"
        )
    elif keys == {"1", "2"} and patients >= _TOO_MANY_FOR_CHANCE:
        cause = "“1” would be a death, but then nobody is censored"
    else:
        return
    raise DataError(f"In column {quoted(name)}, {cause}. {_SAY_CODES}", "death_value")


def _from_status(
    column: Column, found: Categories, codes: Mapping[int, str], patient: Ints
) -> tuple[Flags, Flags, str]:
    if means_censoring(column.name) and CENSORED not in codes and {"0", "1"} & set(found.keys):
        message = f"Column {quoted(column.name)} is named like a censoring flag. {_SAY_CODES}"
        raise DataError(message, "censored_value")
    meanings = {
        word: status
        for status, words in _STATUS_WORDS.items()
        if status not in codes
        for word in words.split()
    } | {values.value_key(word): status for status, word in codes.items()}
    expected = (
        "a known status. Use 0 for censored, 1 for death and 2 for a recurrence, or give your own"
        " as censored_value, death_value and recurrence_value"
    )
    status = values.coded(column, found, meanings, expected)
    if not codes.keys() & {DEATH, RECURRENCE}:
        _refuse_doubtful_codes(column.name, found, status, patient)
    words = {CENSORED: "censoring", DEATH: "death", RECURRENCE: "a recurrence"}
    parts = [
        f"{found.labels_in(status == code) or 'no row'} is {word}" for code, word in words.items()
    ]
    meaning = f"In column {quoted(column.name)}, {parts[0]}, {parts[1]} and {parts[2]}."
    return status == RECURRENCE, status == DEATH, meaning


def _from_flags(
    table: Table, mapping: ColumnMapping, codes: Mapping[int, str]
) -> tuple[Flags, Flags, str]:
    flags, parts = [], []
    for role, code, what in (("event", RECURRENCE, "recurrence"), ("death", DEATH, "death")):
        column, option = table.column(getattr(mapping, role), role), f"{what}_value"
        advice = f"Give the value that marks a {what} as {option}."
        found = values.categories(column)
        flags.append(values.event_flags(column, found, codes.get(code), option, advice) == 1)
        marks = found.labels_in(flags[-1]) or "no row"
        parts.append(f"In column {quoted(column.name)}, {marks} is a {what}.")
    return flags[0], flags[1], " ".join(parts)


def _added_up(gaps: Floats, patient: Ints) -> Floats:
    """Each patient's running total, in the table's order, without rounding error."""
    totals = [0.0] * (int(patient.max()) + 1)
    times = []
    for who, gap in zip(patient.tolist(), gaps.tolist(), strict=True):
        totals[who] = round(totals[who] + gap, 10)
        times.append(totals[who])
    return np.array(times)


def _times(
    column: Column, start: Floats | None, patient: Ints, time_is: TimeIs | None
) -> tuple[Floats, Floats | None, str]:
    time, name = values.times(column), quoted(column.name)
    if time_is is None and has_word(column.name, r"t?gap\w*"):
        raise DataError(
            f"Column {name} is named like the gap since the previous row. Set time_is to gap, or"
            " to since_entry.",
            "time_is",
        )
    if time_is != "gap":
        return time, start, f"Column {name} is the time since entry at which each row ends."
    if start is not None and start.any():
        return (start + time).round(10), start, f"Column {name} is the length of each row's spell."
    meaning = f"Column {name} is the gap since the patient's previous row, in the file's order."
    return _added_up(time, patient), None, meaning


def _refuse_a_second_time(table: Table, mapping: ColumnMapping, rows: EventRows) -> None:
    """With one row a patient, a recurrence flag often has a time column of its own.

    Such a column is blank or the same as the other time, except where the flag is set.
    """
    if len(rows.patient) > rows.patient.max() + 1 or not rows.recurred.any():
        return
    for column in table.unused(mapping):
        if looks_like(column.name) != "a time":
            continue
        try:
            other = values.try_numbers(column)
        except DataError:  # its decimal mark is in doubt, which an unused column need not settle
            other = values.try_numbers(replace(column, decimal="point"))
        differs = np.isfinite(other) & (other != rows.time) & (other != 0)
        elsewhere = differs[~rows.recurred]
        if differs[rows.recurred].mean() > 0.5 and elsewhere.sum() < 0.1 * len(elsewhere):
            raise DataError(
                f"Each patient has one row, with two times: {quoted(mapping.time or '')} and"
                f" {quoted(column.name)}. Only one column can be the time, so give each recurrence"
                " a row of its own, and each patient a last row for death or censoring.",
                "time",
            )


def read_event_rows(
    table: Table, mapping: ColumnMapping, codes: Mapping[int, str], time_is: TimeIs | None
) -> EventRows:
    """`codes` holds the values that the user gave for a status."""
    assert mapping.id and mapping.time
    patient = values.categories(table.column(mapping.id, "id")).codes
    start = values.times(table.column(mapping.start, "start")) if mapping.start else None
    time, start, timing = _times(table.column(mapping.time, "time"), start, patient, time_is)
    if start is not None:
        timing += f" Column {quoted(mapping.start or '')} is where it starts."
    assumed = False
    if mapping.status:
        column = table.column(mapping.status, "status")
        found = values.categories(column)
        recurred, died, outcomes = _from_status(column, found, codes, patient)
        assumed = DEATH not in codes and "1" in found.keys
    else:
        recurred, died, outcomes = _from_flags(table, mapping, codes)
    patients = int(patient.max()) + 1
    if (recurred | died).all() and died.sum() < patients and patients >= _TOO_MANY_FOR_CHANCE:
        raise DataError(
            "Every row is an event, so patients without one are absent, and the survivors'"
            " follow-up has no end. Add a row for each patient who was censored."
        )
    reading = {
        "Patients": f"Column {quoted(mapping.id)} identifies {patients:,} patients.",
        "Times": timing,
        "Events": outcomes,
    }
    rows = EventRows(patient, time, start, recurred, died, time_is, assumed, reading)
    _refuse_a_second_time(table, mapping, rows)
    return rows
