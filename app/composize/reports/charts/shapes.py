"""The shapes that charts are made of, in pixels from the top left."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

INK, MUTED, GRID, PAPER = "#17222f", "#566374", "#e3e8ee", "#ffffff"
FONT_SIZE = 12


class Line(NamedTuple):
    points: Sequence[tuple[float, float]]
    colour: str = GRID
    width: float = 1
    dashed: bool = False

    @property
    def opacity(self) -> float:
        """A wide line is a band behind another line."""
        return 0.4 if self.width > 4 else 1

    @property
    def path(self) -> str:
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in self.points)


class Box(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    colour: str


class Dot(NamedTuple):
    x: float
    y: float
    colour: str
    tip: str = ""


class Text(NamedTuple):
    """`y` is the middle of the line."""

    x: float
    y: float
    text: str
    anchor: Literal["start", "middle", "end"] = "middle"
    colour: str = MUTED
    bold: bool = False


Shape = Line | Box | Dot | Text


@dataclass
class Drawing:
    width: int
    height: int
    shapes: list[Shape] = field(default_factory=list)
    hover: dict[str, Any] | None = None  # what the page's script needs to read values off


@dataclass(frozen=True, kw_only=True)
class Chart(ABC):
    title: str
    caption: str = ""
    half: bool = False  # two such charts share a row

    @abstractmethod
    def draw(self, width: int) -> Drawing: ...


class Scale(NamedTuple):
    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        share = (value - self.low) / ((self.high - self.low) or 1)
        return self.start + min(max(share, 0), 1) * (self.end - self.start)


def ticks(low: float, high: float, most: int) -> list[float]:
    """Round values that cover the range."""
    span = (high - low) or abs(high) or 1
    magnitude = 10.0 ** math.floor(math.log10(span / most))
    step = next(m * magnitude for m in (1, 2, 2.5, 5, 10) if span / (m * magnitude) <= most)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    return [k * step for k in range(first, max(last, first + 1) + 1)]


def tick_text(value: float) -> str:
    return f"{value:,.8g}".replace("-", "−")


def text_width(text: str) -> float:
    return 0.59 * FONT_SIZE * len(text)


def shortened(text: str, room: float) -> str:
    fits = max(int(room / text_width("x")), 4)
    return text if len(text) <= fits else text[: fits - 1] + "…"
