"""Which patients are treated. A wrong guess inverts every result, so only plain cases get one."""

import re
from typing import NamedTuple

import numpy as np

from composize.datasets.errors import DataError
from composize.datasets.names import has_word
from composize.datasets.numbers import quoted
from composize.datasets.patients import Patients, identify
from composize.datasets.table import Column, Table
from composize.datasets.values import Categories, categories
from composize.kernels.arrays import Flags, Floats

_PAIRS = (("0", "1"), ("no", "yes"), ("n", "y"), ("false", "true"), ("f", "t"), ("c", "t"))
_COMPARATOR = "placebo|pbo|sham|controls?|ctrl|comparator"
# Whole labels, less any word such as "arm". "Standard dose" and "Treatment B" are not among them.
_CONTROL = re.compile(
    rf"(matching )?(placebo|pbo|sham)\b.*|(active )?({_COMPARATOR})|(un|non ?|not )treated"
    r"|no (treatment|intervention)|(usual|standard|standard of|routine) care|standard|soc|tau"
    r"|(treatment|care) as usual|(usual|standard) (treatment|therapy)"
)
_TREATED = re.compile("treated|experimental|intervention")
_EITHER = r"treat\w*|experiment\w*|intervention|active|new"


def _plain(key: str) -> str:
    return " ".join(re.sub(r"[\W_]+|\b(arm|group)\b", " ", key.replace("_", " ")).split())


def likely_treated(name: str, arms: Categories) -> str | None:
    """The treated arm's label, where the labels and their column's name leave no doubt."""
    if len(arms.keys) != 2:
        return None
    for pair in _PAIRS:
        if set(pair) == set(arms.names):  # but under "placebo", a 1 is a control
            inverted = has_word(name, f"{_COMPARATOR}|usual|standard|untreated")
            return None if inverted else arms.labels[arms.names.index(pair[1])]
    plain = list(map(_plain, arms.names))
    for k, (label, other) in enumerate((plain, plain[::-1])):
        if _CONTROL.fullmatch(label) or has_word(label, _COMPARATOR):
            continue
        if _CONTROL.fullmatch(other) or (
            _TREATED.fullmatch(label) and not has_word(other, _EITHER)
        ):
            return None if has_word(label, r"usual|none|no|observation|wait\w*") else arms.labels[k]
    return None


class Compared(NamedTuple):
    """The patients of the two arms, and their rows."""

    table: Table
    patients: Patients
    is_treated: Flags  # of each patient
    labels: tuple[str, str]  # of the treated and the control arm
    meaning: str
    left_out: set[str]  # the keys of the other arms' patients
    notes: list[str]


def _chosen(
    column: Column, found: Categories, treated: str | None, control: str | None
) -> tuple[int, int]:
    listed = ", ".join(map(quoted, found.labels[:6]))
    if len(found.keys) < 2:
        held = f"only one arm, {listed}" if listed else "no values"
        raise DataError(f"Column {quoted(column.name)} has {held}.", "arm")
    ours, theirs = (found.matching(value) if value else None for value in (treated, control))
    if control and theirs is None:
        raise DataError(f"No arm is called {quoted(control)}. The arms are {listed}.", "control")
    if len(found.keys) > 2 and theirs is None:
        rarest = int((found.codes == np.bincount(found.codes[found.codes >= 0]).argmin()).argmax())
        cause = (
            f"there are {len(found.keys):,} arms ({listed}). Name the two to compare, as treated"
            " and control."
        )
        raise column.error(rarest, cause, "control")
    if len(found.keys) == 2 and not treated:
        guess = likely_treated(column.name, found)
        ours = 1 - theirs if theirs is not None else found.labels.index(guess) if guess else None
    if ours is None:
        raise DataError(f"Say which arm is the treated one. The arms are {listed}.", "treated")
    if ours == theirs:
        raise DataError("The treated and the control arm must differ.", "control")
    return ours, 1 - ours if theirs is None else theirs


def _arm_of_each(table: Table, found: Categories, patients: Patients) -> Floats:
    arm, switched = patients.first_values(found.positions)
    if switched.any():
        row = int(switched.argmax())
        patient = patients.of_row[row]
        earlier = table.rows[patients.first_rows(found.codes >= 0)[patient]]
        raise DataError(
            f"Row {table.rows[row]}: patient {quoted(patients.labels[patient])} is in both arms:"
            f" row {earlier} has the other one."
        )
    return arm


def read_arms(
    table: Table, id_name: str | None, name: str, treated: str | None, control: str | None
) -> Compared:
    """Only when `control` is named is any patient left out."""
    column = table.column(name, "arm")
    patients, found = identify(table, id_name, column), categories(column, allow_missing=True)
    arm = _arm_of_each(table, found, patients)
    column.refuse(np.isnan(arm)[patients.of_row] & (not control), "the value is missing.")
    ours, theirs = _chosen(column, found, treated, control)
    labels, kept = (found.labels[ours], found.labels[theirs]), np.isin(arm, (ours, theirs))
    meaning = (
        f"In column {quoted(column.name)}, {quoted(labels[0])} is the treated arm and"
        f" {quoted(labels[1])} the control arm."
    )
    if kept.all():
        return Compared(table, patients, arm == ours, labels, meaning, set(), [])
    rows, unknown = np.flatnonzero(kept[patients.of_row]), int(np.isnan(arm).sum())
    others = [found.labels_in(~kept[patients.of_row]), "with no arm" * bool(unknown)]
    note = (
        f"Patients of other arms, who are left out: {(~kept).sum():,}"
        f" ({', and '.join(filter(None, others))})."
    )
    left_out = {patients.keys[k] for k in np.flatnonzero(~kept).tolist()}
    table, patients = table.select(rows), patients.select(rows)
    return Compared(table, patients, arm[kept] == ours, labels, meaning, left_out, [note])
