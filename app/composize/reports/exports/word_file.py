"""A report as a Word document."""

import io
from typing import Any

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.shared import Cm, Pt, RGBColor

from composize.reports.charts.render import image_file
from composize.reports.document import Block, Cards, Prose, Report, Table

MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.wordprocessingml.document"
_TEXT_WIDTH = 17.0  # cm


def _blank_document(title: str) -> Any:
    document = docx.Document()
    page = document.sections[0]
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(2)
    document.styles["Normal"].font.name, document.styles["Normal"].font.size = "Arial", Pt(10)
    caption = document.styles["Caption"].font
    caption.bold, caption.color.rgb = False, RGBColor(0x56, 0x63, 0x74)
    properties = document.core_properties
    properties.title, properties.author, properties.comments = title, "Composize", ""
    return document


def _add_table(document: Any, table: Table) -> None:
    if table.title:
        document.add_heading(table.title, 2)
    rows = [list(map(str, row)) for row in (table.header, *table.rows)]
    # Wide enough for the longest word, and beyond that in proportion to the longest cell.
    needs = [
        max(len(word) for cell in column for word in cell.split() or [""])
        + 0.3 * min(max(map(len, column)), 90)
        + 3
        for column in zip(*rows, strict=True)
    ]
    grid = document.add_table(0, len(needs), style="Light List Accent 1")
    grid.autofit = False
    for column, need in zip(grid.columns, needs, strict=True):
        column.width = Cm(_TEXT_WIDTH * need / sum(needs))
    for number, row in enumerate(rows):
        for k, (cell, text) in enumerate(zip(grid.add_row().cells, row, strict=True)):
            paragraph = cell.paragraphs[0]
            paragraph.alignment = (
                WD_ALIGN_PARAGRAPH.LEFT if k < table.words else WD_ALIGN_PARAGRAPH.RIGHT
            )
            paragraph.paragraph_format.keep_with_next = number + 1 < len(rows) < 20
            run = paragraph.add_run(text)
            run.font.size, run.bold = Pt(8), number == 0
    document.add_paragraph(table.note, "Caption").paragraph_format.space_before = Pt(4)


def _add_block(document: Any, block: Block) -> None:
    if isinstance(block, Table):
        _add_table(document, block)
    elif isinstance(block, Cards):
        for row in block.in_rows():
            _add_table(document, row.as_table())
    elif isinstance(block, Prose):
        if block.text:
            document.add_paragraph(block.text)
    else:
        document.add_picture(
            io.BytesIO(image_file(block, None, "png")), Cm(12 if block.half else 16)
        )
        document.paragraphs[-1].paragraph_format.keep_with_next = True
        document.add_paragraph(f"{block.title}. {block.caption}", "Caption")


def word_file(report: Report, provenance: list[tuple[str, str]], method: str | None) -> bytes:
    """`method` picks the protocol paragraph, for reports that have one."""
    document = _blank_document(report.title)
    document.add_heading(report.title, 0)
    document.add_paragraph(report.summary)
    if method:
        document.add_heading("Sample size", 1)
        _add_block(document, report.protocols[method])
    if report.warnings:
        document.add_heading("Warnings", 1)
    for who, message in report.warnings:
        document.add_paragraph(f"{who}: {message}" if who else message, "List Bullet")
    for number, section in enumerate(report.sections):
        if section.title or number == 0:
            document.add_heading(section.title or "Results", 1)
        for block in section.blocks:
            _add_block(document, block)
    document.add_heading("Inputs", 1)
    for table in report.inputs:
        _add_table(document, table)
    document.add_heading("References", 1)
    for reference in report.references:
        document.add_paragraph(reference, "List Number")
    document.add_heading("To reproduce this result", 1)
    for label, value in provenance:
        document.add_paragraph(f"{label}: {value}").paragraph_format.space_after = Pt(0)
    buffer = io.BytesIO()
    document.save(buffer)
    return buffer.getvalue()
