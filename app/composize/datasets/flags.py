"""Columns that say whether something happened."""

import numpy as np

from composize.datasets.errors import DataError
from composize.datasets.names import kind_of_event, means_censoring
from composize.datasets.numbers import quoted
from composize.datasets.table import Column
from composize.datasets.values import Categories, Listed, coded, listed_values, value_key
from composize.kernels.arrays import Floats

_NO = dict.fromkeys(["0", "no", "n", "false", "f", "non", "nein", "falsch", "faux"], 0)
_YES = dict.fromkeys(["1", "yes", "y", "true", "t", "oui", "ja", "si", "sí", "wahr", "vrai"], 1)
# These say what happened, whichever way round their column is named.
_HAPPENED = dict.fromkeys(["event", "dead", "died", "death", "deceased"], 1)
_HAPPENED |= dict.fromkeys(["censored", "alive", "living", "none"], 0)
YES_OR_NO = _NO | _YES | _HAPPENED


def yes_or_no(column: Column, found: Categories) -> Floats:
    return coded(column, found, YES_OR_NO, "0 or 1, or yes or no")


def _by_label(name: str) -> float:
    kind = kind_of_event(name)
    return YES_OR_NO.get(name, np.inf if kind is None else kind != "censored")


def _unmarked(found: Categories) -> list[float]:
    """Each category's meaning. Labels overrule codes of 0 and 1 only if both of them do."""
    by_code = [YES_OR_NO.get(key, np.inf) for key in found.keys]
    if found.names == found.keys:
        return by_code
    by_label = list(map(_by_label, found.names))
    if np.inf in by_code:
        return by_label
    contrary = [label == 1 - code for label, code in zip(by_label, by_code, strict=True)]
    return by_label if all(contrary) else [np.inf] * len(by_code) if any(contrary) else by_code


def _marked(column: Column, found: Categories, marker: Listed, option: str) -> Floats:
    marks, given = found.among(marker), [value_key(value) for value in listed_values(marker)]
    if not marks and not {*given, *found.keys} <= YES_OR_NO.keys():
        shown = " or ".join(map(quoted, listed_values(marker)))
        raise DataError(f"Column {quoted(column.name)} has no value {shown}.", option)
    named = [found.names[k] for k in marks] or given
    meant = {YES_OR_NO[key] for key in named if key in YES_OR_NO}
    own = found.names if marks else found.keys
    return found.each([k in marks or YES_OR_NO.get(key) in meant for k, key in enumerate(own)])


def event_flags(
    column: Column, found: Categories, marker: Listed, option: str, advice: str
) -> Floats:
    """1 for an event, and NaN for a blank. `marker` is what the input `option` gave for one."""
    if marker:
        return _marked(column, found, marker, option)
    if means_censoring(column.name) and not set(found.names) <= _HAPPENED.keys():
        raise DataError(
            f"Column {quoted(column.name)} is named like a censoring flag, in which 1 means that"
            f" there was no event. {advice}",
            option,
        )
    flags, name = found.each(_unmarked(found)), option.rpartition(".")[2]
    cause = f"{{}} is not 0 or 1, or yes or no. For other codes, give the event's as {name}."
    column.refuse(np.isinf(flags), cause, option)
    return flags


def ticks_only(flags: Floats) -> Floats:
    """In a column that never says no, as ADaM's DTHFL does not, a blank is a no."""
    return flags if (flags == 0).any() else np.nan_to_num(flags)


def uncensored(found: Categories) -> Floats:
    """1 for an event, from a censoring flag: 0 or no is an event, and anything else is not."""
    keys = found.keys if "0" in found.keys else found.names
    return found.each([_HAPPENED.get(key, int(key in _NO)) for key in keys])
