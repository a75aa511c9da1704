"""Turn columns into the terms of a regression."""

from typing import NamedTuple

import numpy as np

from composize.datasets.errors import DataError
from composize.datasets.numbers import quoted
from composize.datasets.table import Column
from composize.datasets.values import categories, numbers, try_numbers
from composize.kernels.arrays import Floats

MAX_CATEGORIES = 20


class Factor(NamedTuple):
    """One term for a numeric column; else one for each category but the first."""

    name: str
    terms: list[str]
    values: Floats  # [term, row]


def read_factor(column: Column, categorical: bool) -> Factor:
    if not categorical:
        values = try_numbers(column)
        words = np.isinf(values)
        # Many numbers with a few words among them are typing errors, not categories.
        if not words.any() or len(np.unique(values[np.isfinite(values)])) > MAX_CATEGORIES / 2:
            return Factor(column.name, [column.name], numbers(column)[None, :])
    found = categories(column)
    if not 2 <= len(found.keys) <= MAX_CATEGORIES:
        raise DataError(
            f"Column {quoted(column.name)} has {len(found.keys):,} different values. "
            f"A categorical covariate needs from 2 to {MAX_CATEGORIES}.",
            "covariates",
        )
    terms = [f"{column.name}: {label} against {found.labels[0]}" for label in found.labels[1:]]
    indicators = found.codes == np.arange(1, len(found.keys))[:, None]
    return Factor(column.name, terms, indicators.astype(float))
