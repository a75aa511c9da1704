"""How a job splits into chunks.

A job is a *plan*: ordinary code that asks a Ledger for the outputs of chunks. If some are not
there yet, the Ledger notes them and raises Pending. The plan is then run again from the top once
more outputs have come in. Because a plan is a pure function of its inputs and of whole rounds of
chunks, its result is the same for any number of workers and any order, and nothing but the
outputs has to survive a crash.
"""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

Json = dict[str, Any]
Item = TypeVar("Item")
Function = TypeVar("Function", bound=Callable[..., Any])

_FUNCTIONS: dict[str, Callable[..., Any]] = {}


class Pending(Exception):
    """The plan cannot go on until more chunks are done."""


def chunk(function: Function) -> Function:
    """Let workers run this function. It takes JSON arguments, and an upload as `rows`."""
    if _FUNCTIONS.setdefault(function.__name__, function) is not function:
        raise TypeError(f"Two chunk functions are named {function.__name__}.")
    return function


def plain(value: Any) -> Any:
    """As JSON would return it. NaN and infinity become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {str(key): plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    return value


def to_text(value: Any) -> str:
    return json.dumps(value, allow_nan=False, separators=(",", ":"))


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Task:
    function: str
    arguments: Json
    needs_rows: bool = False

    @cached_property
    def key(self) -> str:
        return digest([self.function, self.arguments])

    def run(self, rows: bytes | None = None) -> Any:
        upload = {"rows": rows} if self.needs_rows else {}
        return plain(_FUNCTIONS[self.function](**self.arguments, **upload))


def task(function: Callable[..., Any], **arguments: Any) -> Task:
    return Task(function.__name__, arguments)


def task_on_rows(function: Callable[..., Any], **arguments: Any) -> Task:
    return Task(function.__name__, arguments, needs_rows=True)


class Ledger:
    """The chunk outputs known so far, and the chunks that one run of a plan found missing."""

    rough = False  # whether a Monte Carlo estimate may stop after its first round

    def __init__(self, outputs: Mapping[str, Any]) -> None:
        self._outputs = outputs
        self.missing: dict[str, Task] = {}
        self._asked, self._stage = 0, (0.0, 1.0)

    def stage(self, start: float, end: float) -> None:
        """The chunks asked for next move the progress bar from `start` to `end`."""
        self._asked, self._stage = 0, (start, end)

    @property
    def progress(self) -> float:
        start, end = self._stage
        return start + (end - start) * (1 - len(self.missing) / max(self._asked, 1))

    def need(self, tasks: Sequence[Task]) -> list[Any]:
        self._asked += len(tasks)
        missing = {task.key: task for task in tasks if task.key not in self._outputs}
        if missing:
            self.missing |= missing
            raise Pending
        return [self._outputs[task.key] for task in tasks]

    def one(self, task: Task) -> Any:
        return self.need([task])[0]


class InlineLedger(Ledger):
    """Runs each chunk as soon as it is asked for, in this process."""

    def __init__(self, rows: bytes | None = None, rough: bool = False) -> None:
        self._done: dict[str, Any] = {}
        self._rows, self.rough = rows, rough
        super().__init__(self._done)

    def need(self, tasks: Sequence[Task]) -> list[Any]:
        for task in tasks:
            if task.key not in self._done:
                self._done[task.key] = task.run(self._rows)
        return super().need(tasks)


def side_by_side(step: Callable[[Item], Any], items: Iterable[Item]) -> list[Any]:
    """Take every item as far as it can go, so that one item's wait does not hold up the rest."""
    results, waiting = [], False
    for item in items:
        try:
            results.append(step(item))
        except Pending:
            waiting = True
    if waiting:
        raise Pending
    return results


def together(*steps: Callable[[], Any]) -> list[Any]:
    return side_by_side(lambda step: step(), steps)


def spans(total: int, seconds_each: float, seconds: float = 0.5) -> list[tuple[int, int]]:
    """Split `total` items evenly into (start, stop) spans of about `seconds` of work."""
    parts = min(max(math.ceil(total * seconds_each / seconds), 1), total)
    return [(total * k // parts, total * (k + 1) // parts) for k in range(parts)]
