"""Simulated patients with their dates of entry, as an analyst would see them on any date."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Flags, Floats
from composize.stats.simulate import Simulator
from composize.stats.trial import Arms, Trial, offsets, run_sizes


class Staggered(NamedTuple):
    trial: Trial
    entries: Sequence[Floats]  # for each arm

    def on(self, date: float) -> Trial:
        """Without those who have not yet entered."""
        return Trial(*(arm.cut(date - entry) for arm, entry in zip(*self, strict=True)))


class Analysed(NamedTuple):
    """One analysis of one simulated trial."""

    evidence: float
    patients: int
    date: float
    reached: bool = True  # any count of events that it waited for


class TwinsSeen(NamedTuple):
    entered: Flags  # of all the twins
    twins: Trial


def twins_on(
    dates: Sequence[float], simulator: Simulator, size: int, stream: int
) -> Iterator[TwinsSeen | None]:
    """None on a date when there is nothing to compare."""
    entry = simulator.twin_entries(size, stream)
    whole = Staggered(simulator.twins(size, stream), [entry, entry])
    for date in dates:
        seen = whole.on(date)
        has_events = any(len(arm.times) or arm.died.any() for arm in seen)
        yield TwinsSeen(entry < date, seen) if has_events and seen.control.size > 1 else None


def trials_on(
    dates: Sequence[float], simulator: Simulator, arms: Arms, stream: int, count: int
) -> Iterator[tuple[Trial, ...]]:
    """Each trial on every date. Many are simulated and cut in one call."""
    for enlarged, numbers, trials in run_sizes(arms, stream, count):
        whole = Staggered(simulator.trial(enlarged, numbers), simulator.entries(enlarged, numbers))
        yield from zip(*(_apart(whole, date, trials) for date in dates), strict=True)


def _apart(whole: Staggered, date: float, trials: int) -> Iterator[Trial]:
    entered = (np.reshape(entry < date, (trials, -1)).sum(axis=1) for entry in whole.entries)
    arms = list(zip(whole.on(date), (offsets(each).tolist() for each in entered), strict=True))
    for k in range(trials):
        yield Trial(*(arm.part(first[k], first[k + 1]) for arm, first in arms))
