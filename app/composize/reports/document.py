"""A report is sections of blocks. Pages and every export draw the same one."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from composize.formats import Fact, Figure
from composize.reports.charts.shapes import Chart

Cell = str | Figure
Item = TypeVar("Item")
Column = tuple[str, Callable[[Item], Cell]]  # a heading, and how to write its cell


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    marked: frozenset[int] = frozenset()  # rows to highlight
    links: Sequence[str] = ()  # for each column's heading, or empty
    words: int = 1  # how many leading columns hold words rather than figures
    headings: frozenset[int] = frozenset()  # rows whose one cell names the rows below it
    shades: Mapping[tuple[int, int], str] = field(default_factory=dict)  # by row and column

    @classmethod
    def of(cls, title: str, items: Iterable[Item], *columns: Column[Item], **rest: Any) -> "Table":
        """One row for each item."""
        rows = [[cell(item) for _, cell in columns] for item in items]
        return cls(title, [heading for heading, _ in columns], rows, **rest)


@dataclass(frozen=True)
class Card:
    """One method's column. A `headline` of None means that it is still being computed."""

    method: str
    title: str
    tests: str
    headline: str | None
    subline: str = ""
    badge: str = ""
    advice: str = ""
    facts: Sequence[Fact] = ()
    meaning: str = ""  # of the title

    @property
    def basis(self) -> str:
        return f"{self.meaning}. {self.tests}" if self.meaning else self.tests


@dataclass(frozen=True)
class Cards:
    cards: Sequence[Card]
    measure: str = "Patients"  # what the headlines are

    def in_rows(self) -> list["Cards"]:
        """More than four do not fit across a sheet of paper."""
        each = 3 if len(self.cards) > 4 else 4
        return [
            replace(self, cards=self.cards[k : k + each]) for k in range(0, len(self.cards), each)
        ]

    def as_table(self) -> Table:
        labels = list(dict.fromkeys(fact.label for card in self.cards for fact in card.facts))
        rows = [
            [self.measure, *(f"{card.headline}\n{card.subline}".strip() for card in self.cards)],
            *[["Basis", *(card.basis for card in self.cards)]] * bool(self.cards[0].tests),
        ]
        for label in labels:
            facts = (
                next((f for f in card.facts if f.label == label), Fact("", ""))
                for card in self.cards
            )
            rows.append([label, *(f"{fact.value}\n{fact.detail}".strip() for fact in facts)])
        if any(notes := [f"{card.badge} {card.advice}".strip() for card in self.cards]):
            rows.append(["Note", *notes])
        return Table(
            "", ["", *(card.title for card in self.cards)], rows, words=len(self.cards) + 1
        )


@dataclass(frozen=True)
class Prose:
    text: str
    link: tuple[str, str] | None = None  # words and address, shown on pages only


Block = Table | Cards | Prose | Chart


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    folded: bool = False
    essential: bool = False  # a terminal shows only these, unless asked for all


@dataclass(frozen=True)
class Report:
    title: str
    summary: str
    sections: Sequence[Section]
    references: Sequence[str] = ()
    data: Table | None = None  # the one tidy table for CSV, where there is one
    protocols: dict[str, Prose] = field(default_factory=dict)  # a paragraph for each method
    inputs: Sequence[Table] = ()
    warnings: Sequence[tuple[str, str]] = ()  # who it concerns, and the message
    # The simulation report in Word. A section that is in `sections` too stands here in that file.
    simulation: Sequence[Section] = ()
    call: str = ""  # in Python, to reproduce the result

    def blocks(self) -> Iterator[Block]:
        return (block for section in self.sections for block in section.blocks)

    @property
    def charts(self) -> list[Chart]:
        return [block for block in self.blocks() if isinstance(block, Chart)]

    def titled_tables(self) -> list[tuple[str, Table]]:
        return [
            (block.title or section.title or self.title, block)
            for section in self.sections
            for block in section.blocks
            if isinstance(block, Table)
        ]
