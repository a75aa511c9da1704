"""Compare patients down a hierarchy of levels.

Margins and missing values make ties intransitive, so there is no order to sweep along, and every
pair is visited. Pairs are taken a block of treated patients at a time, which keeps memory linear,
and each level is one vectorised pass over the pairs that are still open.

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
from composize.stats.trial import Arms, Cohort
from composize.stats.winratio.inference import PairCounts, net_scores
from composize.stats.winratio.rules import events_by

_BLOCK_PAIRS = 1 << 18
# So that 0.3 − 0.1 does not exceed a margin of 0.2 by a rounding error.
_SLACK = 1e-9
_NONE, _FIRST, _LAST = range(3)
TIE_BREAKS = {"none": _NONE, "first": _FIRST, "last": _LAST}


class RangeLevel(NamedTuple):
    low: Floats
    high: Floats  # with the margin added
    first_event: tuple[Floats, Flags] | None = None  # for a time to a harmful event

    @property
    def missing(self) -> Flags:
        return np.isinf(self.low) & np.isinf(self.high)

    def select(self, patients: Ints) -> "RangeLevel":
        return RangeLevel(self.low[patients], self.high[patients])

    def compare(self, a: Ints, b: Ints) -> Ints:
        return (self.low[a] > self.high[b]).astype(np.int8) - (self.low[b] > self.high[a])


class RecurrentLevel(NamedTuple):
    """Counts within the pair's shared follow-up. A missing history has an `end` of −1."""

    cohort: Cohort
    margin: float = 0.0
    direction: int = -1  # 1 if more events are better
    tie_break: int = _NONE  # which event's time ranks equal counts

    @property
    def missing(self) -> Flags:
        return self.cohort.end < 0

    @property
    def first_event(self) -> tuple[Floats, Flags] | None:
        return self.cohort.first_event() if self.direction < 0 else None

    def select(self, patients: Ints) -> "RecurrentLevel":
        return self._replace(cohort=self.cohort.select(patients))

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
    beyond = np.nextafter(times + 2 * _SLACK * margin, np.inf)
    low, high = np.where(happened, times, beyond), np.where(happened, times, np.inf)
    first_event = (times, happened & ~np.isnan(times)) if direction > 0 else None
    return RangeLevel(*_oriented(low, high, margin, direction), first_event)


@inline
def _by_time(level: RecurrentLevel, a: int, b: int, events: int) -> int:
    """1 if a wins the tie-break of two patients with that many events each, −1 if b does, or 0.

    Where fewer events are better, so is a later one.
    """
    cohort, place = level.cohort, events - 1 if level.tie_break == _LAST else 0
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
        if level.tie_break != _NONE and ours == theirs > 0:
            result[k] = _by_time(level, a[k], b[k], ours)
    return result


@inline
def _settle_row(wins: Ints, losses: Ints, still_open: Ints, theirs: Ints) -> tuple[int, int]:
    """Book one treated patient's 0/1 outcomes on the open pairs, and close those."""
    won = lost = np.int32(0)
    for j in range(len(still_open)):
        win, loss = np.int32(wins[j] & still_open[j]), np.int32(losses[j] & still_open[j])
        still_open[j] ^= win | loss
        theirs[0, j] += loss
        theirs[1, j] += win
        won, lost = np.int32(won + win), np.int32(lost + loss)
    return won, lost  # type: ignore[return-value]


@kernel
def _settle_range(
    low: Floats, high: Floats, start: int, still_open: Ints, ours: Ints, theirs: Ints
) -> None:
    rows, controls = still_open.shape
    their_low, their_high = low[len(ours) :], high[len(ours) :]
    wins, losses = np.empty(controls, np.int32), np.empty(controls, np.int32)
    for row in range(rows):
        our_low, our_high = low[start + row], high[start + row]
        for j in range(controls):
            wins[j], losses[j] = our_low > their_high[j], their_low[j] > our_high
        won, lost = _settle_row(wins, losses, still_open[row], theirs)
        ours[start + row, 0] += won
        ours[start + row, 1] += lost


@kernel
def _settle_recurrent(
    level: RecurrentLevel, start: int, still_open: Ints, ours: Ints, theirs: Ints
) -> None:
    cohort, (rows, controls) = level.cohort, still_open.shape
    their_end, their_first = cohort.end[len(ours) :], cohort.first[len(ours) :]
    wins, losses = np.empty(controls, np.int32), np.empty(controls, np.int32)
    lead, running = np.empty(controls, np.int32), np.zeros(len(cohort.times) + 1, np.int32)
    for row in range(rows):
        i, seen = start + row, 0
        for event in range(their_first[0], len(cohort.times)):
            seen += cohort.times[np.uint64(event)] <= cohort.end[i]
            running[np.uint64(event + 1)] = seen
        for j in range(controls):
            lead[j] = running[np.uint64(their_first[j])] - running[np.uint64(their_first[j + 1])]
        for time in cohort.times[cohort.first[i] : cohort.first[i + 1]]:
            for j in range(controls):
                lead[j] += time <= their_end[j]
        for j in range(controls):
            advantage = np.int32(level.direction * lead[j])
            wins[j], losses[j] = advantage > level.margin, advantage < -level.margin
        if level.tie_break != _NONE and cohort.first[i + 1] > cohort.first[i]:
            for j in range(controls):
                events = running[their_first[j + 1]] - running[their_first[j]]
                if (lead[j] == 0) & (events > 0):
                    outcome = _by_time(level, i, len(ours) + j, events)
                    wins[j], losses[j] = outcome > 0, outcome < 0
        won, lost = _settle_row(wins, losses, still_open[row], theirs)
        ours[i, 0] += won
        ours[i, 1] += lost


def count_hierarchy(trial: HierarchyTrial) -> PairCounts:
    treated, control = trial.arms
    ours, theirs = np.zeros((treated, 2), np.int32), np.zeros((2, control), np.int32)
    so_far = np.zeros((len(trial.levels), 2), np.int64)
    rows = max(_BLOCK_PAIRS // control, 1)
    for start in range(0, treated, rows):
        still_open = np.ones((min(rows, treated - start), control), np.int32)
        for k, level in enumerate(trial.levels):
            if isinstance(level, RangeLevel):
                _settle_range(level.low, level.high, start, still_open, ours, theirs)
            else:
                _settle_recurrent(level, start, still_open, ours, theirs)
            so_far[k] += ours[start : start + rows].sum(axis=0)
    upper = np.diff(so_far, axis=0, prepend=0)[:-1].tolist()
    return PairCounts(ours, np.ascontiguousarray(theirs.T), tuple(map(tuple, upper)))


def net_within(trial: HierarchyTrial, patients: Ints) -> Ints:
    """Each one's wins less losses against the others. Halving visits most pairs only once."""
    if len(patients) ** 2 <= _BLOCK_PAIRS:
        return net_scores(count_hierarchy(trial.against(patients, patients)).treated)
    halves = np.array_split(patients, 2)
    across = count_hierarchy(trial.against(*halves))
    within = np.concatenate([net_within(trial, half) for half in halves])
    return within + np.r_[net_scores(across.treated), net_scores(across.control)]
