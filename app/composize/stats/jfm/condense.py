"""Replace a trial's patients by a few weighted ones who have the same likelihood.

With Weibull baselines and no covariate but treatment, events enter the likelihood only through
their number and the sum of their log times. The rest of a patient's term depends on their arm,
their count, whether they died and the log of their exit time, and is smooth in the last. So those
who are alike in the first three, and leave within one band of log time, are replaced by the two
points of their own Gauss rule. That keeps three moments, and errs by the fourth power of the
band's width times the Weibull shape.
"""

import math
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats, Ints
from composize.kernels.jit import inline, kernel
from composize.kernels.vector_math import log
from composize.stats.trial import Cohort

WEIGHT, TREATED, COUNT, DIED, LOG_END = range(5)
_BANDS, _COUNTS = 24, 24  # patients beyond these stand for themselves


class Condensed(NamedTuple):
    """Times are in the trial's unit."""

    patients: Floats  # [(WEIGHT, TREATED, COUNT, DIED, LOG_END), patient]
    first: Ints  # where each one's `log_spans` begin
    log_spans: Floats  # times at risk of a recurrence, each from the start of a clock
    totals: Floats  # [(recurrences, deaths), (among the treated, all, their log times, exposure)]


@inline
def _gauss_rule(
    size: float, total: float, squares: float, cubes: float
) -> tuple[float, float, float]:
    """From sums of powers: two points, and the first one's share of the weight."""
    mean = total / size
    variance = squares / size - mean * mean
    if variance < 1e-9:
        return mean, mean, 1.0
    shift = (cubes / size - 3 * mean * variance - mean * mean * mean) / (2 * variance)
    half = math.sqrt(shift * shift + variance)
    return mean + shift - half, mean + shift + half, (half + shift) / (2 * half)


@inline
def _log(time: float, unit: float) -> float:
    return log(time / unit if time > 1e-200 * unit else 1e-200)


@inline
def _add(
    few: Condensed, row: int, weight: float, treated: int, count: int, died: int, log_end: float
) -> None:
    """With no time at risk of a recurrence as yet."""
    patients = few.patients
    patients[WEIGHT, row], patients[TREATED, row], patients[COUNT, row] = weight, treated, count
    patients[DIED, row], patients[LOG_END, row], few.first[row + 1] = died, log_end, few.first[row]


@inline
def _add_span(few: Condensed, row: int, log_span: float) -> None:
    few.log_spans[few.first[row + 1]] = log_span
    few.first[row + 1] += 1


@inline
def _add_whole(few: Condensed, row: int, arm: Cohort, i: int, gap_time: bool, unit: float) -> None:
    """The spans of a patient whose time at risk ends at a cap, or whose clock restarts.

    Their events were added up as if it did neither.
    """
    origin, latest, weight = 0.0, 0.0, few.patients[WEIGHT, row]
    for time in arm.times[arm.first[i] : arm.first[i + 1]]:
        if gap_time:
            log_gap = _log(time - origin if time > origin else 1e-16 * time, unit)
            _add_span(few, row, log_gap)
            few.totals[0, 2] += weight * (log_gap - _log(time, unit))
            origin = time
        latest = time
    until = latest if arm.capped[i] else arm.end[i]
    few.totals[0, 3] -= weight * (arm.end[i] - until) / unit
    if until > origin:
        _add_span(few, row, _log(until - origin, unit))


@kernel
def condense(
    arms: tuple[Cohort, Cohort],
    weights: tuple[float, float],
    gap_time: bool,
    unit: float,
    width: float,
) -> tuple[Floats, Ints, Floats, Floats]:
    """The fields of a Condensed. `width` is that of a band; at 0, all stand for themselves."""
    size, events = len(arms[0].end) + len(arms[1].end), len(arms[0].times) + len(arms[1].times)
    spans = np.empty(size + events * gap_time)
    few, rows = (
        Condensed(np.empty((5, size)), np.zeros(size + 1, np.int64), spans, np.zeros((2, 4))),
        0,
    )
    for k in range(2):
        arm, weight, treated = arms[k], weights[k], 1 - k
        log_ends, log_times = np.empty(len(arm.end)), np.empty(len(arm.times))
        for i in range(len(log_ends)):
            log_ends[i] = _log(arm.end[i], unit)
        for i in range(len(log_times)):
            log_times[i] = _log(arm.times[i], unit)
        latest, deaths, of_deaths, of_events, exposure, most = -np.inf, 0.0, 0.0, 0.0, 0.0, 0
        for i in range(len(log_ends)):
            latest, exposure = (
                log_ends[i] if log_ends[i] > latest else latest,
                exposure + arm.end[i],
            )
            deaths, of_deaths = deaths + arm.died[i], of_deaths + arm.died[i] * log_ends[i]
            most = max(most, arm.first[i + 1] - arm.first[i])
        for log_time in log_times:
            of_events += log_time
        for process, (count, logs) in enumerate(
            ((1.0 * len(log_times), of_events), (deaths, of_deaths))
        ):
            for column, total in enumerate((treated * count, count, logs, exposure / unit)):
                few.totals[process, column] += weight * total

        counts = 1 if gap_time else min(most + 1, _COUNTS)
        sums = np.zeros((2 * counts * _BANDS, 4))
        for i in range(len(log_ends)):
            events, depth = arm.first[i + 1] - arm.first[i], (latest - log_ends[i]) / width
            if (depth < _BANDS) & (events < counts) & (not arm.capped[i]):
                group = np.uint64((2 * events + arm.died[i]) * _BANDS + int(depth))
                within, power = depth - int(depth), 1.0
                for column in range(4):
                    sums[group, column], power = sums[group, column] + power, power * within
            else:
                _add(few, rows, weight, treated, events, int(arm.died[i]), log_ends[i])
                _add_whole(few, rows, arm, i, gap_time, unit)
                rows += 1
        for g in range(len(sums)):
            if sums[g, 0] > 0:
                one, other, share = _gauss_rule(sums[g, 0], sums[g, 1], sums[g, 2], sums[g, 3])
                for point in range(1 + (share < 1)):
                    own = weight * sums[g, 0] * (1 - share if point else share)
                    log_end = latest - width * (g % _BANDS + (other if point else one))
                    _add(few, rows, own, treated, g // (2 * _BANDS), g // _BANDS % 2, log_end)
                    _add_span(few, rows, log_end)
                    rows += 1
    return few.patients, few.first[: rows + 1], spans[: few.first[rows]], few.totals
