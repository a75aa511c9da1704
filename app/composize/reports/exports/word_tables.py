"""A table in a Word document, with room for its contents."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Pt

from composize.colours import SHADES
from composize.reports.document import Table

TEXT_WIDTH = 17.0  # cm
_POINTS, _CHARACTER, _PADDING = 8.5, 0.185, 0.42  # the last two in cm, for a wide font
_ROOMY = 16  # characters that a column of words keeps on a line, if it has as many
_KEPT_WHOLE = 20  # rows, at most, that are not split over pages
_BREAK = re.compile(r"\s|(?<=[a-z]-)")  # where a line can end
_HEADER_FILL, _MARKED_FILL, _RULE = "#e3f0f8", "#fff7e3", "c2cbd6"


def element(tag: str, *children: Any, **attributes: str) -> Any:
    made = OxmlElement(f"w:{tag}", {qn(f"w:{name}"): v for name, v in attributes.items()})
    made.extend(children)
    return made


def _needs(table: Table) -> list[tuple[float, float]]:
    """Each column's least width, which breaks no word and no figure, and its width unwrapped."""
    body = [row for k, row in enumerate(table.rows) if k not in table.headings]
    needs = []
    for k, (heading, *cells) in enumerate(zip(table.header, *body, strict=True)):
        lines = [line for cell in cells for line in str(cell).splitlines()]
        longest = max(map(len, lines), default=0)
        word = max(len(word) for line in (heading, *lines) for word in _BREAK.split(line))
        least = max(min(word, 40) + 1, min(longest, _ROOMY if k < table.words else 24))
        widths = (least, max(least, min(longest, 80), min(len(heading), 14)))
        needs.append((_PADDING + _CHARACTER * widths[0], _PADDING + _CHARACTER * widths[1]))
    if table.shades:  # a heat table's cells are alike
        needs[table.words :] = [max(needs[table.words :])] * len(needs[table.words :])
    return needs


def _with_columns(table: Table, kept: Sequence[int]) -> Table:
    rows = [[row[k] for k in kept if k < len(row)] for row in table.rows]
    shades = {(r, kept.index(c)): shade for (r, c), shade in table.shades.items() if c in kept}
    header, words = [table.header[k] for k in kept], sum(k < table.words for k in kept)
    return replace(table, header=header, rows=rows, shades=shades, words=words)


def _naming(table: Table) -> int:
    """How many of the first columns it takes to tell the rows apart, up to three."""
    words = table.words if table.words < min(len(table.header), 4) else 1
    for count in range(words, min(len(table.header), 4)):
        if len({tuple(map(str, row[:count])) for row in table.rows}) == len(table.rows):
            return count
    return words


def fitting(table: Table) -> Iterator[Table]:
    """Parts that each fit across the page. Each repeats the columns that name the rows."""
    least = [need for need, _ in _needs(table)]
    names = list(range(_naming(table)))
    rest, room = range(len(names), len(least)), TEXT_WIDTH - sum(least[k] for k in names)
    for count in range(1, len(rest) + 1):
        each = -(-len(rest) // count)
        parts = [rest[k : k + each] for k in range(0, len(rest), each)]
        if each == 1 or all(sum(least[k] for k in part) <= room for part in parts):
            yield from (_with_columns(table, [*names, *part]) for part in parts)
            return
    yield table


def _widths(table: Table) -> list[float]:
    """Spare room goes first to the columns that would otherwise wrap."""
    least, most = zip(*_needs(table), strict=True)
    share = min(max(TEXT_WIDTH - sum(least), 0) / (sum(most) - sum(least) or 1), 1)
    widths = [low + share * (high - low) for low, high in zip(least, most, strict=True)]
    return [TEXT_WIDTH * width / sum(widths) for width in widths]


def _write(cell: Any, text: str, right: bool, bold: bool, fill: str | None, keep: bool) -> None:
    paragraph = cell.paragraphs[0]
    paragraph.style = "Table Text"
    paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if right else WD_ALIGN_PARAGRAPH.LEFT
    paragraph.paragraph_format.keep_with_next = keep
    paragraph.add_run(text).bold = bold
    if fill:
        cell._tc.get_or_add_tcPr().append(element("shd", val="clear", fill=fill[1:]))


def add_style(document: Any) -> None:
    style = document.styles.add_style("Table Text", 1)
    style.base_style, style.font.size = document.styles["Normal"], Pt(_POINTS)
    spacing = style.paragraph_format
    spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(2.5), Pt(2.5), 1


def add_grid(document: Any, table: Table) -> None:
    grid = document.add_table(0, len(table.header))
    grid.autofit = False
    rules = (
        element(side, val="single", sz="4", color=_RULE) for side in ("top", "bottom", "insideH")
    )
    grid._tbl.tblPr.find(qn("w:tblLayout")).addprevious(element("tblBorders", *rules))
    for column, width in zip(grid.columns, _widths(table), strict=True):
        column.width = Cm(width)
    for number, texts in enumerate([table.header, *table.rows], -1):
        row, heading = grid.add_row(), number < 0 or number in table.headings
        flags = ["cantSplit", *["tblHeader"] * (number < 0)]
        row._tr.get_or_add_trPr().extend(map(element, flags))
        cells = row.cells
        if number in table.headings:
            cells = [cells[0].merge(cells[-1])]
        keep = heading or number + 1 < len(table.rows) < _KEPT_WHOLE
        keep |= number + 1 == len(table.rows) and bool(table.note)
        usual = _HEADER_FILL if number < 0 else _MARKED_FILL if number in table.marked else None
        for k, (cell, text) in enumerate(zip(cells, texts, strict=True)):
            fill = SHADES.get(table.shades.get((number, k), ""), usual)
            _write(cell, str(text), k >= table.words, heading, fill, keep)
