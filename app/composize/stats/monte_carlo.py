"""Monte Carlo error: of a function of batch means, of a rate, and of a simulated power curve."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from composize.kernels.arrays import Floats

Z_95 = float(special.ndtri(0.975))
_OFF_CENTRE = 30  # Hotelling's T², of controls against their true mean
_BATCHES_PER_CONTROL = 4


def _design(controls: Floats) -> Floats:
    """A column of ones, and the controls that can be used, standardised.

    Where events are too rare for the sample, a control, or its difference from another, stays far
    from its true mean. Reading a regression off there would be a wild extrapolation.
    """
    count, design = len(controls), np.ones((len(controls), 1))
    for control in controls.T:
        if design.shape[1] > count // _BATCHES_PER_CONTROL or not 0 < control.std() < math.inf:
            continue
        wider = np.c_[design, control / control.std()]
        sizes = np.linalg.svd(wider, compute_uv=False)
        if sizes[-1] > 1e-7 * sizes[0]:
            distance = count * (count * np.square(np.linalg.pinv(wider)[0]).sum() - 1)
            design = wider if distance < _OFF_CENTRE else design
    return design


def jackknife_means(batches: Floats, controls: int = 0) -> Floats:
    """The mean of equal batches, and then that of all but each one.

    The last `controls` columns have a true mean of 0. The others are regressed on those, afresh
    for each mean, and read off there. The controls are not returned.
    """
    count, kept = len(batches), batches.shape[1] - controls
    values, design = batches[:, :kept], _design(batches[:, kept:])
    total = values.sum(axis=0)
    if design.shape[1] == 1 or not np.isfinite(total).all():
        return np.concatenate([[total / count], (total - values) / (count - 1)])
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ (values - values[0])  # so that a constant column stays exact
    residuals, leverage = values - values[0] - design @ coefficients, (design * inverse.T).sum(1)
    changes = (inverse[0] / np.maximum(1 - leverage, 1e-9))[:, None] * residuals
    return values[0] + coefficients[0] - np.vstack([np.zeros(kept), changes])


def jackknife(means: Floats, statistic: Callable[[Floats], Floats]) -> tuple[float, float]:
    """A statistic and its standard error, from `jackknife_means`.

    `statistic` maps a stack of means to one number each.
    """
    values = statistic(means)
    if not np.isfinite(values).all():
        return float(values[0]), math.inf
    return float(values[0]), float(values[1:].std() * math.sqrt(len(means) - 2))


def wilson_interval(share: float, trials: float) -> tuple[float, float]:
    """At 95%. `trials` may be an effective number."""
    successes, extra = share * trials, Z_95**2
    centre = (successes + extra / 2) / (trials + extra)
    half = Z_95 * math.sqrt(max(successes * (1 - share), 0) + extra / 4) / (trials + extra)
    return max(centre - half, 0.0), min(centre + half, 1.0)


class Rate(NamedTuple):
    """Successes among independent trials."""

    successes: int
    trials: int

    @property
    def value(self) -> float:
        return self.successes / self.trials

    @property
    def se(self) -> float:
        return math.sqrt(self.value * (1 - self.value) / self.trials)

    def interval(self) -> tuple[float, float]:
        return wilson_interval(self.value, self.trials)

    def is_below(self, rate: float, risk: float) -> bool:
        """Whether so few successes have a chance of less than `risk` at the true `rate`."""
        return bool(special.bdtr(self.successes, self.trials, rate) < risk)

    def is_above(self, rate: float, risk: float) -> bool:
        return self.successes > 0 and bool(
            special.bdtrc(self.successes - 1, self.trials, rate) < risk
        )


class Crossing(NamedTuple):
    """Where a fitted power curve reaches the target, with a 95% interval."""

    n: float
    low: float
    high: float


def _probit(design: Floats, offset: float, rates: list[Rate]) -> tuple[Floats, Floats]:
    """Binomial probit regression by scoring. Half a success is added so that 0 and 1 can occur."""
    trials = np.array([rate.trials for rate in rates]) + 1.0
    observed = (np.array([rate.successes for rate in rates]) + 0.5) / trials
    predictor = special.ndtri(observed)
    for _ in range(15):
        fitted, slope = (
            special.ndtr(predictor),
            np.exp(-(predictor**2) / 2) / math.sqrt(2 * math.pi),
        )
        weights = trials * slope**2 / (fitted * (1 - fitted))
        covariance = np.linalg.pinv((design.T * weights) @ design)
        working = predictor - offset + (observed - fitted) / slope
        coefficients = covariance @ (design.T @ (weights * working))
        predictor = np.clip(offset + design @ coefficients, -5, 5)
    return coefficients, covariance


def power_crossing(points: dict[int, Rate], target: float, critical_z: float) -> Crossing | None:
    """Fit probit(power) = a + b·√n to simulated powers, and solve for the target.

    Where the sizes are too few or too close to show a slope, a takes its large-sample value,
    −`critical_z`. None means that power does not rise with size.
    """
    roots, rates = np.sqrt(list(points)), list(points.values())
    goal = float(special.ndtri(target))
    (level, slope), covariance = _probit(np.c_[np.ones(len(roots)), roots], 0.0, rates)
    if len(roots) < 2 or slope < 4 * math.sqrt(covariance[1, 1]):
        (slope,), variance = _probit(roots[:, None], -critical_z, rates)
        level, covariance = -critical_z, np.diag([0.0, variance[0, 0]])
    if slope < 2 * math.sqrt(covariance[1, 1]) or goal <= level:
        return None
    root = (goal - level) / slope
    gradient = np.array([1.0, root]) / slope
    margin = Z_95 * math.sqrt(max(gradient @ covariance @ gradient, 0.0))
    return Crossing(
        float(root**2), float(max(root - margin, 1.0) ** 2), float((root + margin) ** 2)
    )
