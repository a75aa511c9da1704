"""Read a binary file in a process of its own.

The libraries that read these formats are compiled, and a damaged file can make one crash, hang or
ask for any amount of memory. Here that costs only the one request. The reply is JSON and plain
arrays, in which each distinct text of a column stands once.
"""

import contextlib
import importlib
import io
import json
import os
import subprocess
import sys
import threading
from typing import IO, Any, NamedTuple

import numpy as np

from composize.datasets.errors import DataError, FileTooLarge, WhichTable, damaged
from composize.datasets.files.grid import Grid, Wanted, coded_cells
from composize.datasets.files.limits import (
    MAX_READER_BYTES,
    MAX_READER_SECONDS,
    MAX_READERS,
    MAX_TEXT,
)

_readers = threading.BoundedSemaphore(MAX_READERS)
_FAULTS = {fault.__name__: fault for fault in (DataError, FileTooLarge, WhichTable)}


class Format(NamedTuple):
    name: str
    module: str  # beside this one. Only the other process imports it
    function: str


def read_apart(file_format: Format, content: bytes, wanted: Wanted) -> Grid:
    try:
        with _readers:
            reader = subprocess.run(
                [sys.executable, "-P", "-m", __name__, json.dumps([file_format, wanted])],
                input=content,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,  # a library's complaint can quote a patient's row
                timeout=MAX_READER_SECONDS,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )
    except subprocess.TimeoutExpired:
        sign = f"it was still being read after {MAX_READER_SECONDS} seconds"
        raise damaged(file_format.name, sign) from None
    if reader.returncode:
        raise damaged(file_format.name, "it is damaged, or needs too much memory")
    reply = io.BytesIO(reader.stdout)
    parts = json.loads(reply.readline())
    if "fault" in parts:
        raise _FAULTS[parts["fault"]](parts["message"], **parts["details"])
    columns = [np.array(texts, object)[np.load(reply)].tolist() for texts in parts["columns"]]
    return Grid(**parts | {"columns": columns, "rows": np.load(reply)})


def _packed(grid: Grid) -> tuple[dict[str, Any], list[Any]]:
    coded = list(map(coded_cells, grid.columns))
    if sum(sum(map(len, texts)) for texts, _ in coded) > MAX_TEXT:
        raise FileTooLarge(f"The file holds more text than the limit of {MAX_TEXT // 2**20} MB.")
    parts = grid._asdict() | {"columns": [texts for texts, _ in coded], "rows": None}
    return parts, [*(places for _, places in coded), grid.rows]


def _limit_resources() -> None:
    """Where the system allows it. A core file would hold the patients' rows."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (2 * MAX_READER_SECONDS,) * 2)
        resource.setrlimit(resource.RLIMIT_DATA, (MAX_READER_BYTES,) * 2)


def _read(file_format: Format, content: bytes, wanted: Wanted) -> tuple[dict[str, Any], list[Any]]:
    read = getattr(
        importlib.import_module(f"{__package__}.{file_format.module}"), file_format.function
    )
    try:
        return _packed(read(content, wanted))
    except DataError as error:
        fault = error
    except MemoryError:
        raise
    except BaseException:  # whatever a library makes of a damaged file, a Rust panic included
        fault = damaged(file_format.name)
    return {"fault": type(fault).__name__, "message": str(fault), "details": vars(fault)}, []


def _answer(request: IO[bytes], reply: IO[bytes]) -> None:
    file_format, wanted = json.loads(sys.argv[1])
    parts, arrays = _read(Format(*file_format), request.read(), Wanted(*wanted))
    reply.write(json.dumps(parts).encode() + b"\n")
    for array in arrays:
        np.save(buffer := io.BytesIO(), array)
        reply.write(buffer.getvalue())


if __name__ == "__main__":
    _limit_resources()
    with os.fdopen(os.dup(1), "wb") as replies:
        os.dup2(2, 1)  # so that nothing that a library prints gets into the reply
        _answer(sys.stdin.buffer, replies)
