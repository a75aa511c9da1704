"""The parts of a report: sections, which hold tables, cards, prose and charts.

A report says what is shown and not how. The web page and every export draw the same one.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, NamedTuple, TypeVar

from composize.formats import Fact, Figure
from composize.reports.charts.shapes import Chart

Cell = str | Figure
Item = TypeVar("Item")
Column = tuple[str, Callable[[Item], Cell]]  # a heading, and how to write its cell

_MOST_CARDS_ACROSS = 4  # that fit on a sheet of paper
_CARDS_IN_SPLIT_ROW = 3  # so that a fifth card is not left alone
_MOST_METHOD_COLUMNS = 6  # in a table on a page


@dataclass(frozen=True)
class Table:
    """A table in a report: rows of words and numbers under a header, with any title and note."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    marked: frozenset[int] = frozenset()  # rows to highlight
    links: Sequence[str] = ()  # an address for each column's heading, or none at all
    words: int = 1  # how many leading columns hold words rather than figures
    headings: frozenset[int] = frozenset()  # rows whose one cell names the rows below it
    # The names of the shaded cells' colours in `SHADES`, by row and column.
    shades: Mapping[tuple[int, int], str] = field(default_factory=dict)

    @classmethod
    def of(cls, title: str, items: Iterable[Item], *columns: Column[Item], **rest: Any) -> "Table":
        """Build a table with a row for each item.

        Each of `columns` is a heading, and a function that writes an item's cell.
        """
        header = [heading for heading, _ in columns]
        rows = [[write_cell(item) for _, write_cell in columns] for item in items]
        return cls(title, header, rows, **rest)


@dataclass(frozen=True)
class Card:
    """A summary card of one method's result: a headline such as its size, and lines below."""

    method: str  # the method's name, which gives the card its colour
    title: str
    tests: str  # what the method tests, in words
    headline: str | None  # None while it is still being computed
    subline: str = ""
    badge: str = ""
    advice: str = ""
    facts: Sequence[Fact] = ()
    meaning: str = ""  # what the title's initials stand for

    @property
    def basis(self) -> str:
        """The text under a summary card's title: the method's full name, and what it tests."""
        return f"{self.meaning}. {self.tests}" if self.meaning else self.tests


def _fact_text(card: Card, label: str) -> str:
    """Return the text of the line with this label on a method's summary card, or "" if none."""
    for fact in card.facts:
        if fact.label == label:
            return f"{fact.value}\n{fact.detail}".strip()
    return ""


@dataclass(frozen=True)
class Cards:
    """A block of a report with the methods' results side by side, on a summary card each."""

    cards: Sequence[Card]
    measure: str = "Patients"  # what the headlines are

    def in_rows(self) -> list["Cards"]:
        """Split the methods' summary cards into rows that are short enough to fit across a page."""
        fit_in_one = len(self.cards) <= _MOST_CARDS_ACROSS
        across = _MOST_CARDS_ACROSS if fit_in_one else _CARDS_IN_SPLIT_ROW
        starts = range(0, len(self.cards), across)
        return [replace(self, cards=self.cards[start : start + across]) for start in starts]

    def lesser_facts(self) -> Table:
        """Return a table of the lines that summary cards leave out where space is short.

        Each method has a column, or else a row if there are too many for that.
        """
        facts = (fact for card in self.cards for fact in card.facts if not fact.is_key)
        labels = list(dict.fromkeys(fact.label for fact in facts))
        if labels and len(self.cards) > _MOST_METHOD_COLUMNS:
            header = ["Method", *labels]
            rows = [
                [card.title, *(_fact_text(card, each) for each in labels)] for card in self.cards
            ]
        else:
            header = ["", *(card.title for card in self.cards)]
            rows = [[label, *(_fact_text(card, label) for card in self.cards)] for label in labels]
        return Table("", header, rows, words=len(header))

    def as_table(self) -> Table:
        """Return the methods' summary cards as a table, one a column, for exported files."""
        cards = self.cards
        headlines = [f"{card.headline or 'Calculating…'}\n{card.subline}".strip() for card in cards]
        rows = [[self.measure, *headlines]]
        if cards[0].tests:
            rows.append(["Basis", *(card.basis for card in cards)])
        for label in dict.fromkeys(fact.label for card in cards for fact in card.facts):
            rows.append([label, *(_fact_text(card, label) for card in cards)])
        notes = [f"{card.badge} {card.advice}".strip() for card in cards]
        if any(notes):
            rows.append(["Note", *notes])
        header = ["", *(card.title for card in cards)]
        return Table("", header, rows, words=len(header))


@dataclass(frozen=True)
class Prose:
    """A paragraph of a report, which may end with a link."""

    text: str
    link: tuple[str, str] | None = None  # words and address, shown on pages only


class ListItem(Prose):
    """A paragraph that a Word file prints as one item of a bulleted list."""


class Passage(NamedTuple):
    """One paragraph of a protocol's text, with the few words that head it."""

    heading: str
    text: str


@dataclass(frozen=True)
class ProtocolText:
    """A protocol's sample size section for one method, as headed paragraphs."""

    passages: Sequence[Passage]

    @property
    def text(self) -> str:
        """The paragraphs without their headings, with a blank line between them."""
        return "\n\n".join(passage.text for passage in self.passages)


Block = Table | Cards | Prose | Chart


class Tab(Enum):
    """The tabs of a design's page in their order, each with its title."""

    RESULT = "Result"
    ASSUMPTIONS = "Assumptions"
    INTERIM_LOOKS = "Interim looks"
    ROBUSTNESS = "Robustness"
    EXPLORE = "Explore"
    REPORT = "Report"

    @property
    def address(self) -> str:
        """The part of a page's address, after the #, that opens this tab."""
        return self.value.lower().replace(" ", "-")


@dataclass(frozen=True)
class Section:
    """The tables, cards, prose and charts that stand under one heading of a report."""

    title: str
    blocks: Sequence[Block]
    folded: bool = False  # whether a page hides the blocks until the heading is clicked
    essential: bool = False  # a terminal shows only these, unless asked for all
    # Where a design's page shows it. None if the page's answer stands in its place.
    tab: Tab | None = Tab.RESULT


class Answer(NamedTuple):
    """What a design's page opens with: one sentence, and the cards of the sizes to enrol."""

    sentence: str
    cards: Cards
    is_led: bool  # whether one method's card is the answer, as opposed to several side by side
    rest: Sequence[Section]  # what those cards leave out, for the first tab
    # What other runs of the design have since confirmed, which its own cards cannot show.
    confirmed: Sequence[Block] = ()


class Chapter(NamedTuple):
    """The sections under one main heading of a Word file. With no blocks, it is not printed."""

    title: str
    sections: Sequence[Section]


class Citation(NamedTuple):
    """A reference in full, and the words for what a document takes from it, if it says that."""

    reference: str
    subject: str = ""


@dataclass(frozen=True)
class Document:
    """A report as a Word file has it, to be read from its title to its references."""

    title: str
    subtitle: str
    chapters: Sequence[Chapter]
    citations: Sequence[Citation]
    script: str = ""  # the Python code that reproduces its results


@dataclass(frozen=True)
class Report:
    """One result's title, sections, inputs and warnings, ready for a page or any export."""

    title: str
    summary: str
    sections: Sequence[Section]
    references: Sequence[str] = ()
    data: Table | None = None  # the one tidy table for CSV, where there is one
    protocols: dict[str, ProtocolText] = field(default_factory=dict)  # by method, the default last
    inputs: Sequence[Table] = ()
    warnings: Sequence[tuple[str, str]] = ()  # who it concerns, and the message in inputs' labels
    named_warnings: Sequence[tuple[str, str]] = ()  # the same in inputs' names, for a terminal
    # Builds a finished design's Word report, led by the method of a given name or by the default.
    complete: Callable[[str | None], Document] | None = None
    answer: Answer | None = None  # a design has one, and its page then has tabs

    @property
    def tabs(self) -> dict[Tab, list[Section]]:
        """The sections in each tab of a design's page. Only a design with looks has their tab."""
        tabs = {tab: [section for section in self.sections if section.tab is tab] for tab in Tab}
        if self.answer:
            tabs[Tab.RESULT] += self.answer.rest
        if not tabs[Tab.INTERIM_LOOKS]:
            del tabs[Tab.INTERIM_LOOKS]
        return tabs

    def document(self, method: str | None) -> Document:
        """Return what a Word file holds: a design's complete report, or else these sections."""
        if self.complete:
            return self.complete(method)
        warnings = [ListItem(f"{who}: {text}" if who else text) for who, text in self.warnings]
        chapters = [Chapter("Warnings", [Section("", warnings)])]
        for number, section in enumerate(self.sections):
            title = section.title or ("" if number else "Results")
            chapters.append(Chapter(title, [replace(section, title="")]))
        chapters.append(Chapter("Inputs", [Section("", self.inputs)]))
        citations = [Citation(reference) for reference in self.references]
        return Document(self.title, self.summary, chapters, citations)

    def blocks(self) -> Iterator[Block]:
        return (block for section in self.sections for block in section.blocks)

    @property
    def charts(self) -> list[Chart]:
        return [block for block in self.blocks() if isinstance(block, Chart)]

    def titled_tables(self) -> list[tuple[str, Table]]:
        """Return (title, table) for every table in a report's sections.

        A table with no title of its own takes its section's, or else the report's.
        """
        return [
            (block.title or section.title or self.title, block)
            for section in self.sections
            for block in section.blocks
            if isinstance(block, Table)
        ]
