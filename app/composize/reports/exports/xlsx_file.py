"""A report as a workbook: inputs, results, and each curve with a native chart."""

import contextlib
import io
from collections.abc import Iterable, Iterator
from typing import Any

import xlsxwriter

from composize.reports.charts.lines import LineChart
from composize.reports.document import Cards, Report, Table

MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
HEADING = {"bold": True, "bg_color": "#e3f0f8", "bottom": 1, "text_wrap": True, "valign": "top"}


@contextlib.contextmanager
def new_workbook(buffer: io.BytesIO) -> Iterator[Any]:
    with xlsxwriter.Workbook(
        buffer, {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    ) as book:
        yield book


def _write_tables(book: Any, name: str, tables: Iterable[tuple[str, Table]]) -> None:
    sheet, at = book.add_worksheet(name), 0
    bold, heading, share = (
        book.add_format(style) for style in ({"bold": True}, HEADING, {"num_format": "0.0%"})
    )
    sheet.set_column(0, 0, 38)
    sheet.set_column(1, 20, 20)
    for title, table in tables:
        sheet.write_string(at, 0, title, bold)
        for column, text in enumerate(table.header):
            sheet.write_string(at + 1, column, text, heading)
        for row, cells in enumerate(table.rows, at + 2):
            for column, cell in enumerate(cells):
                if isinstance(cell, str):
                    sheet.write_string(row, column, cell.replace("\n", " "))
                elif cell.value is not None:
                    sheet.write_number(
                        row, column, cell.value, share if cell.text.endswith("%") else None
                    )
        at += len(table.rows) + 3


def _write_curves(book: Any, charts: list[LineChart]) -> None:
    sheet, heading, column = book.add_worksheet("Curves"), book.add_format(HEADING), 10
    sheet.set_column(column, column + 2 * sum(len(chart.series) for chart in charts), 14)
    for number, chart in enumerate(charts):
        native = book.add_chart({"type": "scatter", "subtype": "straight"})
        for series in chart.series:
            for offset, (label, values) in enumerate(
                ((chart.x_label, series.x), (f"{series.label}: {chart.y_label}", series.y))
            ):
                sheet.write_string(0, column + offset, label, heading)
                sheet.write_column(1, column + offset, values)
            x, y = (["Curves", 1, c, len(series.x), c] for c in (column, column + 1))
            line = {
                "color": series.colour,
                "width": 2,
                "dash_type": "dash" if series.dashed else "solid",
            }
            native.add_series({"name": series.label, "categories": x, "values": y, "line": line})
            column += 2
        native.set_title({"name": chart.title})
        native.set_x_axis({"name": chart.x_label, "max": chart.x_limit and round(chart.x_limit)})
        native.set_y_axis(
            {"name": chart.y_label}
            | ({"min": 0, "max": 1, "num_format": "0%"} if chart.shares else {})
        )
        native.set_size({"width": 620, "height": 380})
        sheet.insert_chart(20 * number, 0, native)


def xlsx_file(report: Report, provenance: list[tuple[str, str]]) -> bytes:
    buffer = io.BytesIO()
    source = Table("Source", ["", ""], [("Name", report.title), *provenance])
    results = [
        *([(report.data.title, report.data)] if report.data else []),
        *(("Side by side", b.as_table()) for b in report.blocks() if isinstance(b, Cards)),
        *report.titled_tables(),
    ]
    if report.warnings:
        results.append(("Warnings", Table("", ["Concerns", "Message"], report.warnings)))
    with new_workbook(buffer) as book:
        _write_tables(book, "Inputs", [(table.title, table) for table in (*report.inputs, source)])
        _write_tables(book, "Results", results)
        if curves := [chart for chart in report.charts if isinstance(chart, LineChart)]:
            _write_curves(book, curves)
    return buffer.getvalue()
