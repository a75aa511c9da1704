"""A few patients' follow-up, one line each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from composize.reports.charts.ranges import ROW, TOP, frame, row_heading
from composize.reports.charts.shapes import (
    INK,
    PAPER,
    Chart,
    Dot,
    Drawing,
    Line,
    Scale,
    tick_text,
    ticks,
)

_MOST_DOTS = 200


class Timeline(NamedTuple):
    label: str
    outcome: str  # in words
    colour: str
    end: float
    cross: float | None  # such as a death
    dots: Sequence[float]
    pauses: Sequence[tuple[float, float]] = ()


@dataclass(frozen=True, kw_only=True)
class Timelines(Chart):
    patients: Sequence[Timeline]
    x_label: str

    def draw(self, width: int) -> Drawing:
        marks = ticks(0, max(patient.end for patient in self.patients), max(width // 90, 3))
        x = Scale(0, marks[-1], 12, width - 20)
        drawing = frame(
            width, len(self.patients), x, [(m, tick_text(m)) for m in marks], self.x_label
        )
        for row, (label, outcome, colour, end, cross, dots, pauses) in enumerate(self.patients):
            y, shapes = TOP + ROW * row + 26, drawing.shapes
            shapes += row_heading(width, row, label, outcome)
            shapes.append(Line([(x(0), y), (x(end), y)], colour, 2.2))
            for start, stop in pauses[:_MOST_DOTS]:
                shapes.append(Line([(x(start), y), (x(stop), y)], PAPER, 4))
            shapes += [Dot(x(time), y, colour, f"{time:.4g}") for time in dots[:_MOST_DOTS]]
            if cross is not None:
                at = x(cross)
                shapes += [Line([(at - 4, y - k), (at + 4, y + k)], INK, 2) for k in (4, -4)]
        return drawing
