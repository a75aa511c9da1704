"""Assemble rows into patients' histories, and refuse those that cannot be right."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from composize.datasets import values
from composize.datasets.covariates import Factor
from composize.datasets.errors import DataError
from composize.datasets.mapping import ColumnMapping
from composize.datasets.numbers import quoted
from composize.datasets.table import Table
from composize.stats.arrays import Flags, Floats, Ints
from composize.stats.jfm.exposure import Covariates
from composize.stats.trial import Cohort, offsets

CENSORED, DEATH, RECURRENCE = range(3)
_STATUS_WORDS = {
    CENSORED: "0 censored censor censoring cens alive end none",
    DEATH: "1 death dead died deceased terminal",
    RECURRENCE: (
        "2 recurrence recurrent event admission readmission hospitalisation "
        "hospitalization hosp relapse"
    ),
}


class Histories(NamedTuple):
    """Treated patients come first."""

    cohort: Cohort
    treated: int
    arm_labels: tuple[str, str]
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


def _outcomes(
    table: Table, mapping: ColumnMapping, codes: Mapping[int, str]
) -> tuple[Flags, Flags]:
    if mapping.event and mapping.death:
        event, death = table.column(mapping.event, "event"), table.column(mapping.death, "death")
        return values.flags(event) == 1, values.flags(death) == 1
    assert mapping.status
    meanings = {
        word: status
        for status, words in _STATUS_WORDS.items()
        if status not in codes
        for word in words.split()
    } | {values.value_key(word): status for status, word in codes.items()}
    expected = (
        "a known status. Use 0 for censored, 1 for death and 2 for a recurrence, or say what your"
        " own values mean"
    )
    status = values.coded(table.column(mapping.status, "status"), meanings, expected)
    return status == RECURRENCE, status == DEATH


class _Inspector:
    """Raises for the first faulty row, naming it, its patient and the row before."""

    def __init__(self, table: Table, id_column: str, order: Ints) -> None:
        self._table, self._ids, self._order = table, table.column(id_column, "id"), order

    def refuse(self, faulty: Flags, cause: str) -> None:
        if faulty.any():
            k = int(faulty.argmax())
            row, earlier = self._table.rows[self._order[[k, k - 1]]]
            patient = quoted(self._ids.cells[self._order[k]].strip())
            raise DataError(f"Row {row}: patient {patient} {cause.format(earlier=earlier)}")


def _check_spells(rows: _Rows, start: Floats, inspector: _Inspector) -> None:
    previous = np.where(rows.opens, 0.0, np.roll(rows.time, 1))
    inspector.refuse(start > rows.time, "has a start after its stop. Is the time column the stop?")
    misfit = ~np.isclose(start, previous, rtol=1e-6, atol=0)
    inspector.refuse(misfit & rows.opens, "does not start at time 0. Late entry is not supported.")
    inspector.refuse(misfit, "has a spell that does not start where that of row {earlier} stops.")


def _notes(rows: _Rows) -> list[str]:
    repeated = rows.recurred & np.roll(rows.recurred, 1) & (rows.time == np.roll(rows.time, 1))
    counted = [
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
    treated: str | None,
    status_codes: Mapping[int, str],
    factors: Sequence[Factor],
) -> Histories:
    """A row's covariates hold from the patient's previous row up to its own time."""
    assert mapping.id and mapping.time and mapping.arm
    patient = values.categories(table.column(mapping.id, "id")).codes
    time = values.times(table.column(mapping.time, "time"))
    recurred, died = _outcomes(table, mapping, status_codes)
    arms = values.arms(table.column(mapping.arm, "arm"), treated)
    start = values.times(table.column(mapping.start, "start")) if mapping.start else None

    by_patient = np.argsort(patient, kind="stable")
    switched = (np.diff(patient[by_patient]) == 0) & np.diff(arms.is_treated[by_patient])
    _Inspector(table, mapping.id, by_patient).refuse(
        np.r_[False, switched], "is in both arms: row {earlier} has the other one."
    )
    ties = (~recurred, died) if start is None else (~recurred, died, start)
    order = np.lexsort((*ties, time, patient, ~arms.is_treated))
    rows = _Rows(order, patient[order], time[order], recurred[order], died[order])
    inspector, follows = _Inspector(table, mapping.id, order), ~rows.opens
    after_death = follows & np.roll(rows.died, 1)
    inspector.refuse(after_death & rows.died, "dies twice: here and in row {earlier}.")
    inspector.refuse(after_death, "has an event or follow-up after their death in row {earlier}.")

    terms = np.vstack([arms.is_treated[None, :], *(factor.values for factor in factors)])[:, order]
    changes = np.r_[(np.diff(terms, axis=1) != 0).any(axis=0), False]
    if start is not None:
        _check_spells(rows, start[order], inspector)
    elif mapping.status:
        censored = ~rows.recurred & ~rows.died & ~changes
        inspector.refuse(
            follows & np.roll(censored, 1) & (rows.time > np.roll(rows.time, 1)),
            "has an event or follow-up after being censored in row {earlier}.",
        )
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
    labels = (arms.treated, arms.control)
    return Histories(cohort, in_treated, labels, first_rows, covariates, _notes(rows))
