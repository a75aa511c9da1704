"""A report as CSV."""

import csv
import io

from composize.formats import as_typed
from composize.reports.document import Cell, Report, Table


def number_text(value: float | None, decimal_comma: bool) -> str:
    return as_typed(value).replace(".", "," if decimal_comma else ".")


def inert(text: str) -> str:
    """A spreadsheet would run text that starts like a formula. An apostrophe keeps it text."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def csv_text(report: Report, decimal_comma: bool = False, only: Table | None = None) -> str:
    """One table under its header: this one, or the report's tidy one. Else each under a title."""

    def write(cell: Cell) -> str:
        return inert(cell) if isinstance(cell, str) else number_text(cell.value, decimal_comma)

    buffer = io.StringIO()
    # A reader may assume the other separator, so text that could then start a formula is quoted.
    writer = csv.writer(buffer, delimiter=";" if decimal_comma else ",")
    guarded = csv.writer(buffer, delimiter=writer.dialect.delimiter, quoting=csv.QUOTE_ALL)

    def row(cells: list[str]) -> None:
        risky = any(
            mark + start in cell.replace(" ", "")
            for cell in cells
            for mark in ",;"
            for start in "=+-@"
        )
        (guarded if risky else writer).writerow(cells)

    only = only or report.data
    for title, table in [("", only)] if only else report.titled_tables():
        if title:
            row([write(title)])
        for cells in (table.header, *table.rows):
            row([write(cell) for cell in cells])
        if title:
            row([])
    return buffer.getvalue()
