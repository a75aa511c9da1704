"""Whose each row is, and the values that a patient has only one of."""

from dataclasses import dataclass

import numpy as np

from composize.datasets.numbers import quoted
from composize.datasets.table import Column, Table
from composize.datasets.values import MISSING, categories, written_as
from composize.kernels.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Patients:
    of_row: Ints
    keys: list[str]
    labels: list[str]
    column: str | None  # that identifies them, if any does

    @property
    def count(self) -> int:
        return len(self.keys)

    @property
    def meaning(self) -> str:
        if self.column is None:
            return f"Each row is one patient, and there are {self.count:,}."
        return f"Column {quoted(self.column)} identifies {self.count:,} patients."

    def select(self, rows: Ints) -> "Patients":
        kept, of_row = np.unique(self.of_row[rows], return_inverse=True)
        keys, labels = ([own[k] for k in kept.tolist()] for own in (self.keys, self.labels))
        return Patients(of_row, keys, labels, self.column)

    def having(self, rows: Flags) -> Flags:
        """For each patient, whether any of these rows is theirs."""
        return np.bincount(self.of_row[rows], minlength=self.count) > 0

    def first_rows(self, among: Flags | None = None) -> Ints:
        """For each patient; −1 for one with none."""
        rows = np.arange(len(self.of_row)) if among is None else np.flatnonzero(among)
        owners, places = np.unique(self.of_row[rows], return_index=True)
        first = np.full(self.count, -1)
        first[owners] = rows[places]
        return first

    def repeats(self, among: Flags) -> Flags:
        """Those of these rows that are not their patient's first."""
        return among & (self.first_rows(among)[self.of_row] != np.arange(len(among)))

    def first_values(self, values: Floats) -> tuple[Floats, Flags]:
        """Each patient's first value that is not NaN, and the rows that hold another."""
        first = np.r_[values, np.nan][self.first_rows(~np.isnan(values))]
        return first, ~np.isnan(values) & (values != first[self.of_row])

    def filled(self, values: Floats) -> Floats:
        """Where nobody's value changes it is a baseline one, and may be written in one row only."""
        first, other = self.first_values(values)
        return values if other.any() else first[self.of_row]

    def one_each(self, column: Column, values: Floats, field: str, needed: bool = True) -> Floats:
        """Each patient's value, which any of their rows may give and none may contradict."""
        first, other = self.first_values(values)
        cause = "{} is not what an earlier row of this patient has. A patient can have only one."
        column.refuse(other, cause, field)
        column.refuse(np.isnan(first)[self.of_row] & needed, "the value is missing.")
        return first


def _each_row(table: Table) -> Patients:
    numbers = [f"Row {number}" for number in table.rows.tolist()]
    return Patients(np.arange(len(numbers)), numbers, numbers, None)


def identify(table: Table, name: str | None, arm: Column) -> Patients:
    """In a sheet with merged cells, a patient's identifier and arm head their rows."""
    if name is None:
        return _each_row(table)
    column = table.column(name, "id")
    found = categories(column, allow_missing=True)
    blank = found.codes < 0
    headed = blank.any() and not blank[0] and (~blank).sum() == len(found.keys)
    if not (headed and (written_as(arm, MISSING) == blank).all()):
        column.refuse(blank, "the value is missing.")
    heads = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
    return Patients(found.codes[heads], found.keys, found.labels, column.name)
