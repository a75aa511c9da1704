"""The Andersen–Gill fit of one treatment, with the sandwich variance of Lin, Wei, Yang and Ying.

Ties are Breslow's. A patient is at risk from 0 to their end, both included. The risk set changes
only at exits, so exits are sorted and each event is looked up among them. With deaths as the only
events this is Cox's model.
"""

import math
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats, Ints
from composize.kernels.jit import kernel, routine
from composize.kernels.sorting import index_range, locate, sort_together
from composize.stats.trial import Cohort, Trial, Weights

_MOST_STEPS, _TOLERANCE = 60, 1e-10


class LwyyFit(NamedTuple):
    """All are NaN if the ratio has no finite estimate."""

    log_ratio: float
    se: float  # the sandwich, over patients
    model_se: float
    influence: Floats  # of each patient, the treated first, times the root of their weight


@routine
def _places(cohort: Cohort, exits: Floats, guide: Ints, density: float, deaths: bool) -> Ints:
    """For each recurrence, and then each patient's death or −1: the first exit not before it."""
    events, size = len(cohort.times), len(exits)
    places = np.empty(events + len(cohort.end), np.int32)
    for k in range(events):
        places[k] = locate(exits, 0, size, guide, density, cohort.times[k])
    for i in range(len(cohort.end)):
        counted = deaths and cohort.died[i]
        places[events + i] = (
            locate(exits, 0, size, guide, density, cohort.end[i]) if counted else -1
        )
    return places


@routine
def _maximise(events: Floats, at_risk: Floats) -> tuple[float, float]:
    """The log ratio and its information. Both arrays are [(treated, control), exit]."""
    ours = theirs = 0.0
    for j in range(events.shape[1]):
        ours += events[0, j] * (at_risk[1, j] > 0)
        theirs += events[1, j] * (at_risk[0, j] > 0)
    if ours == 0 or theirs == 0:
        return math.nan, math.nan
    log_ratio, low, high = math.log(ours / theirs * at_risk[1, 0] / at_risk[0, 0]), -np.inf, np.inf
    for _ in range(_MOST_STEPS):
        ratio, score, information = math.exp(log_ratio), 0.0, 0.0
        for j in range(events.shape[1]):
            share = ratio * at_risk[0, j] / (ratio * at_risk[0, j] + at_risk[1, j])
            score += events[0, j] - (events[0, j] + events[1, j]) * share
            information += (events[0, j] + events[1, j]) * share * (1 - share)
        step = min(max(score / information, -2.0), 2.0)
        if abs(step) < _TOLERANCE:
            return log_ratio, information
        low, high = (log_ratio, high) if step > 0 else (low, log_ratio)
        log_ratio = log_ratio + step if low < log_ratio + step < high else (low + high) / 2
    return math.nan, math.nan


@routine
def _squared_residuals(
    cohort: Cohort, places: Ints, ranks: Ints, excess: Floats, expected: Floats, residuals: Floats
) -> float:
    """`excess` is what an event adds to the score, and `expected` its compensator, by exit."""
    total = 0.0
    for i in range(len(cohort.end)):
        death = places[len(cohort.times) + i]
        residual = (excess[death] if death >= 0 else 0.0) - expected[ranks[i]]
        for k in range(cohort.first[i], cohort.first[i + 1]):
            residual += excess[places[k]]
        residuals[i] = residual
        total += residual * residual
    return total


@kernel
def _fit(
    treated: Cohort, control: Cohort, deaths: bool, weights: Weights
) -> tuple[float, float, float, Floats]:
    cohorts, split = (treated, control), len(treated.end)
    size = split + len(control.end)
    exits, order = np.empty(size), np.empty(size, np.int32)
    for i in range(size):
        exits[i], order[i] = treated.end[i] if i < split else control.end[i - split], i
    sort_together(exits, order)
    guide, ranks = np.empty(size + 1, np.int32), np.empty(size, np.int32)
    density = index_range(exits, 0, size, guide)
    events, at_risk, ours = np.zeros((2, size)), np.empty((2, size)), 0
    for j in range(size - 1, -1, -1):
        ranks[order[j]], ours = j, ours + (order[j] < split)
        at_risk[0, j], at_risk[1, j] = weights[0] * ours, weights[1] * (size - j - ours)
    places = (
        _places(treated, exits, guide, density, deaths),
        _places(control, exits, guide, density, deaths),
    )
    for arm in range(2):
        for j in places[arm]:
            events[arm, max(j, 0)] += weights[arm] * (j >= 0)
    log_ratio, information = _maximise(events, at_risk)
    ratio, squares = math.exp(log_ratio), 0.0
    excess, expected, influence = np.empty(size), np.empty(size), np.empty(size)
    for arm in range(2):
        so_far = 0.0
        for j in range(size):
            per_risk = 1 / (ratio * at_risk[0, j] + at_risk[1, j])
            excess[j] = (1 - arm) - ratio * at_risk[0, j] * per_risk
            so_far += excess[j] * (events[0, j] + events[1, j]) * per_risk
            expected[j] = so_far * (1.0 if arm else ratio)
        own, residuals = ranks[arm * split :], influence[arm * split :]
        squares += weights[arm] * _squared_residuals(
            cohorts[arm], places[arm], own, excess, expected, residuals
        )
        scale = math.sqrt(weights[arm]) / information
        for i in range(len(cohorts[arm].end)):
            residuals[i] *= scale
    return log_ratio, math.sqrt(squares) / information, 1 / math.sqrt(information), influence


def fit_lwyy(trial: Trial, deaths: bool, weights: Weights = (1.0, 1.0)) -> LwyyFit:
    """`deaths` count as events too."""
    return LwyyFit(*_fit(*trial, deaths, weights))


def fit_first_event(trial: Trial) -> LwyyFit:
    """Cox's model of the time to the first recurrence or death. Its error is `model_se`."""
    return fit_lwyy(Trial(*(arm.first_events() for arm in trial)), deaths=True)
