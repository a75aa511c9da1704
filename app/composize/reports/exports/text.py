"""A report for a terminal."""

import textwrap
from collections.abc import Iterator

from composize.reports.document import Block, Cards, Prose, Report, Table

_WIDTH = 100


def _table(table: Table) -> str:
    rows = [list(map(str, row)) for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if k < table.words else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
    return "\n".join(filter(None, [table.title, *lines, textwrap.fill(table.note, _WIDTH)]))


def _paragraphs(block: Block) -> Iterator[str]:
    if isinstance(block, Table):
        yield _table(block)
    elif isinstance(block, Prose) and block.text:
        yield textwrap.fill(block.text, _WIDTH)
    elif isinstance(block, Cards):
        for card in block.cards:
            heading = " ".join(
                filter(
                    None, [f"{card.title}: {card.headline}", card.subline, card.badge, card.advice]
                )
            )
            yield "\n".join(
                [heading, *(f"  {f.label:<18} {f.value} {f.detail}".rstrip() for f in card.facts)]
            )


def plain_text(report: Report) -> str:
    parts = [f"{report.title}\n{report.summary}"]
    for section in report.sections:
        if paragraphs := [text for block in section.blocks for text in _paragraphs(block)]:
            parts += [section.title.upper(), *paragraphs]
    parts += [
        textwrap.fill(f"Warning{f' ({who})' if who else ''}: {message}", _WIDTH)
        for who, message in report.warnings
    ]
    return "\n\n".join(filter(None, parts))
