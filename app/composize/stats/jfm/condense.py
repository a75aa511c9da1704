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
from composize.kernels.jit import inline, kernel, routine
from composize.kernels.vector_math import log
from composize.stats.trial import Cohort, Trial, Weights

WEIGHT, TREATED, COUNT, DIED, LOG_END = range(5)
_BANDS, _COUNTS = 24, 24  # patients beyond these stand for themselves


class Condensed(NamedTuple):
    """Times are in the trial's unit."""

    patients: Floats  # [(WEIGHT, TREATED, COUNT, DIED, LOG_END), patient], and spare columns
    first: Ints  # where each one's `log_spans` begin
    log_spans: Floats  # times at risk of a recurrence, each from the start of a clock
    totals: Floats  # [(recurrences, deaths), (among the treated, all, their log times, exposure)]


class _Arm(NamedTuple):
    cohort: Cohort
    log_ends: Floats
    weight: float
    treated: int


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


@routine
def _logs(times: Floats, unit: float) -> Floats:
    result = np.empty(len(times))
    for i in range(len(times)):
        result[i] = _log(times[i], unit)
    return result


@inline
def _add_totals(few: Condensed, arm: _Arm, log_times: Floats, unit: float) -> None:
    cohort, deaths, of_deaths, of_events, exposure = arm.cohort, 0.0, 0.0, 0.0, 0.0
    for i in range(len(cohort.end)):
        deaths, of_deaths = deaths + cohort.died[i], of_deaths + cohort.died[i] * arm.log_ends[i]
        exposure += cohort.end[i]
    for log_time in log_times:
        of_events += log_time
    for process in range(2):
        count, logs = (deaths, of_deaths) if process else (1.0 * len(log_times), of_events)
        for column, total in enumerate((arm.treated * count, count, logs, exposure / unit)):
            few.totals[process, column] += arm.weight * total


@routine
def _add_arm(few: Condensed, row: int, arm: _Arm, gap_time: bool, unit: float, width: float) -> int:
    """From `row` on. Returns the next."""
    cohort, latest, most = arm.cohort, -np.inf, 0
    for i in range(len(cohort.end)):
        latest = arm.log_ends[i] if arm.log_ends[i] > latest else latest
        most = max(most, cohort.first[i + 1] - cohort.first[i])
    counts = 1 if gap_time else min(most + 1, _COUNTS)
    sums = np.zeros((2 * counts * _BANDS, 4))  # for each count, fate and band: powers of the depth
    for i in range(len(cohort.end)):
        events, depth = cohort.first[i + 1] - cohort.first[i], (latest - arm.log_ends[i]) / width
        if (depth < _BANDS) & (events < counts) & (not cohort.capped[i]):
            group, power = np.uint64((2 * events + cohort.died[i]) * _BANDS + int(depth)), 1.0
            for column in range(4):
                sums[group, column], power = (
                    sums[group, column] + power,
                    power * (depth - int(depth)),
                )
        else:
            _add(few, row, arm.weight, arm.treated, events, int(cohort.died[i]), arm.log_ends[i])
            _add_whole(few, row, cohort, i, gap_time, unit)
            row += 1
    for g in range(len(sums)):
        if sums[g, 0] > 0:
            one, other, share = _gauss_rule(sums[g, 0], sums[g, 1], sums[g, 2], sums[g, 3])
            for point in range(1 + (share < 1)):
                weight = arm.weight * sums[g, 0] * (1 - share if point else share)
                log_end = latest - width * (g % _BANDS + (other if point else one))
                _add(few, row, weight, arm.treated, g // (2 * _BANDS), g // _BANDS % 2, log_end)
                _add_span(few, row, log_end)
                row += 1
    return row


@kernel
def condense(
    trial: Trial, weights: Weights, gap_time: bool, unit: float, width: float
) -> tuple[Floats, Ints, Floats, Floats]:
    """The fields of a Condensed. `width` is that of a band; at 0, all stand for themselves."""
    size = len(trial.treated.end) + len(trial.control.end)
    spans = np.empty(size + gap_time * (len(trial.treated.times) + len(trial.control.times)))
    few = Condensed(np.empty((5, size)), np.zeros(size + 1, np.int64), spans, np.zeros((2, 4)))
    rows = 0
    for k in range(2):
        arm = _Arm(trial[k], _logs(trial[k].end, unit), weights[k], 1 - k)
        _add_totals(few, arm, _logs(trial[k].times, unit), unit)
        rows = _add_arm(few, rows, arm, gap_time, unit, width)
    return few.patients, few.first[: rows + 1], spans[: few.first[rows]], few.totals
