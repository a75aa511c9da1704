"""One row for each event or spell, with a status or with flags."""

from dataclasses import replace

import numpy as np

from composize.datasets import values
from composize.datasets.clock import added_up, without_rounding
from composize.datasets.errors import DataError
from composize.datasets.layouts.rows import NO_DEATHS, EventRows, Source, read_censoring, read_flag
from composize.datasets.names import looks_like
from composize.datasets.numbers import quoted
from composize.datasets.patients import Patients
from composize.datasets.statuses import TOO_MANY_FOR_CHANCE, Status, read_status
from composize.kernels.arrays import Flags, Floats


def _times(source: Source) -> tuple[Floats, Floats | None, str]:
    clock, patient, column = source.clock, source.patients.of_row, source.column("time")
    gaps, name = clock.are_gaps(column), quoted(column.name)
    time = values.times(column) if gaps else clock.times(column, patient)
    start = clock.times(source.column("start"), patient) if source.mapping.start else None
    if start is not None and source.mapping.entry and not start.any():
        start = None  # it is the entry itself
    meaning = f"Column {name} is the time since entry at which each row ends."
    if gaps and start is not None and start.any():
        time, meaning = start + time, f"Column {name} is the length of each row's spell."
    elif gaps:
        time, start = added_up(time, patient), None
        meaning = f"Column {name} is the gap since the patient's previous row, in the file's order."
    if start is None:
        return without_rounding(time)[0], None, meaning
    time, start = without_rounding(time, start)
    return time, start, f"{meaning} Column {quoted(source.mapping.start or '')} is where it starts."


def _closing_rows(patients: Patients, time: Floats, recurred: Flags) -> Flags:
    order = np.lexsort((~recurred, time, patients.of_row))
    closes = np.zeros(len(order), np.bool_)
    closes[order[np.r_[np.diff(patients.of_row[order]) != 0, True]]] = True
    return closes


def _is_of_the_patient(flag: Floats, patients: Patients, recurred: Flags, closes: Flags) -> bool:
    """Whether a death flag says that the patient died in the end, and not in this row.

    It is then the same in all of a patient's rows, or is only in the first.
    """
    early = (flag == 1) & ~closes
    if not early.any() or patients.first_values(flag)[1].any():
        return False
    if (patients.having(early) & patients.having(closes & recurred)).any():
        return False
    known = ~np.isnan(flag)
    return bool(known.all() or known.sum() == known[patients.first_rows()].sum() == patients.count)


def _deaths(source: Source, time: Floats, recurred: Flags) -> tuple[Flags, str]:
    """A death flag may be blank in any row but the patient's last."""
    column, patients = source.column("death"), source.patients
    flag, meaning = read_flag(column, "death", source.codes)
    closes = _closing_rows(patients, time, recurred)
    if _is_of_the_patient(flag, patients, recurred, closes):
        died = closes & patients.having(flag == 1)[patients.of_row]
        return died, f"{meaning} It is the patient's, and comes at their last row."
    column.refuse(np.isnan(flag) & closes & ~recurred, "the value is missing.")
    return flag == 1, meaning


def _from_flags(source: Source, time: Floats) -> Status:
    mapping, patients = source.mapping, source.patients
    flag, meaning = np.zeros(len(time)), "No column marks recurrences."
    if mapping.event:
        flag, meaning = read_flag(source.column("event"), "recurrence", source.codes)
    died, dying = np.zeros(len(time), np.bool_), NO_DEATHS
    if mapping.death:
        died, dying = _deaths(source, time, flag == 1)
    if mapping.event:  # it may be blank in a row that only closes follow-up
        closes = _closing_rows(patients, time, flag == 1) & bool(mapping.death)
        only_there = not (flag[closes & ~died] == 0).any()
        unknown = np.isnan(flag) & ~died & ~(closes & only_there)
        source.column("event").refuse(unknown, "the value is missing.")
    return Status(flag == 1, died, f"{meaning} {dying}")


def _from_censoring(source: Source, time: Floats) -> Status:
    """With one row a patient and nothing else to go by, the event is the terminal one."""
    column, patient = source.column("censored"), source.patients.of_row
    if source.mapping.status:
        ended, meaning = read_censoring(column, "an event")
        status = read_status(source.column("status"), source.codes, patient, ended)
        return status._replace(meaning=f"{meaning} {status.meaning}")
    if len(time) == source.patients.count and not source.mapping.death:
        died, meaning = read_censoring(column, "a death")
        return Status(np.zeros_like(died), died, meaning)
    ended, meaning = read_censoring(column, "a recurrence")
    if not source.mapping.death:
        return Status(ended, np.zeros_like(ended), f"{meaning} {NO_DEATHS}")
    died, dying = _deaths(source, time, np.zeros_like(ended))
    return Status(ended & ~died, died, f"{meaning} {dying} That row is no recurrence.")


def _refuse_a_second_time(source: Source, time: Floats, recurred: Flags) -> None:
    """With one row a patient, a recurrence flag often has a time column of its own.

    Such a column is blank or the same as the other time, except where the flag is set.
    """
    if len(time) > source.patients.count or not recurred.any():
        return
    for column in source.table.unused(source.mapping.columns):
        if looks_like(column.name) != "a time":
            continue
        try:
            other = values.try_numbers(column)
        except DataError:  # its decimal mark is in doubt, which an unused column need not settle
            other = values.try_numbers(replace(column, decimal="point"))
        differs = np.isfinite(other) & (other != time) & (other != 0)
        elsewhere = differs[~recurred]
        if differs[recurred].mean() > 0.5 and elsewhere.sum() < 0.1 * len(elsewhere):
            raise DataError(
                f"Each patient has one row, with two times: {quoted(source.mapping.time or '')} and"
                f" {quoted(column.name)}. Name the end of follow-up as time, and the time of the"
                " recurrence as event_times.",
                "event_times",
            )


def read_long(source: Source) -> EventRows:
    mapping, patients = source.mapping, source.patients
    time, start, timing = _times(source)
    if mapping.censored:
        status = _from_censoring(source, time)
    elif mapping.status:
        status = read_status(source.column("status"), source.codes, patients.of_row)
    else:
        status = _from_flags(source, time)
    recurred, died, outcomes, assumed = status
    if (recurred | died).all() and died.sum() < patients.count >= TOO_MANY_FOR_CHANCE:
        raise DataError(
            "Every row is an event, so patients without one are absent, and the survivors'"
            " follow-up has no end. Add a row for each patient who was censored, or give this table"
            " as events_sheet or events_file, beside one of the patients."
        )
    _refuse_a_second_time(source, time, recurred)
    return EventRows(
        np.arange(len(time)),
        time,
        recurred,
        died,
        {"Times": timing, "Events": outcomes},
        start=start,
        codes_assumed=assumed,
        may_be_gaps=start is None and source.clock.time_is is None and not source.clock.dated,
        censors=bool(mapping.status),
    )
