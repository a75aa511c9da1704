"""Sizes over two inputs, shaded on a log scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from composize.reports.charts.shapes import (
    GRID,
    INK,
    PAPER,
    Box,
    Chart,
    Drawing,
    Scale,
    Shape,
    Text,
    text_width,
)


def _tint(colour: str, strength: float) -> str:
    channels = (int(colour[k : k + 2], 16) for k in (1, 3, 5))
    return "#" + "".join(f"{round(255 - strength * (255 - c)):02x}" for c in channels)


@dataclass(frozen=True, kw_only=True)
class HeatMap(Chart):
    row_label: str
    column_label: str
    rows: Sequence[str]
    columns: Sequence[str]
    sizes: Sequence[Sequence[int | None]]
    colour: str

    def draw(self, width: int) -> Drawing:
        left, top, tall = max(map(text_width, self.rows)) + 12, 22, 30
        wide, bottom = (width - left) / len(self.columns), top + tall * len(self.rows)
        logs = [math.log(n) for row in self.sizes for n in row if n] or [0.0]
        strength = Scale(min(logs), max(logs), 0.08, 1)
        shapes: list[Shape] = [
            Text(0, 8, self.row_label, "start"),
            Text((left + width) / 2, bottom + 32, self.column_label),
        ]
        every = math.ceil((max(map(text_width, self.columns)) + 6) / wide)
        shapes += [
            Text(left + (k + 0.5) * wide, bottom + 13, self.columns[k])
            for k in range(0, len(self.columns), every)
        ]
        for r, (name, row) in enumerate(zip(self.rows, self.sizes, strict=True)):
            y = top + r * tall
            shapes.append(Text(left - 8, y + tall / 2, name, "end"))
            for c, n in enumerate(row):
                shade, text = strength(math.log(n or 1)), f"{n:,}" if n else "–"
                shapes.append(
                    Box(
                        left + c * wide + 1,
                        y + 1,
                        wide - 2,
                        tall - 2,
                        _tint(self.colour, shade) if n else GRID,
                    )
                )
                if text_width(text) < wide - 2:
                    shapes.append(
                        Text(
                            left + (c + 0.5) * wide,
                            y + tall / 2,
                            text,
                            colour=PAPER if n and shade > 0.75 else INK,
                        )
                    )
        return Drawing(width, bottom + 42, shapes)
