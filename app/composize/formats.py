"""How figures are written. A Figure keeps its value too, so that spreadsheets get numbers."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

ABSENT = "–"


class Figure(NamedTuple):
    value: float | None
    text: str

    def __str__(self) -> str:
        return self.text


class Fact(NamedTuple):
    label: str
    value: str
    detail: str = ""
    flagged: bool = False


def _figure(value: float | None, write: Callable[[float], str]) -> Figure:
    return Figure(value, ABSENT if value is None else write(value).replace("-", "−"))


def count(value: float | None) -> Figure:
    return _figure(value, lambda v: f"{v:,.0f}")


def percent(value: float | None, places: int = 1) -> Figure:
    return _figure(value, lambda v: f"{v:.{places}%}")


def fixed(value: float | None, places: int = 2) -> Figure:
    return _figure(value, lambda v: f"{v:.{places}f}" if abs(v) < 1e6 else f"{v:.2g}")


def rounded(value: float | None, digits: int = 3) -> Figure:
    whole = value is not None and 10**digits <= abs(value) < 1e12
    return count(value) if whole else _figure(value, lambda v: f"{v:.{digits}g}")


def _places(value: float) -> int:
    """After the point, for three digits."""
    return max(2 - math.floor(math.log10(value or 1)), 0)


def padded(value: float) -> Figure:
    """To three digits, with any final zeros, for a column of like figures."""
    return fixed(value, min(_places(value), 6))


def p_value(value: float | None) -> Figure:
    return _figure(value, lambda v: "< 0.001" if v < 0.001 else f"{v:.3f}")


def nominal_p(value: float | None) -> Figure:
    """A bound, which needs three digits however small it is."""
    return _figure(value, lambda v: f"{v:.2e}" if v < 1e-6 else f"{v:.{_places(v)}f}")


def level_percent(value: float) -> Figure:
    """The same for a type I error."""
    if not value:
        return percent(value, 0)
    return _figure(value, lambda v: "< 0.0001%" if v < 1e-6 else f"{v:.{_places(100 * v)}%}")


def signed_percent(value: float) -> Figure:
    return _figure(value, lambda v: f"{v:+.1%}")


def interval(ends: Sequence[float | None] | None, write: Callable[[Any], Figure] = fixed) -> str:
    return f"{write(ends[0])} to {write(ends[1])}" if ends else ABSENT


def exact_percent(value: float) -> str:
    """For a share that the user chose, such as 2.5%."""
    return f"{100 * value:.6g}%"


def to_digits(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def as_typed(value: Any) -> str:
    """An input's value as it would be typed into a form or a query."""
    if isinstance(value, list):
        return "; ".join(map(as_typed, value))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def raw(value: float | None) -> Figure:
    """For machines: unrounded, and blank if absent."""
    return Figure(value, as_typed(value))


def listed(items: Sequence[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)
