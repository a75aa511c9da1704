"""One row for each item: tornado charts and forest plots."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from composize.reports.charts.shapes import (
    INK,
    MUTED,
    Box,
    Chart,
    Dot,
    Drawing,
    Line,
    Scale,
    Shape,
    Text,
    shortened,
    text_width,
    tick_text,
    ticks,
)

ROW, TOP = 42, 6


def frame(width: int, rows: int, x: Scale, marks: list[tuple[float, str]], label: str) -> Drawing:
    bottom = TOP + ROW * rows + 4
    shapes: list[Shape] = [
        Line([(x.start, bottom), (x.end, bottom)], MUTED),
        Text(width / 2, bottom + 36, label),
    ]
    for value, text in marks:
        shapes += [
            Line([(x(value), bottom), (x(value), bottom + 4)], MUTED),
            Text(x(value), bottom + 16, text),
        ]
    return Drawing(width, bottom + 46, shapes)


def row_heading(width: int, row: int, label: str, figures: str) -> list[Shape]:
    y, room = TOP + ROW * row + 8, width - text_width(figures) - 10
    return [Text(0, y, shortened(label, room), "start", INK), Text(width, y, figures, "end")]


class Swing(NamedTuple):
    """The size at the low and the high end of one input; None where there is no size."""

    label: str
    low: int | None
    high: int | None


@dataclass(frozen=True, kw_only=True)
class TornadoChart(Chart):
    base: int
    swings: Sequence[Swing]
    colour: str

    def draw(self, width: int) -> Drawing:
        sizes = [self.base, *(n for swing in self.swings for n in swing[1:] if n)]
        marks = ticks(min(sizes), max(sizes), max(width // 100, 3))
        x = Scale(marks[0], marks[-1], 24, width - 24)
        label = f"Patients, from a base of {self.base:,}"
        drawing = frame(width, len(self.swings), x, [(m, tick_text(m)) for m in marks], label)
        widest_first = sorted(self.swings, key=lambda s: -abs((s.high or 1e12) - (s.low or 1e12)))
        for row, swing in enumerate(widest_first):
            figures = " to ".join(f"{n:,}" if n else "none" for n in swing[1:])
            drawing.shapes += row_heading(width, row, swing.label, figures)
            y = TOP + ROW * row + 18
            ends = [
                (x(n or x.high), colour)
                for n, colour in ((swing.low, "#a9b4c2"), (swing.high, self.colour))
            ]
            for end, colour in sorted(ends, key=lambda e: -abs(e[0] - x(self.base))):
                drawing.shapes.append(
                    Box(min(end, x(self.base)), y, abs(end - x(self.base)), 14, colour)
                )
            drawing.shapes.append(Line([(x(self.base), y - 2), (x(self.base), y + 16)], INK))
        return drawing


class Ratio(NamedTuple):
    label: str
    value: float
    ends: Sequence[float]
    colour: str


@dataclass(frozen=True, kw_only=True)
class ForestPlot(Chart):
    ratios: Sequence[Ratio]
    x_label: str

    def draw(self, width: int) -> Drawing:
        logs = [
            math.log2(min(max(end, 2**-7), 2**7)) for ratio in self.ratios for end in ratio.ends
        ]
        low, high = math.floor(min(*logs, -1)), math.ceil(max(*logs, 1))
        x, step = Scale(low, high, 24, width - 24), math.ceil((high - low) / min(width // 60, 7))
        marks = [(float(k), f"{2.0**k:.3g}") for k in range(low, high + 1) if k % step == 0]
        drawing = frame(width, len(self.ratios), x, marks, self.x_label)
        for row, (label, value, (start, end), colour) in enumerate(self.ratios):
            figures = f"{value:.2f} ({start:.2f} to {min(end, 9999):.2f})"
            left, middle, right = (x(math.log2(max(v, 1e-9))) for v in (start, value, end))
            y = TOP + ROW * row + 26
            drawing.shapes += row_heading(width, row, label, figures)
            drawing.shapes += [
                Line([(x.start, y), (x.end, y)]),
                Line([(x(0), y - 8), (x(0), y + 8)], INK),
            ]
            drawing.shapes += [
                Line([(left, y), (right, y)], colour, 2.2),
                Dot(middle, y, colour, figures),
            ]
        return drawing
