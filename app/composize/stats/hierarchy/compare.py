"""How two patients compare down a hierarchy of levels.

Every level but a recurrent one reduces to a range of possible values, oriented so that higher is
better. A patient wins if their lowest possible value exceeds the other's highest by more than the
margin. A measurement is a single point, a censored time is open above, and a missing value is
open both ways.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Flags, Floats, Ints
from composize.kernels.jit import inline, kernel
from composize.stats.hierarchy.histories import FIRST, LAST, NONE
from composize.stats.trial import Arms, Cohort
from composize.stats.winratio.rules import events_by

# So that 0.3 − 0.1 does not exceed a margin of 0.2 by a rounding error.
_SLACK = 1e-9
TIE_BREAKS = {"none": NONE, "first": FIRST, "last": LAST}


class RangeLevel(NamedTuple):
    low: Floats
    high: Floats  # with the margin added
    first_event: tuple[Floats, Flags] | None = None  # for a time to a harmful event

    @property
    def missing(self) -> Flags:
        return np.isinf(self.low) & np.isinf(self.high)

    def select(self, patients: Ints) -> "RangeLevel":
        return RangeLevel(self.low[patients], self.high[patients])

    def part(self, start: int, stop: int) -> "RangeLevel":
        return RangeLevel(self.low[start:stop], self.high[start:stop])

    def compare(self, a: Ints, b: Ints) -> Ints:
        return (self.low[a] > self.high[b]).astype(np.int8) - (self.low[b] > self.high[a])


class RecurrentLevel(NamedTuple):
    """Counts within the pair's shared follow-up. A missing history has an `end` of −1."""

    cohort: Cohort
    margin: float = 0.0
    direction: int = -1  # 1 if more events are better
    tie_break: int = NONE  # which event's time ranks equal counts

    @property
    def missing(self) -> Flags:
        return self.cohort.end < 0

    @property
    def first_event(self) -> tuple[Floats, Flags] | None:
        return self.cohort.first_event() if self.direction < 0 else None

    def select(self, patients: Ints) -> "RecurrentLevel":
        return self._replace(cohort=self.cohort.select(patients))

    def part(self, start: int, stop: int) -> "RecurrentLevel":
        return self._replace(cohort=self.cohort.part(start, stop))

    def compare(self, a: Ints, b: Ints) -> Ints:
        return _compare_counts(self, a, b)


Level = RangeLevel | RecurrentLevel


class HierarchyTrial(NamedTuple):
    """Each level covers all patients, the treated first."""

    levels: Sequence[Level]
    arms: Arms

    def against(self, ours: Ints, theirs: Ints) -> "HierarchyTrial":
        """Any two groups of these patients, as the arms of a trial."""
        patients = np.r_[ours, theirs]
        levels = [level.select(patients) for level in self.levels]
        return HierarchyTrial(levels, Arms(len(ours), len(theirs)))

    def compare_by_level(self, a: Ints, b: Ints) -> Ints:
        """[level, pair]: 1 or −1 at the level where a wins or loses, and 0 elsewhere."""
        outcomes = np.stack([level.compare(a, b) for level in self.levels])
        return outcomes * (np.cumsum(outcomes != 0, axis=0, dtype=np.int8) == 1)

    def compare(self, a: Ints, b: Ints) -> Ints:
        return self.compare_by_level(a, b).sum(axis=0, dtype=np.int8)

    def first_event_level(self) -> RangeLevel | None:
        """The conventional composite of every timed, harmful event; None without any."""
        parts = [part for level in self.levels if (part := level.first_event) is not None]
        if not parts:
            return None
        times, happened = np.array([p[0] for p in parts]), np.array([p[1] for p in parts])
        first = np.where(happened, times, np.inf).min(axis=0)
        followed = np.where(times >= 0, times, np.inf).min(axis=0)
        time = np.where(first < np.inf, first, np.where(followed < np.inf, followed, np.nan))
        return event_times(time, first < np.inf)


def _oriented(low: Floats, high: Floats, margin: float, direction: int) -> tuple[Floats, Floats]:
    absent = np.isnan(low)
    low, high = (low, high) if direction > 0 else (-high, -low)
    return np.where(absent, -np.inf, low), np.where(absent, np.inf, high + margin * (1 + _SLACK))


def measure(values: Floats, margin: float = 0.0, direction: int = 1) -> RangeLevel:
    """NaN is missing. `direction` is 1 if higher is better, else −1."""
    return RangeLevel(*_oriented(values, values, margin, direction))


def event_times(
    times: Floats, happened: Flags, margin: float = 0.0, direction: int = 1
) -> RangeLevel:
    """Someone censored at t lasted beyond t. `direction` is 1 if later is better."""
    beyond = (times + 2 * _SLACK * margin) * (1 + 2.0**-52) + 1e-300  # np.nextafter is slow
    low, high = np.where(happened, times, beyond), np.where(happened, times, np.inf)
    first_event = (times, happened & ~np.isnan(times)) if direction > 0 else None
    return RangeLevel(*_oriented(low, high, margin, direction), first_event)


@inline
def _by_time(level: RecurrentLevel, a: int, b: int, events: int) -> int:
    """1 if a wins the tie-break of two patients with that many events each, −1 if b does, or 0.

    Where fewer events are better, so is a later one.
    """
    cohort, place = level.cohort, events - 1 if level.tie_break == LAST else 0
    ours, theirs = cohort.times[cohort.first[a] + place], cohort.times[cohort.first[b] + place]
    return level.direction * (int(ours < theirs) - int(ours > theirs))


@kernel
def _compare_counts(level: RecurrentLevel, a: Ints, b: Ints) -> Ints:
    cohort, result = level.cohort, np.empty(len(a), np.int8)
    for k in range(len(a)):
        shared = min(cohort.end[a[k]], cohort.end[b[k]])
        ours, theirs = events_by(cohort, a[k], shared), events_by(cohort, b[k], shared)
        lead = level.direction * (ours - theirs)
        result[k] = int(lead > level.margin) - int(lead < -level.margin)
        if level.tie_break != NONE and ours == theirs > 0:
            result[k] = _by_time(level, a[k], b[k], ours)
    return result
