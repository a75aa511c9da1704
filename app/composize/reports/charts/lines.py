"""Curves, labelled directly, with optional points and a target line."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from composize.reports.charts.shapes import (
    INK,
    MUTED,
    Chart,
    Dot,
    Drawing,
    Line,
    Scale,
    Shape,
    Text,
    text_width,
    tick_text,
    ticks,
)

_LABEL_HEIGHT = 15


class Series(NamedTuple):
    label: str
    colour: str
    x: Sequence[float]
    y: Sequence[float]
    dashed: bool = False
    width: float = 2.2
    labelled: bool = True


class Point(NamedTuple):
    """A dot, with a vertical interval."""

    x: float
    y: float
    low: float
    high: float
    colour: str
    tip: str


def widths_for(marks: Sequence[float]) -> list[float]:
    """From one figure of each curve. One that a later curve would hide shows around it."""
    hidden = (
        any(abs(later - mark) < 0.025 * mark for later in marks[k + 1 :])
        for k, mark in enumerate(marks)
    )
    return [8 if behind else 2.2 for behind in hidden]


def _spread_out(wanted: list[float], top: float, bottom: float) -> list[float]:
    """Label heights near those wanted, which ascend, with none overlapping."""
    placed: list[float] = []
    for y in wanted:
        placed.append(max(y, placed[-1] + _LABEL_HEIGHT if placed else top))
    return [min(y, bottom - _LABEL_HEIGHT * (len(placed) - 1 - k)) for k, y in enumerate(placed)]


@dataclass(frozen=True, kw_only=True)
class LineChart(Chart):
    series: Sequence[Series]
    x_label: str
    y_label: str
    points: Sequence[Point] = ()
    shares: bool = False  # the y axis runs from 0 to 100%
    target: float | None = None
    reference: float | None = None  # a ratio's value with no effect, which is marked
    x_limit: float | None = None
    continuous: bool = True  # whether values can be read off between the points

    @property
    def _labelled(self) -> list[Series]:
        return [series for series in self.series if series.labelled]

    def _axes(self, x: Scale, y: Scale, x_ticks: list[float], y_ticks: list[float]) -> list[Shape]:
        shapes: list[Shape] = [
            Text(0, 8, self.y_label, "start"),
            Text((x.start + x.end) / 2, y.start + 36, self.x_label),
        ]
        for tick in y_ticks:
            shapes.append(Line([(x.start, y(tick)), (x.end, y(tick))]))
            shapes.append(
                Text(x.start - 8, y(tick), f"{tick:.0%}" if self.shares else tick_text(tick), "end")
            )
        shapes.append(Line([(x.start, y.start), (x.end, y.start)], MUTED))
        for tick in x_ticks:
            shapes.append(Line([(x(tick), y.start), (x(tick), y.start + 4)], MUTED))
            shapes.append(Text(x(tick), y.start + 16, tick_text(tick)))
        if self.reference is not None:
            level = y(self.reference)
            shapes.append(Line([(x.start, level), (x.end, level)], INK, dashed=True))
        if self.target is not None:
            shapes.append(
                Line([(x.start, y(self.target)), (x.end, y(self.target))], INK, dashed=True)
            )
            shapes.append(
                Text(
                    x.start + 4, y(self.target) - 9, f"Target {100 * self.target:g}%", "start", INK
                )
            )
        return shapes

    def _visible(self, series: Series, high: float) -> list[tuple[float, float]]:
        inside = [(x, y) for x, y in zip(series.x, series.y, strict=True) if x <= high]
        return (
            [*inside, (high, float(np.interp(high, series.x, series.y)))]
            if self.x_limit and self.continuous
            else inside
        )

    def _end_labels(self, ends: list[tuple[float, float]], x: Scale, y: Scale) -> list[Shape]:
        ordered = sorted(zip(ends, self._labelled, strict=True), key=lambda pair: pair[0][1])
        heights = _spread_out([end[1] for end, _ in ordered], y.end, y.start)
        shapes: list[Shape] = []
        for (end, series), at in zip(ordered, heights, strict=True):
            shapes.append(Line([(end[0] + 2, end[1]), (x.end + 11, at)], series.colour, 0.7))
            shapes.append(Text(x.end + 14, at, series.label, "start", series.colour, True))
        return shapes

    def _corner_labels(self, x: Scale, y: Scale) -> list[Shape]:
        """On a phone there is no room beside the curves, but there is below them."""
        shapes: list[Shape] = []
        for k, series in enumerate(reversed(self._labelled)):
            at = y.start - 12 - _LABEL_HEIGHT * k
            shapes.append(Text(x.end - 22, at, series.label, "end", series.colour, True))
            shapes.append(Line([(x.end - 17, at), (x.end - 2, at)], series.colour, series.width))
        return shapes

    def _y_range(self) -> tuple[float, float]:
        values = [y for series in self.series for y in series.y]
        if self.reference is None:
            return (0, 1) if self.shares else (min(0, *values), max(0, *values))
        values.append(self.reference)
        ends = [end for point in self.points for end in (point.low, point.high)]
        return min(values + ends), min(max(values + ends), 2 * max(values))

    def draw(self, width: int) -> Drawing:
        height = int(min(max(0.5 * width, 260), 400))
        low, high = min(min(s.x) for s in self.series), max(max(s.x) for s in self.series)
        low, high = (0, self.x_limit) if self.x_limit else (low, high)
        x_ticks = ticks(low, high, max(width // 110, 4))
        x_ticks = [tick for tick in x_ticks if low - 1e-9 <= tick <= high + 1e-9]
        y_ticks = ticks(*self._y_range(), 5)
        margin = max(text_width(series.label) for series in self._labelled) + 20
        beside = margin < 0.3 * width
        left = max(text_width(tick_text(y_ticks[-1])), 32) + 12
        x = Scale(low, high, left, width - (margin if beside else 12))
        y = Scale(y_ticks[0], y_ticks[-1], height - 46, 30)
        shapes, ends = self._axes(x, y, x_ticks, y_ticks), []
        for series in self.series:
            curve = [(x(a), y(b)) for a, b in self._visible(series, high)]
            shapes.append(Line(curve, series.colour, series.width, series.dashed))
            ends += curve[-1:] * series.labelled
        shapes += self._end_labels(ends, x, y) if beside else self._corner_labels(x, y)
        for at, value, bottom, top, colour, tip in self.points:
            shapes.append(Line([(x(at), y(bottom)), (x(at), y(top))], colour, 1.5))
            for end in (bottom, top)[: 1 + (top <= y.high)] if bottom < top else ():
                shapes.append(Line([(x(at) - 4, y(end)), (x(at) + 4, y(end))], colour, 1.2))
            shapes.append(Dot(x(at), y(value), colour, tip))
        hover = {
            "x": list(x),
            "top": y.end,
            "bottom": y.start,
            "label": self.x_label,
            "shares": self.shares,
            "series": [
                [s.label, s.colour, list(s.x), [round(v, 4) for v in s.y]] for s in self.series
            ],
        }
        return Drawing(width, height, shapes, hover if self.continuous else None)
