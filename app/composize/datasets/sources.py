"""From a text file's bytes to rows, whatever program saved it; and the limits on any file."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import charset_normalizer

from composize.datasets.errors import DataError, FileTooLarge
from composize.datasets.header import SAMPLE_ROWS, filled, find_header
from composize.datasets.numbers import quoted

MAX_FILE_BYTES = 64 * 2**20
MAX_ROWS = 1_500_000
MAX_CELLS = 20_000_000
SIZE_LIMIT = f"the limit of {MAX_FILE_BYTES // 2**20} MB"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949"]
_FILE_ENCODINGS = re.compile("utf|cp|iso|mac|gb|big5|shift|euc|koi|tis|ascii")
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "vertical bars", ",": "commas"}


class Source(NamedTuple):
    rows: Iterator[tuple[int, list[str]]]  # numbered as the user's editor numbers them
    delimiter: str  # empty for a workbook
    notes: list[str]
    description: str


def check_shape(rows: int, cells: int) -> None:
    if rows > MAX_ROWS:
        raise FileTooLarge(f"The file has {rows:,} rows, which is past the limit of {MAX_ROWS:,}.")
    if cells > MAX_CELLS:
        raise FileTooLarge(f"The file has {cells:,} cells, past the limit of {MAX_CELLS:,}.")


def _guess_encoding(content: bytes) -> tuple[str, bool]:
    """The encoding, and whether it is a guess."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding, False
    head = content[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", False
    try:
        content.decode()
    except UnicodeDecodeError:
        # Western text has accents among plain letters, and detectors misread short samples of it.
        if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
            return "cp1252", True
        lines = b"\n".join(line for line in content.splitlines()[:5000] if not line.isascii())
        best = charset_normalizer.from_bytes(lines, cp_isolation=_CODE_PAGES).best()
        return best.encoding if best else "cp1252", True
    return "utf-8", False


def _decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    encoding, guessed = (encoding, False) if encoding else _guess_encoding(content)
    try:
        if not _FILE_ENCODINGS.match(codecs.lookup(encoding).name):
            raise LookupError
        text = content.decode(encoding).removeprefix("\ufeff").rstrip("\x1a\x00")
    except LookupError:
        raise DataError(f"There is no text encoding {quoted(encoding)}.", "encoding") from None
    except UnicodeError:
        text = "\x00"
    if "\x00" in text:
        raise DataError(
            f"This is not a text file in {encoding}. Save it as CSV (UTF-8) or xlsx, or name its "
            "encoding."
        )
    note = f"The file was read as {encoding}. If its labels look wrong, name its encoding."
    return text, [note] if guessed else []


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # Unlike StringIO, this does not copy the text at four bytes a character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"Row {line}: a cell is too long, or a quotation mark is not closed."
        ) from None


def _choose_delimiter(text: str) -> str:
    """The one under which a header heads the most rows of its own width."""

    def merit(delimiter: str) -> tuple[bool, int, int]:
        try:
            rows = (cells for _, cells in _split(text[:500_000], delimiter) if filled(cells))
            sample = list(itertools.islice(rows, SAMPLE_ROWS))
        except DataError:
            return False, 0, 0
        header = find_header(sample)
        if header is None:
            return False, 0, max(map(len, sample), default=0)
        width = len(sample[header])
        return True, Counter(map(len, sample[header + 1 :]))[width], width

    return max(_DELIMITERS, key=merit)


def read_text(content: bytes, encoding: str | None) -> Source:
    text, notes = _decode(content, encoding)
    declared = re.match(r'"?sep=([\t;|,])"?(?=[\r\n])', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    delimiter = declared[1] if declared else _choose_delimiter(text)
    lines = max(text.count("\n"), text.count("\r"))
    check_shape(lines - 1, lines + text.count(delimiter))
    description = f"Text with {_DELIMITERS[delimiter]} between the columns"
    return Source(_split(text, delimiter), delimiter, notes, description)
