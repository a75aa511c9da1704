"""A file as named columns of text, which remember the rows they came from."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from composize.datasets.errors import DataError, FileTooLarge
from composize.datasets.header import SAMPLE_ROWS, find_header
from composize.datasets.names import looks_like, name_key, tidy
from composize.datasets.numbers import DecimalMark, quoted
from composize.datasets.sources import MAX_CELLS, MAX_FILE_BYTES, SIZE_LIMIT, Source, read_text
from composize.datasets.spelling import close_names
from composize.datasets.workbooks import read_workbook
from composize.kernels.arrays import Flags, Ints

MAX_COLUMNS = 500


@dataclass(frozen=True)
class Column:
    name: str
    cells: Sequence[str]
    rows: Ints
    decimal: DecimalMark | None  # as the user declared it
    delimiter: str

    def error(self, index: int, cause: str, field: str = "file") -> DataError:
        return DataError(f"Row {self.rows[index]}, column {quoted(self.name)}: {cause}", field)

    def refuse(self, faulty: Flags, cause: str, field: str = "file") -> None:
        """Raise for the first faulty row. `{}` in the cause stands for its cell."""
        if faulty.any():
            index = int(faulty.argmax())
            others = f" {faulty.sum() - 1:,} more rows have this fault." if faulty.sum() > 1 else ""
            cause = cause.replace("{}", quoted(self.cells[index].strip()))
            raise self.error(index, cause + others, field)


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    notes: list[str]
    description: str

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def listed_names(self) -> str:
        return ", ".join(map(quoted, self.names[:20])) + (" and more" * (len(self.names) > 20))

    @property
    def rows(self) -> Ints:
        return self.columns[0].rows

    def column(self, name: str, field: str) -> Column:
        """`field` is the input that named it."""
        matches = [c for c in self.columns if c.name == name] or [
            c for c in self.columns if name_key(c.name) == name_key(name)
        ]
        if len(matches) > 1:
            raise DataError(f"The file has {len(matches)} columns named {quoted(name)}.", field)
        if not matches:
            close = " or ".join(map(quoted, close_names(name, self.names)))
            hint = f"Did you mean {close}?" if close else f"It has {self.listed_names}."
            raise DataError(f"The file has no column {quoted(name)}. {hint}", field)
        return matches[0]

    def unused(self, names: Iterable[str | None]) -> list[Column]:
        used = {name_key(name) for name in names if name}
        return [column for column in self.columns if name_key(column.name) not in used]

    def unused_notes(self, names: Iterable[str | None]) -> list[str]:
        """A note on the columns, other than these, that look as if they matter."""
        kinds = {column.name: looks_like(column.name) for column in self.unused(names)}
        found = [f"{quoted(name)} looks like {kind}" for name, kind in kinds.items() if kind]
        more = f"; and {len(found) - 10} more" if len(found) > 10 else ""
        note = f"Columns left unused: {'; '.join(found[:10])}{more}. Check that none is needed."
        return [note] if found else []


def _source(content: bytes, encoding: str | None, sheet: str | None) -> Source:
    if len(content) > MAX_FILE_BYTES:
        raise FileTooLarge(f"The file is past {SIZE_LIMIT}.")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("This is an old or password-protected workbook. Save it as xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, sheet)
    return read_text(content, encoding)


def read_table(
    content: bytes,
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: DecimalMark | None = None,
) -> Table:
    """Blank rows and anything above the header are passed over. No other row is."""
    source = _source(content, encoding, sheet)
    rows = ((number, cells) for number, cells in source.rows if "".join(cells).strip())
    sample = list(itertools.islice(rows, SAMPLE_ROWS))
    if not sample:
        raise DataError("The file is empty.")
    index = find_header([cells for _, cells in sample])
    if index is None:
        raise DataError("No header was found. The file needs a row that names its columns.")
    names = [tidy(cell)[:200] for cell in sample[index][1]]
    width = max(k for k, name in enumerate(names) if name) + 1
    if width > MAX_COLUMNS:
        raise DataError(f"The file has {width:,} columns, past the limit of {MAX_COLUMNS}.")
    numbers, flat = [], []
    for number, cells in itertools.chain(sample[index + 1 :], rows):
        if len(cells) != width:
            if "".join(cells[width:]).strip():
                raise DataError(
                    f"Row {number} has more cells than the header has names. "
                    "A decimal comma in a comma-separated file needs quotation marks."
                )
            cells = (cells + [""] * width)[:width]
        numbers.append(number)
        flat += cells
        if len(flat) > MAX_CELLS:
            raise FileTooLarge(f"The file is past the limit of {MAX_CELLS:,} cells.")
    if not numbers:
        raise DataError("The file has a header but no data.")
    numbered = np.array(numbers)
    columns = [
        Column(names[k] or f"column {k + 1}", flat[k::width], numbered, decimal, source.delimiter)
        for k in range(width)
    ]
    skipped = [
        f"The rows above the header, which is row {sample[index][0]}, were taken as a title."
    ]
    description = f"{source.description}. It has {len(numbers):,} rows of data."
    return Table(columns, source.notes + (skipped if index else []), description)
