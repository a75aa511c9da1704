"""The files of SAS, Stata and SPSS, with their value labels and dates."""

import functools
import io
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pyreadstat

from composize.datasets.errors import DataError, damaged, encoding_note
from composize.datasets.files.grid import Grid, Wanted, number_cell
from composize.datasets.files.limits import check_shape, check_width
from composize.datasets.files.sheets import Contents, Sheet, read_chosen
from composize.datasets.numbers import quoted

_CELLS_AT_ONCE = 400_000
_CARD = 80  # a transport file is made of records of this many bytes
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")
_OBSERVATIONS = re.compile(rb"HEADER RECORD\*{7}OBS(  |V8)   HEADER RECORD!{7}.{32}", re.DOTALL)
# The formats of dates, in SAS and Stata. The library knows only the commonest of each.
_DATE = re.compile(
    r"(date|(ddmmyy|mmddyy|yymmdd)[bcdnps]?|(is|[be])8601da|worddat[ex]|weekdat[ex]|eurdfd[de]"
    r"|nldate)\d*\.?|%-?t?d.*",
    re.IGNORECASE,
)
_DATE_AND_TIME = re.compile(
    r"(datetime|dateampm|(is|[be])8601d[tn]|nldatm|dtdate)\d*\.?\d*|%-?tc.*", re.IGNORECASE
)


def _texts(values: list[Any], single: bool = False) -> list[str]:
    def text(value: Any) -> str:
        if isinstance(value, float):
            return number_cell(value, single)
        return "" if value is None else str(value)

    return list(map({value: text(value) for value in set(values)}.__getitem__, values))


def _decoded(reader: Callable[..., Any], content: bytes, encoding: str | None, **how: Any) -> Any:
    """Older files do not say how their text is encoded, and Western Windows is the likeliest."""
    read = functools.partial(reader, output_format="dict", **how)
    try:
        return *read(io.BytesIO(content), encoding=encoding), []
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if not isinstance(error, UnicodeError) and not re.search("encoding|character", str(error)):
            raise
        if encoding:
            raise DataError(f"The file's text is not in {quoted(encoding)}.", "encoding") from None
    return *read(io.BytesIO(content), encoding="cp1252"), [encoding_note("cp1252")]


def _read(reader: Callable[..., Any], content: bytes, wanted: Wanted, description: str) -> Grid:
    _, about, _ = _decoded(reader, content, wanted.encoding, metadataonly=True)
    declared, width = max(about.number_rows or 0, 0), len(about.column_names)
    check_width(width)
    check_shape(declared, declared * width)
    formats = set(filter(None, about.original_variable_types.values()))
    read = functools.partial(
        _decoded,
        reader,
        content,
        extra_date_formats=list(filter(_DATE.fullmatch, formats)),
        extra_datetime_formats=list(filter(_DATE_AND_TIME.fullmatch, formats)),
    )
    names, rows, notes = about.column_names, 0, list[str]()
    single = [about.readstat_variable_types[name] == "float" for name in names]
    columns: list[list[str]] = [[] for _ in names]
    while rows < declared or not declared:  # in blocks, since the library's values are bulky
        block = max(_CELLS_AT_ONCE // width, rows // 3)
        data, about, guessed = read(wanted.encoding, row_offset=rows, row_limit=block)
        notes = notes or guessed
        for name, column, is_single in zip(names, columns, single, strict=True):
            column += _texts(data.pop(name), is_single)
        rows, asked = len(columns[0]), rows + block
        check_shape(rows, rows * width)
        if rows < asked:
            break
    labelled = zip((about.variable_value_labels.get(n, {}) for n in names), single, strict=True)
    labels = [
        dict(zip(_texts(list(own), s), _texts(list(own.values())), strict=True))
        for own, s in labelled
    ]
    if rows < declared:
        raise damaged("file", f"it should have {declared:,} rows, and ends after {rows:,}")
    return Grid(_texts(names), columns, np.arange(1, rows + 1), description, notes, labels)


def read_sas(content: bytes, wanted: Wanted) -> Grid:
    return _read(pyreadstat.read_sas7bdat, content, wanted, "A SAS data set")


def read_stata(content: bytes, wanted: Wanted) -> Grid:
    if content.startswith(b"<") and not content.rstrip().endswith(b"</stata_dta>"):
        raise damaged("Stata file", "it is cut short")
    return _read(pyreadstat.read_dta, content, wanted, "A Stata file")


def read_spss(content: bytes, wanted: Wanted) -> Grid:
    return _read(pyreadstat.read_sav, content, wanted, "An SPSS file")


def _member(content: bytes, wanted: Wanted) -> Sheet:
    """`content` is a library with one data set."""
    _, about, _ = _decoded(pyreadstat.read_xport, content, wanted.encoding, metadataonly=True)
    name, width = about.table_name or "", sum(about.variable_storage_width.values())

    def read() -> Grid:
        """The format has no count of rows. But a whole file ends in a whole row, and blanks."""
        header = _OBSERVATIONS.search(content)
        spare = (len(content) - header.end()) % width if header else 0
        if len(content) % _CARD or content[len(content) - spare :].strip(b" \0"):
            raise damaged("SAS transport file", "it is cut short")
        description = f"The data set {quoted(name)} of a SAS transport file"
        return _read(pyreadstat.read_xport, content, wanted, description)

    return Sheet(name, lambda: Contents(_texts(about.column_names), len(content) // width), read)


def read_transport(content: bytes, wanted: Wanted) -> Grid:
    """The library would take a second data set for more rows of the first, so they are parted."""
    starts = [found.start() for found in _MEMBER.finditer(content) if not found.start() % _CARD]
    if not starts:
        raise damaged("SAS transport file")
    parts = zip(starts, [*starts[1:], len(content)], strict=True)
    each = [content[: starts[0]] + content[a:b] for a, b in parts] if starts[1:] else [content]
    return read_chosen([_member(own, wanted) for own in each], wanted, "data set")
