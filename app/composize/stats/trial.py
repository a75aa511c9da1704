"""Patients' histories, simulated or real, in flat arrays."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from composize.stats.arrays import Flags, Floats, Ints


class Cohort(NamedTuple):
    """Patient i's recurrences are `times[first[i]:first[i + 1]]`, ascending and ≤ `end[i]`."""

    end: Floats
    died: Flags
    capped: Flags  # no longer at risk of recurrence after the last one
    first: Ints
    times: Floats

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


def single_event_cohort(end: Floats, died: Flags, event_time: Floats) -> Cohort:
    """Patients with at most one non-fatal event, which is seen only if it comes by `end`."""
    seen = event_time <= end
    return Cohort(end, died, np.zeros(len(end), np.bool_), offsets(seen), event_time[seen])  # type: ignore[arg-type]
