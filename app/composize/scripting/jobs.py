"""From a caller's values, paths and data frames to a finished result.

This module loads quickly, so that the computing processes start while the rest is loaded.
"""

import contextlib
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from composize.datasets.files.limits import MAX_FILE_BYTES
from composize.jobs import COMPUTING
from composize.processes.child import CannotStart
from composize.processes.spares import Spares
from composize.scripting.result import Result
from composize.settings import Settings, usable_cores

if TYPE_CHECKING:
    from composize.kinds.observed.uploads import Content

PROCESSES = Spares(COMPUTING)


def _plain(value: Any) -> Any:
    """As JSON would have it: numpy's numbers and arrays, tuples and ranges are all welcome."""
    if isinstance(value, Mapping):
        return {name: _plain(part) for name, part in value.items()}
    if hasattr(value, "tolist") or hasattr(value, "to_list"):
        return _plain(value.tolist() if hasattr(value, "tolist") else value.to_list())
    if isinstance(value, range):
        return list(value[:1000])  # far past the limit of any list
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value


def _content(name: str, given: Any) -> "Content":
    if isinstance(given, str | os.PathLike):
        with Path(given).expanduser().open("rb") as file:
            return file.read(MAX_FILE_BYTES + 1)
    from composize.datasets.files.frames import read_frame
    from composize.kinds.observed.uploads import faults_as_problems

    with faults_as_problems():
        grid = read_frame(given)
    if grid is None:
        raise ValueError(f"{name}: Give a path or a data frame, not a {type(given).__name__}.")
    return grid


def run_job(
    kind: str,
    inputs: Mapping[str, Any],
    files: Mapping[str, Any] | None = None,
    workers: int | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Result:
    settings = Settings.load({"workers": workers}, only=["workers"])
    cores = settings.workers if settings.model_fields_set else usable_cores()
    given = {name: file for name, file in (files or {}).items() if file is not None}
    with contextlib.suppress(CannotStart):  # the rest start when there are chunks for them
        PROCESSES.start(1 if given else settings.workers)
    from composize.kinds.registry import KINDS
    from composize.scripting.local import compute
    from composize.stats.warm_up import compile_once

    job, inputs = KINDS[kind], _plain(inputs)
    job.model.read(inputs)  # so that a typing error does not wait for the kernels
    compile_once()
    contents = {name: _content(name, file) for name, file in given.items()}
    submission = job.prepare(inputs, contents.get("file"), contents.get("events_file"))
    try:
        return Result(compute(submission, PROCESSES, cores, on_progress))
    except CannotStart as error:  # as where Python is embedded in another program
        warnings.warn(f"{error} Computing in this process, on one core.", stacklevel=4)
        return Result(submission.run())
