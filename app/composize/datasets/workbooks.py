"""From a workbook to the rows of one sheet, as a person sees them."""

import io
import re
import zipfile
import zlib
from typing import Any

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from composize.datasets.errors import DataError, FileTooLarge
from composize.datasets.header import SAMPLE_ROWS, filled, find_header
from composize.datasets.names import name_key, suggests
from composize.datasets.numbers import quoted
from composize.datasets.sources import MAX_FILE_BYTES, SIZE_LIMIT, Source, check_shape

# The reader gives a blank for an error, or for a formula with no saved value, and a blank can mean
# "no event". So both are turned into text before it sees them.
_ERROR_TYPE = re.compile(rb"""(<(?:\w+:)?c\s[^<>]*?\bt=["'])e(["'])""")
_NO_VALUE = re.compile(
    rb"""<(\w+:|)c\b(?![^<>]*\bt=["']str)([^<>]*)>\s*<\1f\b[^<>]*(?:/>|>[^<]*</\1f>)\s*"""
    rb"""(?:<\1v\s*/>|<\1v>\s*</\1v>)?\s*</\1c>"""
)
_EMPTY = [
    re.compile(rb"<(\w+:|)%s\b[^<>]*?(?:/>|>\s*</\1%s>)" % (tag, tag)) for tag in (b"c", b"row")
]
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    CalamineError,
    RuntimeError,
    EOFError,
    OSError,
    ValueError,
)


def _measure(part: bytes) -> None:
    """A sheet is loaded as the rectangle around its values. Mere formatting is not loaded."""

    def check(xml: bytes) -> None:
        columns = set(re.findall(rb"""\br=["']([A-Z]+)\d""", xml))
        rows = set(re.findall(rb"""\br=["'][A-Z]*(\d{1,12})["']""", xml))
        last = max(columns, key=lambda letters: (len(letters), letters), default=b"")[:8]
        width = sum((c - 64) * 26**k for k, c in enumerate(reversed(last)))
        height = max(map(int, rows), default=0)
        check_shape(height - 1, height * width)

    try:
        check(part)
    except FileTooLarge:
        check(_EMPTY[1].sub(b"", _EMPTY[0].sub(b"", part)))


def _not_calculated(cell: re.Match[bytes]) -> bytes:
    prefix, place = cell[1], re.search(rb"""\sr=["']\w+["']""", cell[2])
    opening = b'<%sc%s t="str">' % (prefix, place[0] if place else b"")
    return b"%s<%sv>#NOT-CALCULATED!</%sv></%sc>" % (opening, prefix, prefix, prefix)


def _with_errors_shown(part: bytes) -> bytes:
    if b'"e"' in part or b"'e'" in part:
        part = _ERROR_TYPE.sub(rb"\1str\2", part)
    return _NO_VALUE.sub(_not_calculated, part) if b"<f" in part or b":f" in part else part


def _opened(content: bytes) -> CalamineWorkbook:
    shown = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(shown, "w") as copy:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_FILE_BYTES:
            raise FileTooLarge(
                f"The workbook unpacks to {unpacked / 2**20:,.0f} MB, past {SIZE_LIMIT}. "
                "Save the data sheet as CSV, which is smaller."
            )
        if "xl/workbook.xml" not in archive.namelist():
            raise zipfile.BadZipFile
        for name in dict.fromkeys(archive.namelist()):
            part = archive.read(name)
            if b"sheetData" in part:
                part = _with_errors_shown(part)
                _measure(part)
            copy.writestr(name, part)
    shown.seek(0)
    return CalamineWorkbook.from_filelike(shown)


def _cell_text(value: Any) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _column_names(sheet: CalamineSheet) -> set[str]:
    """Empty unless there is a header with rows below it."""
    rows = [list(map(_cell_text, row)) for row in sheet.to_python(nrows=SAMPLE_ROWS)]
    rows = list(filter(filled, rows))
    index = find_header(rows)
    return set() if index in (None, len(rows) - 1) else set(map(name_key, rows[index or 0])) - {""}


def _the_data_sheet(sheets: list[CalamineSheet]) -> CalamineSheet:
    """Notes and code books may lie beside the data. A second table of patients leaves a doubt."""
    names = [_column_names(sheet) for sheet in sheets]
    of_patients = [any(suggests(n, "id") or suggests(n, "arm") for n in own) for own in names]
    best = max(range(len(sheets)), key=lambda k: (of_patients[k], sheets[k].height))
    tables = [
        sheet.name
        for k, sheet in enumerate(sheets)
        if k == best or of_patients[k] or names[k] & names[best]
    ]
    if len(tables) > 1:
        raise DataError(
            f"Several sheets hold data: {_listed(tables)}. Only one can be read, and it must hold"
            " every patient and event. Give its name as sheet.",
            "sheet",
        )
    return sheets[best]


def _listed(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:20]))


def read_workbook(content: bytes, sheet: str | None) -> Source:
    """A hidden sheet is read only if it is named."""
    try:
        workbook = _opened(content)
        sheets = [s for s in workbook.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        names = [s.name for s in sheets]
        if sheet is None:
            wanted = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
        else:
            wanted = [name for name in names if name.strip().casefold() == sheet.casefold()]
        if not wanted:
            absent = f"sheet {quoted(sheet)}" if sheet else "visible sheet"
            raise DataError(f"There is no {absent}. The workbook has {_listed(names)}.", "sheet")
        chosen = _the_data_sheet([workbook.get_sheet_by_name(name) for name in wanted])
        cells = chosen.to_python(skip_empty_area=False)
    except DataError:
        raise
    except _UNREADABLE:
        raise DataError("This is not a readable xlsx workbook. Save it again, or as CSV.") from None
    rows = ((number, list(map(_cell_text, row))) for number, row in enumerate(cells, 1))
    unread = [name for name in names if name != chosen.name]
    description = f"The sheet {quoted(chosen.name)} of a workbook"
    note = f"Only the sheet {quoted(chosen.name)} was read, and not {_listed(unread)}."
    return Source(rows, "", [note] if unread and sheet is None else [], description)
