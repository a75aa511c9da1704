"""Patients' histories, simulated or real, in flat arrays."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from composize.kernels.arrays import Flags, Floats, Ints
from composize.kernels.streams import stream_for

_PATIENTS_AT_ONCE = 16_384
Weights = tuple[float, float]  # what a treated and a control patient each count for


class Cohort(NamedTuple):
    """Patient i's recurrences are `times[first[i]:first[i + 1]]`, ascending and ≤ `end[i]`."""

    end: Floats
    died: Flags
    capped: Flags  # no longer at risk of recurrence after the last one
    first: Ints
    times: Floats

    @classmethod
    def among(cls, arrays: Mapping[str, NDArray[Any]], prefix: str = "") -> "Cohort":
        """From arrays that are named for its fields, after any prefix."""
        return cls(*(arrays[prefix + name] for name in cls._fields))

    @property
    def size(self) -> int:
        return len(self.end)

    @property
    def counts(self) -> Ints:
        return self.first[1:] - self.first[:-1]

    def first_event(self) -> tuple[Floats, Flags]:
        """The time of the first recurrence or death, else of censoring, and whether it happened."""
        recurred = self.counts > 0
        time = self.end.copy()
        time[recurred] = self.times[self.first[:-1][recurred]]
        return time, recurred | self.died

    def first_events(self) -> "Cohort":
        """Each patient up to their first recurrence or death, which then counts as a death."""
        time, happened = self.first_event()
        return self._replace(end=time, died=happened).deaths_only()

    def deaths_only(self) -> "Cohort":
        return single_event_cohort(self.end, self.died, np.full(self.size, np.inf))

    def cut(self, horizon: Floats) -> "Cohort":
        """As seen with each patient censored at their horizon. Those with none are left out."""
        seen = self.times <= np.repeat(horizon, self.counts)
        first, entered = offsets(seen)[self.first], horizon > 0  # type: ignore[arg-type]
        capped = self.capped & (np.diff(first) == self.counts)
        died = self.died & (self.end <= horizon)
        cohort = Cohort(np.minimum(self.end, horizon), died, capped, first, self.times[seen])
        return cohort if entered.all() else cohort.select(np.flatnonzero(entered))

    def part(self, start: int, stop: int) -> "Cohort":
        first = self.first[start : stop + 1]
        patients = (self.end[start:stop], self.died[start:stop], self.capped[start:stop])
        return Cohort(*patients, first - first[0], self.times[first[0] : first[-1]])

    def select(self, patients: Ints) -> "Cohort":
        counts = self.first[patients + 1] - self.first[patients]
        first = offsets(counts)
        events = np.repeat(self.first[patients] - first[:-1], counts) + np.arange(first[-1])
        return Cohort(
            self.end[patients],
            self.died[patients],
            self.capped[patients],
            first,
            self.times[events],
        )


class Trial(NamedTuple):
    treated: Cohort
    control: Cohort

    def with_caps_hidden(self) -> "Trial":
        """As an analyst sees it: a patient at their cap looks like one still at risk."""
        return Trial(*(arm._replace(capped=np.zeros_like(arm.capped)) for arm in self))


class Arms(NamedTuple):
    """The number of patients in each arm."""

    treated: int
    control: int

    @property
    def total(self) -> int:
        return self.treated + self.control


class TrialModel(Protocol):
    """Anything that can simulate a trial."""

    def trial(self, arms: Arms, stream: int) -> Trial: ...


class TrialRun(NamedTuple):
    """Equal trials, laid end to end in each arm, which spreads the cost of a call over them."""

    whole: Trial
    trials: int

    def each(self) -> Iterator[Trial]:
        sizes = [(arm, arm.size // self.trials) for arm in self.whole]
        for k in range(self.trials):
            yield Trial(*(arm.part(k * size, (k + 1) * size) for arm, size in sizes))


def run_sizes(arms: Arms, stream: int, count: int) -> Iterator[tuple[Arms, int, int]]:
    """For each run of trials: its patients, its stream, and how many trials it holds."""
    together = max(_PATIENTS_AT_ONCE // arms.total, 1)
    for start in range(0, count, together):
        trials = min(together, count - start)
        yield Arms(trials * arms.treated, trials * arms.control), stream_for(stream, start), trials


def trial_runs(model: TrialModel, arms: Arms, stream: int, count: int) -> Iterator[TrialRun]:
    for enlarged, numbers, trials in run_sizes(arms, stream, count):
        yield TrialRun(model.trial(enlarged, numbers), trials)


def offsets(counts: Ints) -> Ints:
    """Where each patient's events start in a flat array, with the total at the end."""
    first = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=first[1:])
    return first


def pooled(cohorts: Sequence[Cohort]) -> Cohort:
    return Cohort(
        np.concatenate([cohort.end for cohort in cohorts]),
        np.concatenate([cohort.died for cohort in cohorts]),
        np.concatenate([cohort.capped for cohort in cohorts]),
        offsets(np.concatenate([cohort.counts for cohort in cohorts])),
        np.concatenate([cohort.times for cohort in cohorts]),
    )


def cohort_from_events(end: Floats, owners: Ints, times: Floats) -> Cohort:
    """Patients who neither die nor reach a cap, from their events in any order."""
    nobody, first = np.zeros(len(end), np.bool_), offsets(np.bincount(owners, minlength=len(end)))
    return Cohort(end, nobody, nobody, first, times[np.lexsort((times, owners))])


def single_event_cohort(end: Floats, died: Flags, event_time: Floats) -> Cohort:
    """Patients with at most one non-fatal event, which is seen only if it comes by `end`."""
    seen = event_time <= end
    return Cohort(end, died, np.zeros(len(end), np.bool_), offsets(seen), event_time[seen])  # type: ignore[arg-type]
