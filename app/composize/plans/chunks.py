"""How a job splits into chunks.

A job is a *plan*: ordinary code that asks a Ledger for the outputs of chunks, and returns the
result as far as they allow. The Ledger notes those that are not there yet, and the plan is run
again from the top once more have come in. Because a plan is a pure function of its inputs and of
whole rounds of chunks, its result is the same for any number of workers and any order, and nothing
but the outputs has to survive a crash.
"""

import hashlib
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, ParamSpec, TypeVar, cast

from composize.plans.records import Json, annotations_of, plain, rebuilt, rebuilt_parts

Output = TypeVar("Output", covariant=True)
Item = TypeVar("Item")
Given = ParamSpec("Given")
Function = TypeVar("Function", bound=Callable[..., Any])

_FUNCTIONS: dict[str, Callable[..., Any]] = {}


class Pending(Exception):
    """This step of a plan cannot go on until more chunks are done."""


def chunk(function: Function) -> Function:
    """Let workers run this function. An upload comes as `rows`.

    Its other arguments and its output travel as JSON, and are rebuilt as it annotates them.
    """
    if _FUNCTIONS.setdefault(function.__name__, function) is not function:
        raise TypeError(f"Two chunk functions are named {function.__name__}.")
    return function


def to_text(value: Any) -> str:
    return json.dumps(value, allow_nan=False, separators=(",", ":"))


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Task(Generic[Output]):
    function: str
    arguments: Json
    needs_rows: bool = False

    @cached_property
    def key(self) -> str:
        return digest([self.function, self.arguments])

    def run(self, rows: bytes | None = None) -> Any:
        function = _FUNCTIONS[self.function]
        arguments = rebuilt_parts(self.arguments, function)
        return plain(function(**arguments, **({"rows": rows} if self.needs_rows else {})))

    def read(self, output: Any) -> Output:
        return cast(Output, rebuilt(output, annotations_of(_FUNCTIONS[self.function])["return"]))


def task(function: Callable[..., Item], **arguments: Any) -> Task[Item]:
    return Task(function.__name__, plain(arguments))


def task_on_rows(function: Callable[..., Item], **arguments: Any) -> Task[Item]:
    return Task(function.__name__, plain(arguments), needs_rows=True)


class Ledger:
    """The chunk outputs known so far, and the chunks that one run of a plan found missing."""

    rough = False  # whether a Monte Carlo estimate may stop after its first round

    def __init__(self, outputs: Mapping[str, Any]) -> None:
        self._outputs = outputs
        self.missing: dict[str, Task] = {}
        self._asked: set[str] = set()
        self._stage = (0.0, 1.0)

    def stage(self, start: float, end: float) -> None:
        """The chunks missing now or asked for next move the progress bar from `start` to `end`."""
        self._asked, self._stage = set(self.missing), (start, end)

    @property
    def progress(self) -> float:
        start, end = self._stage
        return start + (end - start) * (1 - len(self.missing) / max(len(self._asked), 1))

    def need(self, tasks: Sequence[Task[Item]]) -> list[Item]:
        self._asked.update(task.key for task in tasks)
        missing = {task.key: task for task in tasks if task.key not in self._outputs}
        if missing:
            self.missing |= missing
            raise Pending
        return [task.read(self._outputs[task.key]) for task in tasks]

    def one(self, task: Task[Item]) -> Item:
        return self.need([task])[0]

    def so_far(self, task: Task[Item]) -> Item | None:
        return if_ready(self.one, task)


class InlineLedger(Ledger):
    """Runs each chunk as soon as it is asked for, in this process."""

    def __init__(self, rows: bytes | None = None, rough: bool = False) -> None:
        self._done: dict[str, Any] = {}
        self._rows, self.rough = rows, rough
        super().__init__(self._done)

    def need(self, tasks: Sequence[Task[Item]]) -> list[Item]:
        for task in tasks:
            if task.key not in self._done:
                self._done[task.key] = task.run(self._rows)
        return super().need(tasks)


def if_ready(step: Callable[Given, Item], *args: Given.args, **named: Given.kwargs) -> Item | None:
    """None while the step waits for chunks."""
    try:
        return step(*args, **named)
    except Pending:
        return None


def side_by_side(step: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
    """Take every item as far as it can go, so that one item's wait does not hold up the rest."""
    results = [result for item in items if (result := if_ready(step, item)) is not None]
    if len(results) < len(items):
        raise Pending
    return results


def spans(total: int, seconds_each: float, seconds: float = 0.5) -> list[tuple[int, int]]:
    """Split `total` items evenly into (start, stop) spans of about `seconds` of work."""
    parts = min(max(math.ceil(total * seconds_each / seconds), 1), total)
    return [(total * k // parts, total * (k + 1) // parts) for k in range(parts)]
