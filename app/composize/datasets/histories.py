"""Assemble rows into patients' histories, and refuse those that cannot be right."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from composize.datasets.arms import ArmColumn
from composize.datasets.covariates import Factor
from composize.datasets.errors import DataError
from composize.datasets.event_rows import EventRows
from composize.datasets.mapping import ColumnMapping
from composize.datasets.numbers import quoted
from composize.datasets.table import Table
from composize.kernels.arrays import Flags, Floats, Ints
from composize.stats.jfm.exposure import Covariates
from composize.stats.trial import Cohort, offsets

_IF_GAPS = " If each time is the gap since the previous row, set time_is to gap."
_IF_CODES = (
    " Status 1 was read as death and 2 as a recurrence. If yours differ, give death_value and"
    " recurrence_value."
)
_IF_NO_START = " If the start column is something else, set start to none."


class Histories(NamedTuple):
    """Treated patients come first."""

    cohort: Cohort
    treated: int
    first_rows: Ints  # each patient's earliest row in the table
    covariates: Covariates
    notes: list[str]


class _Rows(NamedTuple):
    """The table's rows in order of arm, patient and time, with a closing row last among equals."""

    order: Ints
    patient: Ints
    time: Floats
    recurred: Flags
    died: Flags

    @property
    def opens(self) -> Flags:
        return np.r_[True, self.patient[1:] != self.patient[:-1]]

    @property
    def closes(self) -> Flags:
        return np.r_[self.opens[1:], True]


class _Inspector:
    """Raises for the first faulty row, naming it, its patient and the row before."""

    def __init__(self, table: Table, id_column: str, order: Ints) -> None:
        self._table, self._ids, self._order = table, table.column(id_column, "id"), order

    def refuse(self, faulty: Flags, cause: str, field: str = "file") -> None:
        if faulty.any():
            k = int(faulty.argmax())
            row, earlier = self._table.rows[self._order[[k, k - 1]]]
            patient = quoted(self._ids.cells[self._order[k]].strip())
            raise DataError(f"Row {row}: patient {patient} {cause.format(earlier=earlier)}", field)


def _check_spells(rows: _Rows, start: Floats, inspector: _Inspector) -> None:
    previous = np.where(rows.opens, 0.0, np.roll(rows.time, 1))
    inspector.refuse(
        start > rows.time,
        f"has a start after its stop. Is the time column the stop?{_IF_GAPS}{_IF_NO_START}",
    )
    misfit = ~np.isclose(start, previous, rtol=1e-6, atol=0)
    inspector.refuse(
        misfit & rows.opens, f"does not start at time 0. Late entry is not supported.{_IF_NO_START}"
    )
    inspector.refuse(misfit, "has a spell that does not start where that of row {earlier} stops.")


def _check_order(
    rows: _Rows, read: EventRows, by_status: bool, changes: Flags, inspector: _Inspector
) -> None:
    """`changes` marks the rows that may be there only because a covariate changes after them."""
    follows, may_be_gaps = ~rows.opens, read.start is None and read.time_is is None
    gaps, codes = _IF_GAPS * may_be_gaps, _IF_CODES * read.codes_assumed
    after_death = follows & np.roll(rows.died, 1)
    inspector.refuse(after_death & rows.died, "dies twice: here and in row {earlier}." + codes)
    inspector.refuse(
        after_death, "has an event or follow-up after their death in row {earlier}." + codes + gaps
    )
    if read.start is not None:
        _check_spells(rows, read.start[rows.order], inspector)
        return
    quiet = ~rows.recurred & ~rows.died & ~changes
    after_quiet = follows & np.roll(quiet, 1) & (rows.time > np.roll(rows.time, 1))
    if by_status:
        cause = "has an event or follow-up after being censored in row {earlier}."
        inspector.refuse(after_quiet, cause + gaps)
    elif may_be_gaps:  # beside flags, a row without an event may be a visit, but one should close
        unclosed = np.isin(rows.patient, rows.patient[rows.closes & rows.recurred & ~rows.died])
        cause = (
            "has no event in row {earlier}, and then recurrences with no closing row."
            f"{gaps} Otherwise set it to since_entry."
        )
        inspector.refuse(after_quiet & unclosed, cause, "time_is")


def _disorder_notes(read: EventRows) -> list[str]:
    """Rows are sorted by time, which would scramble gaps without a sign of it."""
    same = np.diff(read.patient) == 0
    grouped = len(same) - same.sum() == read.patient.max()
    steps = np.diff(read.time)[same]
    if read.time_is or read.start is not None or not grouped:
        return []
    note = f"Times go down as well as up within patients, and rows were sorted by them.{_IF_GAPS}"
    return [note] if (steps < 0).any() and (steps > 0).any() else []


def _notes(rows: _Rows) -> list[str]:
    repeated = rows.recurred & np.roll(rows.recurred, 1) & (rows.time == np.roll(rows.time, 1))
    counted = [
        (
            rows.opens & ~rows.closes & ~rows.recurred.any(),
            "Patients with several rows: {:,}, but no row was read as a recurrence. Check which "
            "column marks them.",
        ),
        (
            (rows.recurred | rows.died) & (rows.time == 0),
            "Events at time 0: {:,}. The win ratio uses them as they are. The joint frailty model "
            "moves them to half the smallest positive time.",
        ),
        (
            rows.closes & rows.recurred & ~rows.died,
            "Patients with no closing row: {:,}. Each is taken as censored at their last "
            "recurrence.",
        ),
        (
            repeated & ~rows.opens,
            "Recurrences at the same time as the patient's previous one: {:,}. Each is counted; "
            "check that they are not repeated rows.",
        ),
    ]
    return [text.format(int(where.sum())) for where, text in counted if where.any()]


def read_histories(
    table: Table,
    mapping: ColumnMapping,
    read: EventRows,
    arms: ArmColumn,
    factors: Sequence[Factor],
) -> Histories:
    """A row's covariates hold from the patient's previous row up to its own time."""
    assert mapping.id
    patient, time, start, recurred, died = read[:5]
    by_patient = np.argsort(patient, kind="stable")
    switched = (np.diff(patient[by_patient]) == 0) & np.diff(arms.is_treated[by_patient])
    _Inspector(table, mapping.id, by_patient).refuse(
        np.r_[False, switched], "is in both arms: row {earlier} has the other one."
    )
    ties = (~recurred, died) if start is None else (~recurred, died, start)
    order = np.lexsort((*ties, time, patient, ~arms.is_treated))
    rows = _Rows(order, patient[order], time[order], recurred[order], died[order])
    terms = np.vstack([arms.is_treated[None, :], *(factor.values for factor in factors)])[:, order]
    changes = np.r_[(np.diff(terms, axis=1) != 0).any(axis=0), False]
    _check_order(rows, read, bool(mapping.status), changes, _Inspector(table, mapping.id, order))
    if not time.any():
        raise DataError("Every time is 0, so there is no follow-up to analyse.", "time")

    number, size = np.cumsum(rows.opens) - 1, int(rows.opens.sum())
    cohort = Cohort(
        rows.time[rows.closes],
        rows.died[rows.closes],
        np.zeros(size, np.bool_),
        offsets(np.bincount(number[rows.recurred], minlength=size)),
        rows.time[rows.recurred],
    )
    ends_spell = rows.closes | changes
    covariates = Covariates(
        offsets(np.bincount(number[ends_spell], minlength=size)),
        rows.time[ends_spell],
        np.ascontiguousarray(terms[:, ends_spell], float),
    )
    first_rows = order[rows.opens]
    in_treated = int(arms.is_treated[first_rows].sum())
    notes = _notes(rows) + _disorder_notes(read)
    return Histories(cohort, in_treated, first_rows, covariates, notes)
