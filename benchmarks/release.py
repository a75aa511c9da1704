"""This checkout against an installed earlier release. The two take turns, in one run."""

import contextlib
import functools
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.measure import Row, duration, medians
from tests.support.examples import HEART_FAILURE, LARGE_HIERARCHY, OUTCOME_TRIAL
from tests.support.needs import ROOT
from tests.support.processes import COMPOSIZE, Server, installed_copy

RELEASE = "d32bdc7"
_DESIGNS: tuple[tuple[str, str, dict[str, Any], str, int], ...] = (
    ("`heart-failure`", "designs", HEART_FAILURE, "1.2 times", 9),
    ("An outcome trial of 4,600", "designs", OUTCOME_TRIAL, "2.5 times", 3),
    ("A hierarchy of 3,200", "hierarchy-designs", LARGE_HIERARCHY, "5 times", 3),
)


@contextlib.contextmanager
def _commands() -> Iterator[tuple[Path, list[list[Any]]]]:
    """A working folder, and how to run the release and this checkout."""
    with tempfile.TemporaryDirectory() as name:
        released = installed_copy(f"git+{ROOT.as_uri()}@{RELEASE}", Path(name, "release"))
        yield Path(name), [[released], COMPOSIZE]


def _trials(result: dict[str, Any]) -> int:
    """All that the checks simulated and analysed."""
    return sum(
        2 * check["simulations"]
        for entry in result["methods"].values()
        for check in (entry["check"], *(entry["details"].get("grid") or ()))
    )


def _compared(
    servers: list[Server], name: str, kind: str, inputs: dict[str, Any], repeats: int
) -> tuple[str, str]:
    trials = set()

    def run(server: Server, k: int) -> None:
        trials.add(_trials(server.run(inputs | {"seed": 2 + k}, kind)))

    then, now = medians([functools.partial(run, server) for server in servers], repeats)
    each = " or ".join(f"{count:,}" for count in sorted(trials))
    figure = f"{duration(now)}, against {duration(then)}: {then / now:.2f} times as fast"
    return f"{name}, checked by {each} trials", figure


def against_release() -> Iterator[Row]:
    with _commands() as (folder, commands), contextlib.ExitStack() as stack:
        servers = [
            stack.enter_context(
                Server(folder / str(k), command=command, cache_dir=folder / "cache")
            )
            for k, command in enumerate(commands)
        ]
        for server in servers:
            server.run(HEART_FAILURE)
        for name, kind, inputs, must, repeats in _DESIGNS:
            yield Row(*_compared(servers, name, kind, inputs, repeats), must, "–")


def first_start() -> Iterator[Row]:
    """From the command to a healthy server, with no kernel compiled yet."""
    times: list[list[float]] = [[], []]
    with _commands() as (folder, commands):
        for repeat in range(3):
            for k, command in enumerate(commands):
                own, started = folder / f"{repeat}-{k}", time.perf_counter()
                with Server(own, command=command, cache_dir=own / "cache"):
                    times[k].append(time.perf_counter() - started)
    then, now = map(statistics.median, times)
    figure = f"{duration(now)}, against {duration(then)}: {now / then:.2f} times as long"
    yield Row("The first start", figure, "1.5 times", "–")
