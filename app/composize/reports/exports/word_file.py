"""A report as a Word document, to attach to a protocol."""

import io
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import docx
from docx.enum.text import WD_TAB_ALIGNMENT
from docx.shared import Cm, Pt, RGBColor

from composize.reports.charts.render import image_file
from composize.reports.document import Block, Cards, Prose, Report, Section, Table
from composize.reports.exports.word_tables import TEXT_WIDTH, add_grid, add_style, element, fitting

MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.wordprocessingml.document"
_INK, _MUTED = RGBColor(0x17, 0x22, 0x2F), RGBColor(0x56, 0x63, 0x74)
_LONGEST_HEADER = 70


def _add_field(paragraph: Any, instruction: str, shown: str) -> None:
    """One that Word keeps current, so that numbers stay right when this is pasted elsewhere."""
    paragraph._p.append(element("fldSimple", paragraph.add_run(shown)._r, instr=instruction))


def _set_styles(document: Any) -> None:
    styles = document.styles
    for name in ("Note", "Code"):
        styles.add_style(name, 1).base_style = styles["Normal"]
    for name, points, colour, before, after in (
        ("Normal", 10, _INK, 0, 8),
        ("Title", 20, _INK, 0, 8),
        ("Heading 1", 14, _INK, 18, 6),
        ("Heading 2", 11, _INK, 12, 4),
        ("Caption", 9, _INK, 8, 4),
        ("Note", 8, _MUTED, 4, 10),
        ("Code", 8, _INK, 6, 0),
        ("Header", 8, _MUTED, 0, 0),
        ("Footer", 8, _MUTED, 0, 0),
    ):
        font, spacing = styles[name].font, styles[name].paragraph_format
        styles[name].element.get_or_add_rPr()._remove_rFonts()  # a theme's font would win
        font.name = "Courier New" if name == "Code" else "Arial"
        font.size, font.color.rgb = Pt(points), colour
        spacing.space_before, spacing.space_after = Pt(before), Pt(after)
    for name in ("Header", "Footer"):
        stops = styles[name].paragraph_format.tab_stops
        stops.clear_all()
        stops.add_tab_stop(Cm(TEXT_WIDTH), WD_TAB_ALIGNMENT.RIGHT)
    add_style(document)


def _blank_document(title: str, source: str) -> Any:
    document = docx.Document()
    page = document.sections[0]
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = Cm(2)
    page.top_margin = page.bottom_margin = Cm(2.3)
    _set_styles(document)
    short = title if len(title) <= _LONGEST_HEADER else f"{title[: _LONGEST_HEADER - 1]}…"
    page.header.paragraphs[0].text = f"{short}\tComposize"
    footer = page.footer.paragraphs[0]
    footer.text = f"{source}\tPage "
    _add_field(footer, "PAGE", "1")
    footer.add_run(" of ")
    _add_field(footer, "NUMPAGES", "1")
    properties = document.core_properties
    properties.title, properties.author, properties.comments = title, "Composize", ""
    return document


class _Writer:
    """Adds to a document, and numbers its tables and figures."""

    def __init__(self, document: Any) -> None:
        self.document, self._numbers = document, Counter[str]()

    def _caption(self, kind: str, text: str, keep_with_next: bool) -> None:
        self._numbers[kind] += 1
        caption = self.document.add_paragraph(f"{kind} ", "Caption")
        _add_field(caption, f"SEQ {kind} \\* ARABIC", str(self._numbers[kind]))
        caption.add_run(f". {text}")
        caption.paragraph_format.keep_with_next = keep_with_next

    def _tables(self, tables: Iterable[Table], title: str) -> None:
        """Parts of one."""
        parts = [part for table in tables for part in fitting(table)]
        for k, part in enumerate(parts, 1):
            of = f" (part {k} of {len(parts)})" if len(parts) > 1 else ""
            self._caption("Table", f"{part.title or title}{of}", keep_with_next=True)
            part = part if k == len(parts) else replace(part, note="")
            add_grid(self.document, part)
            self.document.add_paragraph(part.note, "Note")

    def block(self, block: Block, title: str) -> None:
        """`title` is for a table that has none of its own."""
        if isinstance(block, Table):
            self._tables([block], title)
        elif isinstance(block, Cards):
            self._tables((row.as_table() for row in block.in_rows()), "The methods side by side")
        elif isinstance(block, Prose):
            if block.text:
                self.document.add_paragraph(block.text)
        else:
            picture = io.BytesIO(image_file(block, None, "png"))
            shape = self.document.add_picture(picture, Cm(12 if block.half else 16))
            shape._inline.docPr.set("descr", block.title)
            self.document.paragraphs[-1].paragraph_format.keep_with_next = True
            self._caption("Figure", block.title, keep_with_next=bool(block.caption))
            if block.caption:
                self.document.add_paragraph(block.caption, "Note")

    def sections(self, sections: Iterable[Section], level: int, title: str = "") -> None:
        """One with no title goes on under the last, and the first under `title`."""
        for number, section in enumerate(sections):
            title = section.title or title
            if section.title or number == 0:
                self.document.add_heading(title, level)
            for block in section.blocks:
                self.block(block, title)


def word_file(report: Report, provenance: list[tuple[str, str]], method: str | None) -> bytes:
    """`method` picks the protocol paragraph, for reports that have one."""
    source = " · ".join(f"{label} {value}" for label, value in provenance if label != "Link")
    document = _blank_document(report.title, source)
    writer = _Writer(document)
    document.add_heading(report.title, 0)
    document.add_paragraph(report.summary)
    if method:
        writer.sections([Section("Sample size", [report.protocols[method]])], 1)
    if report.warnings:
        document.add_heading("Warnings", 1)
    for who, message in report.warnings:
        document.add_paragraph(f"{who}: {message}" if who else message, "List Bullet")
    first = (s for s in report.sections if not any(s is later for later in report.simulation))
    writer.sections(first, 1, "Results")
    if report.simulation:
        document.add_heading("Simulation report", 1)
        writer.sections(report.simulation, 2)
    writer.sections([Section("Inputs", report.inputs)], 1)
    if report.references:
        document.add_heading("References", 1)
    for reference in dict.fromkeys(report.references):
        document.add_paragraph(reference, "List Number")
    document.add_heading("To reproduce this result", 1)
    for label, value in provenance:
        document.add_paragraph(f"{label}: {value}").paragraph_format.space_after = Pt(0)
    if report.call:
        document.add_paragraph(report.call, "Code").paragraph_format.keep_together = True
    buffer = io.BytesIO()
    document.save(buffer)
    return buffer.getvalue()
