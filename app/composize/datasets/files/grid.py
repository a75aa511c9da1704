"""What every reader gives: columns of text, with their names and the numbers of their rows."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from composize.datasets.errors import DataError
from composize.datasets.files.header import SAMPLE_ROWS, find_header
from composize.datasets.files.limits import check_shape, check_width
from composize.datasets.names import tidy
from composize.kernels.arrays import Ints

Row = tuple[int, list[str]]  # numbered as the user's editor numbers it
_CELLS_AT_ONCE = 50_000


class Grid(NamedTuple):
    names: list[str]
    columns: list[list[str]]
    rows: Ints
    description: str
    notes: Sequence[str] = ()
    labels: Sequence[dict[str, str]] = ()  # for each column, its values' labels by their codes
    delimiter: str = ""  # of a text file
    tables: Sequence[str] = ()  # the names of all those in the file


class Wanted(NamedTuple):
    """Which table of a file to read, and how."""

    encoding: str | None = None
    sheet: str | None = None
    option: str = "sheet"  # the input that names it
    besides: str | None = None  # a sheet that is read for another purpose


def number_text(value: float) -> str:
    return repr(value).removesuffix(".0")


def number_cell(value: float, single: bool = False) -> str:
    """Blank for NaN. One of `single` precision is written as typed: 10.1, not 10.100000381."""
    if value != value:
        return ""
    return number_text(float(str(np.float32(value))) if single else value)


def coded_cells(cells: Sequence[str]) -> tuple[list[str], Ints]:
    """The distinct texts, and each cell's place among them."""
    places = {text: k for k, text in enumerate(dict.fromkeys(cells))}
    return list(places), np.fromiter(map(places.__getitem__, cells), np.int32, len(cells))


def _fitted(number: int, cells: list[str], width: int) -> list[str]:
    if "".join(cells[width:]).strip():
        raise DataError(
            f"Row {number} has more cells than the header has names. "
            "A decimal comma in a comma-separated file needs quotation marks."
        )
    return (cells + [""] * width)[:width]


def _columns(rows: Iterator[Row], width: int) -> tuple[list[int], list[list[str]]]:
    numbers: list[int] = []
    columns: list[list[str]] = [[] for _ in range(width)]
    while True:
        flat: list[str] = []
        for number, cells in itertools.islice(rows, _CELLS_AT_ONCE // width):
            numbers.append(number)
            flat += cells if len(cells) == width else _fitted(number, cells, width)
        if not flat:
            return numbers, columns
        check_shape(len(numbers), len(numbers) * width)
        shared: dict[str, str] = {}  # most cells repeat, and need be held only once
        flat = list(map(shared.setdefault, flat, flat))
        for k, column in enumerate(columns):
            column += flat[k::width]


def _has_row_names(header: list[str], rows: Sequence[list[str]]) -> bool:
    """R's write.table gives each row a name, and their column none."""
    longer = all(len(cells) == len(header) + 1 for cells in rows)
    return longer and any(c[-1].strip() for c in rows) and len({c[0] for c in rows}) == len(rows)


def grid_of_rows(source: Iterable[Row], description: str, row_names: bool = False) -> Grid:
    """Blank rows and anything above the header are passed over. No other row is.

    `row_names` says that the rows may have them.
    """
    rows = ((number, cells) for number, cells in source if "".join(cells).strip())
    sample = list(itertools.islice(rows, SAMPLE_ROWS))
    if not sample:
        raise DataError("The file is empty.")
    index = find_header([cells for _, cells in sample])
    if index is None:
        raise DataError("No header was found. The file needs a row that names its columns.")
    (place, header), below = sample[index], sample[index + 1 :]
    if row_names and _has_row_names(header, [cells for _, cells in below]):
        header = ["", *header]
    width = max(k for k, name in enumerate(header) if tidy(name) or not k) + 1
    check_width(width)
    numbers, columns = _columns(itertools.chain(below, rows), width)
    title = f"The rows above the header, which is row {place}, were taken as a title."
    return Grid(header[:width], columns, np.array(numbers), description, [title] if index else [])
