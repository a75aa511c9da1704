"""Read the levels of a hierarchy from a file with one row for each patient."""

import re
from collections.abc import Container, Sequence
from dataclasses import replace

import numpy as np

from composize.datasets import values
from composize.datasets.mapping import named_like
from composize.datasets.table import Column, Table
from composize.kernels.arrays import Flags, Floats
from composize.stats.trial import Cohort, cohort_from_events

_MANY_ZEROS = 5


def ordered_values(column: Column, order: Sequence[str] | None) -> Floats:
    """Numbers as they are, or each category's place in `order`."""
    if order:
        meanings = {values.value_key(label): k for k, label in enumerate(order)}
        found = values.categories(column, allow_missing=True)
        return values.coded(column, found, meanings, "among the categories listed")
    column.refuse(
        np.isinf(values.try_numbers(column)),
        "{} is not a number. For a scale in words, list its categories from lowest to highest.",
    )
    return values.numbers(column, allow_missing=True)


def counts(column: Column) -> Floats:
    found = values.numbers(column, allow_missing=True)
    column.refuse((found < 0) | (found % 1 > 0), "{} is not a count.")
    return found


def _written(column: Column, words: Container[str]) -> Flags:
    return np.array([key in words for key in values.cell_keys(column)])


def _refuse_unflagged_doubts(time: Column, found: Floats, end: Floats, option: str) -> None:
    """Without a flag, every time is an event and every blank is none."""
    time.refuse(
        _written(time, ("#n/a", "missing")),
        "{} could be an unknown time, or no event. Leave the cell blank for no event, or name an"
        " event flag.",
        option,
    )
    if not np.isnan(found).any():
        time.refuse(
            (found == 0) | (found == end),
            "no time is blank, so every patient would have the event, and {} may stand for none."
            " Name an event flag, or leave such cells blank.",
            option,
        )


def event_times(
    time: Column, happened: Floats | None, follow_up: Column | None, option: str
) -> tuple[Floats, Flags]:
    """Times, NaN where missing, and whether each is an event's. `option` is the flag's input.

    With a follow-up column, a patient without the event may leave its time blank.
    """
    found = values.times(time, allow_missing=True)
    if follow_up:
        end = values.times(follow_up, allow_missing=True)
        time.refuse(found > end, "the time {} is after the end of follow-up.")
        if happened is None:
            _refuse_unflagged_doubts(time, found, end, option)
            happened = 1.0 - np.isnan(found)
        time.refuse(
            (happened == 0) & (found == 0) & (end > 0),
            "{} would censor this patient at entry. For no event, leave the time blank.",
        )
        found = np.where(np.isnan(found) & (happened == 0), end, found)
    assert happened is not None
    return np.where(np.isnan(happened), np.nan, found), happened == 1


def absent_in_words(column: Column) -> int:
    """How many cells hold NA or the like, which may or may not mean the same as a blank."""
    return int(_written(column, values.MISSING - {""}).sum())


def doubtful_zeros(listed: Column) -> Flags:
    """Where no list of times is blank, a lone 0 may stand for no events."""
    return _written(listed, ["0"]) & ~_written(listed, [""]).any()


def recurrent_events(listed: Column, follow_up: Column) -> Cohort:
    """Each cell lists a patient's event times, or is blank for none. Missing has an end of −1."""
    end = values.times(follow_up, allow_missing=True)
    absent = _written(listed, values.MISSING - {""}) | np.isnan(end)
    if (zeros := doubtful_zeros(listed)).sum() >= _MANY_ZEROS:
        listed.refuse(
            zeros,
            "{} would be an event at time 0, and no cell is blank. Leave it blank for no events."
            " For a column of counts, use the type count.",
        )
    parts = [
        [] if skip else re.findall(r"[^\s;|]+", re.sub(r",\s", " ", cell))
        for cell, skip in zip(listed.cells, absent, strict=True)
    ]
    sizes = np.array([len(part) for part in parts])
    owners = np.repeat(np.arange(len(parts)), sizes)
    flat = replace(
        listed, cells=[text for part in parts for text in part], rows=listed.rows[owners]
    )
    times = values.times(flat) if len(owners) else np.empty(0)
    flat.refuse(times > end[owners], "the time {} is after the end of follow-up.")
    return cohort_from_events(np.where(absent, -1.0, end), owners, times)


def repeated_patients(table: Table) -> list[str]:
    """A note if a column that looks like an identifier repeats, as it would in a file of events."""
    name = named_like(table, "id")
    repeats = len(table.rows) - len(set(table.column(name, "file").cells)) if name else 0
    note = f"Rows that repeat a value of {name}: {repeats:,}. Each row is counted as one patient."
    return [note] if repeats else []
