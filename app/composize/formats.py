"""How numbers are written in reports and messages.

Most functions return a Figure, which keeps the value beside its text so that spreadsheets get
numbers.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

ABSENT = "–"  # shown in place of a value that does not exist


class Figure(NamedTuple):
    """A number together with the text that shows it to a reader."""

    value: float | None
    text: str

    def __str__(self) -> str:
        return self.text


class Fact(NamedTuple):
    """One labelled line in a report's summary, such as a sizing method's simulated power."""

    label: str
    value: str
    detail: str = ""  # a remark after the value, such as its interval
    flagged: bool = False  # whether the value is marked as a cause for concern
    is_key: bool = False  # whether it stays beside the sample size where space is short


def _figure(value: float | None, write: Callable[[float], str]) -> Figure:
    """Write a number with a true minus sign, or as a dash if it is absent."""
    if value is None:
        return Figure(None, ABSENT)
    return Figure(value, write(value).replace("-", "−"))


def count(value: float | None) -> Figure:
    """Write a number as a whole one, with commas between the thousands."""
    return _figure(value, lambda v: f"{v:,.0f}")


def percent(value: float | None, places: int = 1) -> Figure:
    return _figure(value, lambda v: f"{v:.{places}%}")


def fixed(value: float | None, places: int = 2) -> Figure:
    """Write a number to fixed decimal places, or from a million upwards with an exponent."""
    return _figure(value, lambda v: f"{v:.{places}f}" if abs(v) < 1e6 else f"{v:.2g}")


def rounded(value: float | None, digits: int = 3) -> Figure:
    """Write a number to some significant digits, but keep every digit before the point.

    From 10¹² upwards it has an exponent instead.
    """
    if value is not None and 10**digits <= abs(value) < 1e12:
        return count(value)
    return _figure(value, lambda v: f"{v:.{digits}g}")


def _places(value: float) -> int:
    """Return the number of decimal places that shows a value to three significant digits."""
    return max(2 - math.floor(math.log10(value or 1)), 0)


def padded(value: float) -> Figure:
    """Write a number to three significant digits, keeping final zeros so that a column is even."""
    return fixed(value, min(_places(value), 6))


def p_value(value: float | None) -> Figure:
    return _figure(value, lambda v: "< 0.001" if v < 0.001 else f"{v:.3f}")


def nominal_p(value: float | None) -> Figure:
    """Write the nominal p-value of a stopping bound to three significant digits, however small."""
    return _figure(value, lambda v: f"{v:.2e}" if v < 1e-6 else f"{v:.{_places(v)}f}")


def level_percent(value: float) -> Figure:
    """Write a type I error as a percentage with three significant digits, down to 0.0001%."""
    if not value:
        return percent(value, 0)
    return _figure(value, lambda v: "< 0.0001%" if v < 1e-6 else f"{v:.{_places(100 * v)}%}")


def signed_percent(value: float) -> Figure:
    return _figure(value, lambda v: f"{v:+.1%}")


def interval(ends: Sequence[float | None] | None, write: Callable[[Any], Figure] = fixed) -> str:
    """Write an interval as "low to high", or as a dash if there is none."""
    return f"{write(ends[0])} to {write(ends[1])}" if ends else ABSENT


def exact_percent(value: float) -> str:
    """Write a share that the user chose as a percentage with just the digits it needs: 2.5%."""
    return f"{100 * value:.6g}%"


def to_digits(value: float, digits: int) -> float:
    """Round a number to a given count of significant digits."""
    return float(f"{value:.{digits}g}")


def as_typed(value: Any) -> str:
    """Write an input's value as it would be typed into a form or a query."""
    if isinstance(value, list):
        return "; ".join(map(as_typed, value))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def raw(value: float | None) -> Figure:
    """Write a number for a program to read: unrounded, and blank if it is absent."""
    return Figure(value, as_typed(value))


def listed(items: Sequence[str]) -> str:
    """Join words into a list in prose, as in "a, b and c"."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"


def time_span(time: float | None, unit: str) -> str:
    """Write a length of time as it was typed, with its unit: "1 month", or "18 months"."""
    return with_unit(as_typed(time), unit)


def with_unit(written: str, unit: str) -> str:
    """Put a plural unit, such as "months", after a written number, in the singular after a 1."""
    return f"1 {unit.removesuffix('s')}" if written == "1" else f"{written} {unit}"
