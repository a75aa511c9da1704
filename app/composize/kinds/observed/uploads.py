"""What the two kinds of analysis share: reading a file, and handing its numbers to workers."""

import contextlib
import io
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from composize.datasets.errors import DataError, FileTooLarge
from composize.datasets.numbers import DecimalMark
from composize.datasets.table import Table, read_table
from composize.plans.inputs import InvalidInput, NamedInputs, Problem, described
from composize.plans.records import Json, plain

Arrays = Mapping[str, NDArray[Any]]


class UploadTooLarge(InvalidInput):
    """The file is past a stated limit."""


class FileInputs(NamedInputs):
    # fmt: off
    arm: str | None = described(None, "Arm", "The column that holds the two arms.", "columns")
    treated: str | None = described(
        None, "Treated arm", "The value that marks the treated arm.", "columns")
    strata: list[str] = described(
        [], "Strata", "Compare pairs only within these columns' first values.", "adjust",
        max_length=10)
    decimal: DecimalMark | None = described(
        None, "Decimal mark", "Needed only where 1,234 could be read two ways.", "file", rare=True)
    encoding: str | None = described(
        None, "Text encoding", "Such as cp1250. Blank: detect it.", "file", rare=True,
        max_length=40)
    sheet: str | None = described(
        None, "Sheet", "For a workbook. Blank: the one that holds data.", "file", rare=True,
        max_length=100)
    # fmt: on

    def table(self, content: bytes) -> Table:
        return read_table(content, self.encoding, self.sheet, self.decimal)


@contextlib.contextmanager
def faults_as_problems() -> Iterator[None]:
    try:
        yield
    except DataError as error:
        kind = UploadTooLarge if isinstance(error, FileTooLarge) else InvalidInput
        raise kind([Problem(error.field, str(error))]) from None


def pack(facts: Json, arrays: Arrays) -> bytes:
    """Numbers only: patients' identifiers and unused columns go no further. No pickle is used."""
    buffer = io.BytesIO()
    buffer.write(json.dumps({"facts": plain(facts), "arrays": list(arrays)}).encode() + b"\n")
    for array in arrays.values():
        np.save(buffer, np.ascontiguousarray(array), allow_pickle=False)
    return buffer.getvalue()


def unpack(rows: bytes) -> tuple[Json, Arrays]:
    buffer = io.BytesIO(rows)
    header = json.loads(buffer.readline())
    return header["facts"], {name: np.load(buffer) for name in header["arrays"]}
