"""Maximum likelihood for counts with mean μ = rate·follow-up and variance μ + kμ².

A patient with y events adds Σ_{j<y} ln(1 + kj) + y·ln μ − (y + 1/k)·ln(1 + kμ). For a given k each
arm's rate is the root of one equation, so k is found on its profile, within a bracket. Where the
profile falls from k = 0, the fit is Poisson's. A patient with no follow-up adds nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats
from composize.kernels.jit import inline, kernel, summing_kernel
from composize.kernels.vector_math import log
from composize.stats.trial import Cohort, Trial, Weights

_MOST_STEPS, _TOLERANCE = 100, 1e-9
_SERIES_BELOW = 1e-3


class NegativeBinomialFit(NamedTuple):
    """All are NaN if an arm has no events."""

    log_ratio: float
    se: float  # from the expected information
    dispersion: float
    control_rate: float


class _Counts(NamedTuple):
    events: Floats
    time: Floats
    beyond: Floats  # how many patients have more than j events


@inline
def _in_dispersion(events: float, mean: float, k: float) -> tuple[float, float]:
    """A patient's first two derivatives in k, but for the sum over j.

    Both rest on g(x) = (ln(1 + x) − x/(1 + x))/x², whose series avoids a cancellation at small x.
    """
    x = k * mean
    shrink, safe = 1 / (1 + x), max(x, _SERIES_BELOW)
    g = (log(1 + safe) - safe * shrink) / (safe * safe)
    slope = (shrink * shrink - 2 * g) / safe
    g = g if x >= _SERIES_BELOW else 1 / 2 - x * (2 / 3 - x * (3 / 4 - x * 4 / 5))
    slope = slope if x >= _SERIES_BELOW else -2 / 3 + x * (3 / 2 - x * (12 / 5 - x * 10 / 3))
    return mean * (mean * g - events * shrink), mean * mean * (mean * slope + events * shrink**2)


@kernel
def _counts(cohort: Cohort, deaths: bool) -> _Counts:
    events, most = np.empty(len(cohort.end)), 0
    for i in range(len(events)):
        own = cohort.first[i + 1] - cohort.first[i] + (deaths & cohort.died[i])
        events[i], most = own * (cohort.end[i] > 0), max(most, own)
    beyond = np.zeros(most + 1)
    for i in range(len(events)):
        beyond[int(events[i])] += 1
    left = float(len(events))
    for j in range(most + 1):
        left -= beyond[j]
        beyond[j] = left
    return _Counts(events, cohort.end, beyond)


@summing_kernel
def _arm_terms(arm: _Counts, rate: float, k: float) -> tuple[float, float, float, float, float]:
    """For a given k: the arm's best rate from a start near it, and the profile's two derivatives.

    Then the expected information of ln rate, and the sum of the squared means.
    """
    low, high, curvature = 0.0, np.inf, 0.0
    for _ in range(_MOST_STEPS):
        score = curvature = 0.0
        for i in range(len(arm.time)):
            mean = rate * arm.time[i]
            shrink = 1 / (1 + k * mean)
            score += (arm.events[i] - mean) * shrink
            curvature += mean * (1 + k * arm.events[i]) * shrink * shrink
        low, high = (rate, high) if score > 0 else (low, rate)
        tried = rate * math.exp(min(max(score / curvature, -2.0), 2.0))
        if abs(score) <= _TOLERANCE * curvature:
            break
        rate = tried if low < tried < high else math.sqrt(low * high)
    first = second = mixed = information = squares = 0.0
    for i in range(len(arm.time)):
        mean = rate * arm.time[i]
        shrink, (one, two) = 1 / (1 + k * mean), _in_dispersion(arm.events[i], mean, k)
        first, second = first + one, second + two
        mixed += (arm.events[i] - mean) * mean * shrink * shrink
        information, squares = information + mean * shrink, squares + mean * mean
    for j in range(len(arm.beyond)):
        term = j / (1 + k * j)
        first, second = first + arm.beyond[j] * term, second - arm.beyond[j] * term * term
    return rate, first, second + mixed * mixed / curvature, information, squares


@kernel
def _fit(
    treated: Cohort, control: Cohort, deaths: bool, weights: Weights
) -> tuple[float, float, float, float]:
    arms, rates = (_counts(treated, deaths), _counts(control, deaths)), np.empty(2)
    for arm in range(2):
        events = time = 0.0
        for i in range(len(arms[arm].time)):
            events, time = events + arms[arm].events[i], time + arms[arm].time[i]
        rates[arm] = events / time
    k, low, high = 0.0, 0.0, np.inf
    for _ in range(_MOST_STEPS if rates[0] > 0 and rates[1] > 0 else 0):
        first = second = variance = squares = 0.0
        for arm in range(2):
            rates[arm], one, two, information, own = _arm_terms(arms[arm], rates[arm], k)
            first, second = first + weights[arm] * one, second + weights[arm] * two
            variance += 1 / (weights[arm] * information)
            squares += weights[arm] * own
        low, high = (k, high) if first > 0 else (low, k)
        step = -first / second if second < 0 else np.inf
        if min(abs(step), high - low) <= _TOLERANCE * (k + 1e-3):
            return math.log(rates[0] / rates[1]), math.sqrt(variance), k, rates[1]
        if k == 0:
            k = 2 * first / squares  # the moment estimate
        else:
            k = k + step if low < k + step < min(high, 4 * k) else min((low + high) / 2, 4 * k)
    return math.nan, math.nan, math.nan, math.nan


def fit_negative_binomial(
    trial: Trial, deaths: bool, weights: Weights = (1.0, 1.0)
) -> NegativeBinomialFit:
    """`deaths` count as events too."""
    return NegativeBinomialFit(*_fit(*trial, deaths, weights))


@kernel
def _sandwich_parts(arm: _Counts, rate: float, k: float) -> tuple[Floats, Floats]:
    """In (ln rate, k): each patient's scores, and minus the arm's Hessian."""
    first, second = np.zeros(len(arm.beyond)), np.zeros(len(arm.beyond))
    for j in range(len(arm.beyond) - 1):
        term = j / (1 + k * j)
        first[j + 1], second[j + 1] = first[j] + term, second[j] + term * term
    scores, curvature = np.empty((2, len(arm.time))), np.zeros((2, 2))
    for i in range(len(arm.time)):
        events, mean = arm.events[i], rate * arm.time[i]
        shrink, (one, two) = 1 / (1 + k * mean), _in_dispersion(events, mean, k)
        scores[0, i], scores[1, i] = (events - mean) * shrink, one + first[int(events)]
        curvature[0, 0] += mean * (1 + k * events) * shrink * shrink
        curvature[0, 1] += scores[0, i] * mean * shrink
        curvature[1, 1] += second[int(events)] - two
    curvature[1, 0] = curvature[0, 1]
    return scores, curvature


def influences(trial: Trial, deaths: bool, weights: Weights, fit: NegativeBinomialFit) -> Floats:
    """Of each patient on the log ratio, the treated first, times the root of their weight."""
    if math.isnan(fit.log_ratio):
        return np.full(sum(arm.size for arm in trial), np.nan)
    rates = (fit.control_rate * math.exp(fit.log_ratio), fit.control_rate)
    scores, curvature = [], np.zeros((3, 3))  # in each arm's ln rate, and k
    for arm, (cohort, rate, weight) in enumerate(zip(trial, rates, weights, strict=True)):
        own, hessian = _sandwich_parts(_counts(cohort, deaths), rate, fit.dispersion)
        curvature[[[arm], [2]], [arm, 2]] += weight * hessian
        scores.append((own, math.sqrt(weight)))
    free, slopes = 3 if fit.dispersion else 2, np.zeros(3)
    slopes[:free] = np.linalg.solve(curvature[:free, :free], [1.0, -1.0, 0.0][:free])
    return np.concatenate([root * slopes[[k, 2]] @ own for k, (own, root) in enumerate(scores)])


def sandwich_se(trial: Trial, deaths: bool, weights: Weights, fit: NegativeBinomialFit) -> float:
    """The log ratio's true error, which is not the test's own when the model is wrong."""
    return float(np.linalg.norm(influences(trial, deaths, weights, fit)))
