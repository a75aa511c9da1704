"""Read the levels of a hierarchy from a file with one row for each patient."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from composize.datasets import values
from composize.datasets.mapping import named_like
from composize.datasets.table import Column, Table
from composize.stats.arrays import Flags, Floats
from composize.stats.trial import Cohort, cohort_from_events


def ordered_values(column: Column, order: Sequence[str] | None) -> Floats:
    """Numbers as they are, or each category's place in `order`."""
    if order:
        meanings = {values.value_key(label): k for k, label in enumerate(order)}
        return values.coded(column, meanings, "among the categories listed", allow_missing=True)
    column.refuse(
        np.isinf(values.try_numbers(column)),
        "{} is not a number. For a scale in words, list its categories from lowest to highest.",
    )
    return values.numbers(column, allow_missing=True)


def counts(column: Column) -> Floats:
    found = values.numbers(column, allow_missing=True)
    column.refuse((found < 0) | (found % 1 > 0), "{} is not a count.")
    return found


def event_times(
    time: Column, event: Column | None, follow_up: Column | None
) -> tuple[Floats, Flags]:
    """Times, NaN where missing, and whether each is an event's.

    With a follow-up column, a patient without the event may leave its time blank.
    """
    found = values.times(time, allow_missing=True)
    happened = values.flags(event, allow_missing=True) if event else 1.0 - np.isnan(found)
    if follow_up:
        end = values.times(follow_up, allow_missing=True)
        time.refuse(found > end, "the time {} is after the end of follow-up.")
        found = np.where(np.isnan(found) & (happened == 0), end, found)
    return np.where(np.isnan(happened), np.nan, found), happened == 1


def recurrent_events(listed: Column, follow_up: Column) -> Cohort:
    """Each cell lists a patient's event times, or is blank for none. Missing has an end of −1."""
    end = values.times(follow_up, allow_missing=True)
    absent = np.array([values.value_key(cell) in values.MISSING - {""} for cell in listed.cells])
    absent |= np.isnan(end)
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
