"""Timing, and the shape of a benchmark's result."""

import statistics
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    figure: str
    target: str = ""
    memory: str = ""  # blank: this process's own peak


def medians(works: Sequence[Callable[[int], object]], repeats: int) -> list[float]:
    """Each work's median seconds. They take turns, so that noise on the machine hits all alike."""
    times: list[list[float]] = [[] for _ in works]
    for repeat in range(repeats):
        for work, taken in zip(works, times, strict=True):
            started = time.perf_counter()
            work(repeat)
            taken.append(time.perf_counter() - started)
    return [statistics.median(taken) for taken in times]


def median(work: Callable[[int], object], repeats: int) -> float:
    return medians([work], repeats)[0]


def duration(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
