"""The tree of wins, ties and losses down a hierarchy."""

from collections.abc import Sequence
from dataclasses import dataclass

from composize.colours import BLUE, ORANGE
from composize.plans.results import LevelShares
from composize.reports.charts.shapes import (
    INK,
    MUTED,
    Box,
    Chart,
    Drawing,
    Line,
    Shape,
    Text,
    shortened,
)

_BRANCHES = (
    ("win", "wins", "Treated wins", BLUE, "#e3f0f8"),
    ("tie", "ties", "Tied", INK, "#eef1f5"),
    ("loss", "losses", "Control wins", ORANGE, "#fbf0e0"),
)
_LEVEL, _BOX = 98, 42


@dataclass(frozen=True, kw_only=True)
class WinTree(Chart):
    """A real trial's levels have counts as well as shares."""

    root: str
    levels: Sequence[LevelShares]

    def draw(self, width: int) -> Drawing:
        centre, wide = width / 2, min(width / 3 - 8, 170)
        shapes: list[Shape] = [Text(centre, 10, self.root, colour=INK, bold=True)]
        for k, level in enumerate(self.levels):
            top = 20 + k * _LEVEL
            shapes.append(Line([(centre, top), (centre, top + 12)], MUTED))
            shapes.append(
                Text(
                    centre,
                    top + 23,
                    shortened(f"{k + 1}. {level.name}", width),
                    colour=INK,
                    bold=True,
                )
            )
            for side, (share, number, label, colour, fill) in enumerate(_BRANCHES, -1):
                x, y = centre + side * min(width / 3, 210), top + _LEVEL - _BOX
                counted = f"{getattr(level, number):,} · " if hasattr(level, number) else ""
                shapes.append(
                    Line([(centre, top + 34), (centre, top + 44), (x, top + 44), (x, y)], MUTED)
                )
                shapes.append(Box(x - wide / 2, y, wide, _BOX, fill))
                shapes.append(Text(x, y + 13, label, colour=colour, bold=True))
                shapes.append(Text(x, y + 29, f"{counted}{getattr(level, share):.1%}", colour=INK))
        return Drawing(width, 24 + _LEVEL * len(self.levels), shapes)
