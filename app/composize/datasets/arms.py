"""Which patients are treated. A wrong guess inverts every result, so only plain cases get one."""

import re
from typing import NamedTuple

import numpy as np

from composize.datasets.errors import DataError
from composize.datasets.names import has_word
from composize.datasets.numbers import quoted
from composize.datasets.table import Column
from composize.datasets.values import Categories, categories, value_key
from composize.kernels.arrays import Flags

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
        if set(pair) == set(arms.keys):  # but under "placebo", a 1 is a control
            inverted = has_word(name, f"{_COMPARATOR}|usual|standard|untreated")
            return None if inverted else arms.labels[arms.keys.index(pair[1])]
    plain = list(map(_plain, arms.keys))
    for k, (label, other) in enumerate((plain, plain[::-1])):
        if _CONTROL.fullmatch(label) or has_word(label, _COMPARATOR):
            continue
        if _CONTROL.fullmatch(other) or (
            _TREATED.fullmatch(label) and not has_word(other, _EITHER)
        ):
            return None if has_word(label, r"usual|none|no|observation|wait\w*") else arms.labels[k]
    return None


class ArmColumn(NamedTuple):
    is_treated: Flags
    treated: str
    control: str
    meaning: str


def read_arms(column: Column, treated: str | None) -> ArmColumn:
    found = categories(column)
    listed = ", ".join(map(quoted, found.labels[:6]))
    if len(found.keys) > 2:
        rarest = int((found.codes == np.bincount(found.codes).argmin()).argmax())
        cause = f"there are {len(found.keys):,} arms ({listed}), and exactly two are needed."
        raise column.error(rarest, cause, "arm")
    if len(found.keys) < 2:
        raise DataError(f"Column {quoted(column.name)} has only one arm, {listed}.", "arm")
    treated = treated or likely_treated(column.name, found)
    if treated is None or value_key(treated) not in found.keys:
        raise DataError(f"Say which arm is the treated one. The arms are {listed}.", "treated")
    code = found.keys.index(value_key(treated))
    labels = (found.labels[code], found.labels[1 - code])
    meaning = (
        f"In column {quoted(column.name)}, {quoted(labels[0])} is the treated arm and"
        f" {quoted(labels[1])} the control arm."
    )
    return ArmColumn(found.codes == code, *labels, meaning)
