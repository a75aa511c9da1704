"""Read a column as numbers, categories or flags."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from composize.datasets.errors import DataError
from composize.datasets.names import means_censoring, tidy
from composize.datasets.numbers import could_be_thousands, quoted, read_number
from composize.datasets.table import Column
from composize.kernels.arrays import Flags, Floats, Ints

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", ".", "-", "missing", "<na>"}
_NO = dict.fromkeys(["0", "no", "n", "false", "f", "non", "nein", "falsch", "faux"], 0)
_YES = dict.fromkeys(["1", "yes", "y", "true", "t", "oui", "ja", "si", "sí", "wahr", "vrai"], 1)
# These say what happened, whichever way round their column is named.
_HAPPENED = dict.fromkeys(["event", "dead", "died", "death"], 1)
_HAPPENED |= dict.fromkeys(["censored", "alive", "none"], 0)
YES_OR_NO = _NO | _YES | _HAPPENED
# As Excel, in any language, and LibreOffice write them. #N/A is a missing value.
_SPREADSHEET_ERROR = re.compile(r"#[^\s#]+[!?]|#getting_data|#{3,}|err:\d{3}")
LARGEST_VALUE = 1e15


def value_key(text: str) -> str:
    """Values match in any letter case, and 1.0 is 1."""
    return re.sub(r"^([+-]?\d+)[.,]0{1,2}$", r"\1", tidy(text).casefold())


def cell_keys(column: Column) -> list[str]:
    key = {cell: value_key(cell) for cell in set(column.cells)}
    return [key[cell] for cell in column.cells]


class Categories(NamedTuple):
    codes: Ints  # −1 where missing
    keys: list[str]  # numbers in order, then words in order
    labels: list[str]  # as written

    def as_meanings(self, meanings: Mapping[str, int]) -> Floats:
        """Each cell's meaning: NaN where it is missing, and infinity where it has none."""
        return np.array([*(meanings.get(key, np.inf) for key in self.keys), np.nan])[self.codes]

    def labels_in(self, rows: Flags) -> str:
        """The few different values in those rows, for a sentence; empty if there are none."""
        codes = np.unique(self.codes[rows])
        return " or ".join(quoted(self.labels[code]) for code in codes[codes >= 0][:6])


def _natural(key: str) -> tuple[float, str]:
    start = re.match(r"-?\d{1,15}(\.\d{1,15})?", key)
    return (float(start[0]) if start else np.inf), key


def categories(column: Column, allow_missing: bool = False) -> Categories:
    spellings = {cell: value_key(cell) for cell in dict.fromkeys(column.cells)}
    labels = {key: tidy(cell) for cell, key in reversed(spellings.items()) if key not in MISSING}
    keys = sorted(labels, key=_natural)
    position = {key: k for k, key in enumerate(keys)}
    code = {cell: position.get(key, -1) for cell, key in spellings.items()}
    codes = np.fromiter(map(code.__getitem__, column.cells), np.int64, len(column.cells))
    errors = [k for k, key in enumerate(keys) if _SPREADSHEET_ERROR.fullmatch(key)]
    column.refuse(np.isin(codes, errors), "{} is a spreadsheet error.")
    if not allow_missing:
        column.refuse(codes < 0, "the value is missing.")
    return Categories(codes, keys, [labels[key][:100] for key in keys])


def _decimal_mark(column: Column, cells: list[str]) -> str:
    """Any one cell that can be read only one way settles it for the column."""
    if column.decimal:
        return "," if column.decimal == "comma" else "."
    doubtful = None
    for cell in cells:
        marks = re.findall("[.,]", cell) if re.fullmatch(r"[+-]?[\d., \u00a0]+%?", cell) else []
        if marks and not could_be_thousands(cell):
            return marks[-1] if marks.count(marks[-1]) == 1 else ",."[marks[-1] == ","]
        if marks and (marks == [","] or column.delimiter == ";"):
            doubtful = doubtful or cell
    if doubtful:
        index = [cell.strip() for cell in column.cells].index(doubtful)
        cause = (
            f"{quoted(doubtful)} could be thousands or a decimal. Say which mark is the decimal."
        )
        raise column.error(index, cause, "decimal")
    return "."


def _number(cell: str, mark: str) -> float:
    """NaN if missing, and infinity if it is not a number."""
    if cell.casefold() in MISSING:
        return np.nan
    group = "," if mark == "." else "."
    if group in cell:
        if not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{mark}]\d*)?", cell):
            return np.inf
        cell = cell.replace(group, "")
    try:
        return read_number(cell, "comma" if mark == "," else "point")
    except ValueError:
        return np.inf


def try_numbers(column: Column) -> Floats:
    """NaN where a value is missing, and infinity where it is not a number."""
    stripped = {cell: cell.strip() for cell in dict.fromkeys(column.cells)}
    mark = _decimal_mark(column, list(stripped.values()))
    if "_" not in (joined := "".join(stripped)) and ("," if mark == "." else ".") not in joined:
        try:  # the usual case, many times faster
            return np.array([float(cell.replace(",", ".")) for cell in column.cells])
        except ValueError:
            pass
    value = {cell: _number(tidy(text), mark) for cell, text in stripped.items()}
    return np.fromiter(map(value.__getitem__, column.cells), float, len(column.cells))


def numbers(column: Column, allow_missing: bool = False) -> Floats:
    values = try_numbers(column)
    column.refuse(np.isinf(values), "{} is not a number.")
    column.refuse(np.abs(values) > LARGEST_VALUE, "{} is too large.")
    if not allow_missing:
        column.refuse(np.isnan(values), "the value is missing.")
    return values


def times(column: Column, allow_missing: bool = False) -> Floats:
    values = numbers(column, allow_missing=True)
    if not allow_missing:
        column.refuse(np.isnan(values), "the time is missing.")
    column.refuse(values < 0, "the time {} is negative.")
    return values + 0.0


def coded(column: Column, found: Categories, meanings: Mapping[str, int], expected: str) -> Floats:
    """Each cell's meaning, or NaN where it is missing. `found` is the column's categories."""
    values = found.as_meanings(meanings)
    column.refuse(np.isinf(values), f"{{}} is not {expected}.")
    return values


def flags(column: Column, found: Categories) -> Floats:
    return coded(column, found, YES_OR_NO, "0 or 1, or yes or no")


def event_flags(
    column: Column, found: Categories, marker: str | None, option: str, advice: str
) -> Floats:
    """1 for an event. `marker` is the value that the input `option` gave for one."""
    if marker:
        keys = set(found.keys)
        if value_key(marker) not in keys and not {value_key(marker), *keys} <= YES_OR_NO.keys():
            raise DataError(f"Column {quoted(column.name)} has no value {quoted(marker)}.", option)
        meant = YES_OR_NO.get(value_key(marker), marker)
        same = {k: int(k == value_key(marker) or YES_OR_NO.get(k) == meant) for k in keys}
        return found.as_meanings(same)
    if means_censoring(column.name) and not set(found.keys) <= _HAPPENED.keys():
        raise DataError(
            f"Column {quoted(column.name)} is named like a censoring flag, in which 1 means that"
            f" there was no event. {advice}",
            option,
        )
    name = option.rpartition(".")[2]
    expected = f"0 or 1, or yes or no. For other codes, give the event's as {name}"
    return coded(column, found, YES_OR_NO, expected)


def uncensored(found: Categories) -> Floats:
    """1 for an event, from a censoring flag: 0 or no is an event, and anything else is not."""
    return found.as_meanings({key: _HAPPENED.get(key, int(key in _NO)) for key in found.keys})
