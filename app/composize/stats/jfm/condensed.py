"""Fit a large trial through a few weighted patients who have the same likelihood.

With Weibull baselines and no covariate but treatment, events enter the likelihood only through
the sum of their log times. The rest of a patient's term depends on their arm, their count, whether
they died and the log of their exit time, and is smooth in the last. So those who are alike in the
first three, and leave within one band of log time, are replaced by the two points of their own
Gauss rule. That keeps their first three moments, and errs by the fourth power of the band's width
times the Weibull shape.
"""

import contextlib
import math
from functools import partial

import numpy as np

from composize.kernels.arrays import Flags, Floats, Ints
from composize.kernels.jit import inline, kernel
from composize.kernels.vector_math import exp, log
from composize.stats.jfm.fit import Fit, FitFailed, fit, weibull_processes
from composize.stats.jfm.likelihood import JointModel
from composize.stats.trial import Cohort, Trial, Weights

_WIDTH = 0.5  # of a band, times the shape that it suits
_LEEWAY, _STEEPEST = 1.6, 8.0  # how far a fitted shape may exceed that, and the most that is tried
_BANDS, _COUNTS = 24, 24  # patients beyond these stand for themselves
_PATIENTS, _MOMENTS, _EVENT_TIMES = 0, 1, 4  # a group's sums
_FEWEST_PATIENTS = 500  # below this, little would be merged


@inline
def _gauss_rule(sums: Floats) -> tuple[float, float, float]:
    """Two points, and the first one's share of the weight."""
    size = sums[_PATIENTS]
    mean, square, cube = sums[_MOMENTS] / size, sums[_MOMENTS + 1] / size, sums[_MOMENTS + 2] / size
    variance = square - mean * mean
    if variance < 1e-9:
        return mean, mean, 1.0
    shift = (cube - 3 * mean * variance - mean * mean * mean) / (2 * variance)
    half = math.sqrt(shift * shift + variance)
    return mean + shift - half, mean + shift + half, (half + shift) / (2 * half)


@kernel
def _condense(
    cohort: Cohort, gap_time: bool, width: float
) -> tuple[Floats, Floats, Flags, Flags, Ints, Floats]:
    """Weights, and then the fields of a Cohort."""
    size, events, latest = len(cohort.end), len(cohort.times), 1e-300
    for i in range(size):
        latest = cohort.end[i] if cohort.end[i] > latest else latest
    # Times become how many bands they lie before the latest. Events' are summed as they go.
    depth, event_depths = np.empty(size), np.empty(events + 1)
    for i in range(size):
        depth[i] = log(latest / max(cohort.end[i], 1e-200)) * (1 / width)
    for k in range(events):
        event_depths[k + 1] = log(latest / max(cohort.times[k], 1e-200)) * (1 / width)
    event_depths[0] = 0.0
    for k in range(events):
        event_depths[k + 1] += event_depths[k]

    groups = np.zeros((2 * _COUNTS * _BANDS, _EVENT_TIMES + 1))
    weights, end, times = np.empty(size), np.empty(size), np.empty(events)
    died, capped = np.empty(size, np.bool_), np.empty(size, np.bool_)
    first, kept = np.zeros(size + 1, np.int64), 0
    for i in range(size):
        start, stop = np.uint64(cohort.first[i]), np.uint64(cohort.first[i + 1])
        count = np.int64(stop - start)
        # A cap or a restarting clock makes the time at risk depend on the events' own times.
        if cohort.capped[i] | (count >= (1 if gap_time else _COUNTS)) | (depth[i] >= _BANDS):
            weights[kept], end[kept], first[kept + 1] = 1.0, cohort.end[i], first[kept] + count
            died[kept], capped[kept] = cohort.died[i], cohort.capped[i]
            for k in range(count):
                times[first[kept] + k] = cohort.times[cohort.first[i] + k]
            kept += 1
            continue
        band = int(depth[i])
        own, within = np.uint64((2 * count + cohort.died[i]) * _BANDS + band), depth[i] - band
        groups[own, _PATIENTS] += 1.0
        groups[own, _MOMENTS] += within
        groups[own, _MOMENTS + 1] += within * within
        groups[own, _MOMENTS + 2] += within * within * within
        groups[own, _EVENT_TIMES] += event_depths[stop] - event_depths[start] - count * depth[i]

    for group in range(len(groups)):
        if groups[group, _PATIENTS] == 0:
            continue
        each, patients = group // (2 * _BANDS), groups[group, _PATIENTS]
        earlier = min(exp(-width * groups[group, _EVENT_TIMES] / (patients * max(each, 1))), 1.0)
        one, other, share = _gauss_rule(groups[group])
        for within, weight in ((one, share), (other, 1.0 - share)):
            if weight > 0:
                weights[kept], first[kept + 1] = weight * patients, first[kept] + each
                end[kept] = latest * exp(-width * (group % _BANDS + within))
                died[kept], capped[kept] = group // _BANDS % 2, False
                for k in range(first[kept], first[kept + 1]):
                    times[k] = earlier * end[kept]
                kept += 1
    fields = end[:kept], died[:kept], capped[:kept], first[: kept + 1], times[: first[kept]]
    return (weights[:kept], *fields)


def _model(trial: Trial, gap_time: bool, weights: Weights, shape: float | None) -> JointModel:
    """Condensed to suit a Weibull shape, if one is given. All of a trial's have one unit."""
    unit, each = float(trial.control.end.mean()), [np.ones(arm.size) for arm in trial]
    if shape:
        arms = [_condense(arm, gap_time, _WIDTH / shape) for arm in trial]
        trial, each = Trial(*(Cohort(*arm[1:]) for arm in arms)), [arm[0] for arm in arms]
    weighted = np.concatenate([weights[0] * each[0], weights[1] * each[1]])
    return JointModel(*weibull_processes(trial, gap_time, unit=unit, weights=weighted))


def fit_trial(
    trial: Trial,
    gap_time: bool,
    association: float | None = None,
    weights: Weights = (1.0, 1.0),
    own_scores: bool = False,
) -> Fit:
    """With treatment on both hazards. Only `own_scores` makes the scores those of its patients.

    A fit fails only if that of the patients themselves does.
    """
    model = partial(_model, trial, gap_time, weights)
    start, suits = None, 1.0
    with contextlib.suppress(FitFailed):
        while trial.treated.size + trial.control.size >= _FEWEST_PATIENTS and suits < _STEEPEST:
            found = fit(model(suits), association, start=start)
            start, parts = found.parameters, (found.model.recurrence_part, found.model.death_part)
            shape = math.exp(max(start[part][-1] for part in parts))
            if own_scores:
                return fit(model(None), association, start=start)
            if shape <= _LEEWAY * suits:
                return found
            suits = shape
    return fit(model(None), association)
