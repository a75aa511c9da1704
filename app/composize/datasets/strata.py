"""Combine one or more columns into strata."""

from collections.abc import Sequence

import numpy as np

from composize.datasets.errors import DataError
from composize.datasets.numbers import quoted
from composize.datasets.patients import Patients
from composize.datasets.table import Table
from composize.datasets.values import categories
from composize.kernels.arrays import Ints

MAX_STRATA = 1000


def read_strata(
    table: Table, names: Sequence[str], patients: Patients, first_rows: Ints
) -> tuple[Ints, list[str]]:
    """Each patient's stratum, from the values in their first row, and the strata's labels."""
    if not names:
        return np.zeros(len(first_rows), np.int64), []
    parts = []
    for name in names:
        column = table.column(name, "strata")
        found = categories(column, allow_missing=True)
        codes = patients.filled(found.positions)
        absent = np.zeros(len(codes), np.bool_)
        absent[first_rows] = np.isnan(codes[first_rows])
        column.refuse(absent, "the stratum is missing.")
        parts.append(found._replace(codes=np.nan_to_num(codes).astype(np.int64)))
    each = np.stack([part.codes[first_rows] for part in parts], axis=1)
    combinations, strata = np.unique(each, axis=0, return_inverse=True)
    if len(combinations) > MAX_STRATA:
        message = f"There are {len(combinations):,} strata, past the limit of {MAX_STRATA:,}."
        raise DataError(message, "strata")
    labels = [
        " × ".join(part.labels[code] for part, code in zip(parts, row, strict=True))
        for row in combinations
    ]
    return strata.ravel(), labels


def strata_reading(names: Sequence[str], labels: Sequence[str]) -> dict[str, str]:
    columns = " and ".join(map(quoted, names))
    meaning = f"Each patient's first value of {columns} gives {len(labels):,} strata."
    return {"Strata": meaning} if names else {}
