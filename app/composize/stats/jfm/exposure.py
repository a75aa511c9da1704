"""Lay patients' histories out as the terms of a likelihood.

A patient's cumulative hazard is a signed sum over rows: +H(t) where a spell at risk ends, and
−H(t) where one starts later than its clock, as it does when a covariate changes or a pause
ends. On gap time, the clock restarts when the pause after a recurrence ends.
"""

from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats, Ints
from composize.kernels.jit import inline, kernel
from composize.stats.spells import Covariates
from composize.stats.trial import Cohort


class Rows(NamedTuple):
    patient: Ints
    time: Floats
    sign: Floats
    x: Floats  # [covariate, row]


class Exposure(NamedTuple):
    """One process, recurrence or death. Rows are in order of patient."""

    patients: int
    at_risk: Rows
    events: Rows


@inline
def _append(rows: Floats, used: int, patient: int, spell: int, time: float, sign: float) -> int:
    """Keep the row if its time is positive."""
    rows[0, used], rows[1, used], rows[2, used], rows[3, used] = patient, spell, time, sign
    return used + (time > 0)


@kernel
def _walk(
    cohort: Cohort, spells: Covariates, recurrent: bool, gap_time: bool, shortest: float
) -> tuple[Floats, Floats]:
    """Rows at risk and rows of events, each as [(patient, spell, time, sign), row]."""
    most_events = len(cohort.times) if recurrent else len(cohort.end)
    at_risk = np.empty((4, 2 * len(spells.stop) + most_events * gap_time + 1))
    events = np.empty((4, most_events + 1))
    risk_rows = event_rows = 0
    for i in range(len(cohort.end)):
        event, last_event = cohort.first[i], cohort.first[i + 1]
        until, origin, start = cohort.end[i], 0.0, 0.0
        if not recurrent:
            event = last_event
        elif cohort.capped[i]:
            until = cohort.times[last_event - 1] if last_event > event else 0.0
        for spell in range(spells.first[i], spells.first[i + 1]):
            if recurrent and spells.paused[spell]:
                origin = spells.stop[spell] if gap_time and origin == start else origin
                start = spells.stop[spell]
                continue
            final = spell + 1 == spells.first[i + 1] or spells.stop[spell] >= until
            stop = until if final else spells.stop[spell]
            risk_rows = _append(at_risk, risk_rows, i, spell, start - origin, -1.0)
            while event < last_event and cohort.times[event] <= stop:
                time = cohort.times[event]
                clock = time - origin if time > origin else max(shortest, 1e-16 * time)
                event_rows = _append(events, event_rows, i, spell, clock, 1.0)
                if gap_time:
                    risk_rows, origin = _append(at_risk, risk_rows, i, spell, clock, 1.0), time
                event += 1
            risk_rows, start = _append(at_risk, risk_rows, i, spell, stop - origin, 1.0), stop
            if final:
                if cohort.died[i] and not recurrent:
                    event_rows = _append(events, event_rows, i, spell, stop, 1.0)
                break
    return at_risk[:, :risk_rows], events[:, :event_rows]


def _exposure(cohort: Cohort, covariates: Covariates, tables: tuple[Floats, Floats]) -> Exposure:
    def rows(table: Floats) -> Rows:
        x = covariates.values.take(table[1].astype(np.intp), axis=1)
        return Rows(table[0].astype(np.uint32), table[2], table[3], x)

    return Exposure(cohort.size, rows(tables[0]), rows(tables[1]))


def recurrence_exposure(
    cohort: Cohort, covariates: Covariates, gap_time: bool, shortest: float = 1e-300
) -> Exposure:
    """`shortest` stands in for a gap of zero between two recurrences."""
    return _exposure(cohort, covariates, _walk(cohort, covariates, True, gap_time, shortest))


def death_exposure(cohort: Cohort, covariates: Covariates) -> Exposure:
    return _exposure(cohort, covariates, _walk(cohort, covariates, False, False, 0.0))
