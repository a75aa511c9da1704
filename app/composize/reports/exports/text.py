"""A report for a terminal."""

import itertools
import textwrap
from collections.abc import Iterator, Sequence

from composize.reports.document import Block, Cards, Prose, Report, Table

_WIDTH, _NARROWEST = 100, 10


def _cell_lines(text: str, width: int) -> list[str]:
    lines = (textwrap.wrap(line, width, break_long_words=False) for line in text.splitlines())
    return list(itertools.chain(*lines))


def _wrapped(rows: Sequence[Sequence[str]], words: int, width: int) -> list[list[str]]:
    """Headings and words take more lines where they must. A figure is never broken."""
    lines: list[list[str]] = []
    for number, row in enumerate(rows):
        if len(row) < len(rows[0]):
            lines.append([f"{row[0]}:"])
            continue
        cells = (
            _cell_lines(cell, width) if k < words or not number else [cell]
            for k, cell in enumerate(row)
        )
        lines += map(list, itertools.zip_longest(*cells, fillvalue=""))
    return lines


def _table(table: Table) -> str:
    texts = [list(map(str, row)) for row in (table.header, *table.rows)]
    for limit in range(_WIDTH, _NARROWEST - 1, -1):
        rows = _wrapped(texts, table.words, limit)
        whole = (row for row in rows if len(row) == len(table.header))
        widths = [max(map(len, column)) for column in zip(*whole, strict=True)]
        if sum(widths) + 2 * (len(widths) - 1) <= _WIDTH:
            break
    lines = [
        "  ".join(
            cell.ljust(width) if k < table.words else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=False))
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
        yield from (_table(row.as_table()) for row in block.in_rows())


def plain_text(report: Report, full: bool) -> str:
    """Every warning, with the essential sections or with all."""
    parts = [f"{report.title}\n{textwrap.fill(report.summary, _WIDTH)}"]
    for section in (section for section in report.sections if full or section.essential):
        if paragraphs := [text for block in section.blocks for text in _paragraphs(block)]:
            parts += [section.title.upper(), *paragraphs]
    parts += [
        textwrap.fill(f"Warning{f' ({who})' if who else ''}: {message}", _WIDTH)
        for who, message in report.warnings
    ]
    return "\n\n".join(filter(None, parts))
