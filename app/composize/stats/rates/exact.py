"""The variance of √n times a log rate ratio, where nobody dies and the model holds.

The ratio is then the hazard ratio. For f(0) = 0, the mean of f at a patient's end of follow-up is
∫ P(still followed)·df, which is summed on a grid.
"""

import numpy as np

from composize.kernels.arrays import Floats
from composize.stats.censoring import middles
from composize.stats.scenario import Scenario


def _is_mixed_poisson(scenario: Scenario) -> bool:
    return scenario.is_poisson and scenario.has_constant_effect and not scenario.has_deaths


def _arms(scenario: Scenario, treated_share: float) -> tuple[Floats, Floats]:
    """[(treated, control), time]: the mean count, and the arm's share of patients followed."""
    grid = scenario.grid(4000)
    means = np.outer([scenario.hr_recurrent, 1], scenario.recurrence.cumulative(grid))
    followed = [scenario.censoring.survival(middles(grid), arm) for arm in (True, False)]
    return means, np.array([[treated_share], [1 - treated_share]]) * followed


def lwyy_variance(scenario: Scenario, treated_share: float) -> float | None:
    """A score has the Poisson variance, plus θ times the square of its compensator."""
    if not _is_mixed_poisson(scenario):
        return None
    means, followed = _arms(scenario, treated_share)
    weighted = followed * [[scenario.hr_recurrent], [1]] + 1e-300
    excess = weighted[::-1] / weighted.sum(axis=0)
    information = (followed * excess**2 * np.diff(means)).sum()
    compensators = np.cumsum(excess * np.diff(means), axis=1)
    frailty = scenario.frailty_variance * (followed * np.diff(compensators**2, prepend=0)).sum()
    return float((1 + frailty / information) / information) if information > 0 else None


def negative_binomial_variance(scenario: Scenario, treated_share: float) -> float | None:
    """An arm's information is the mean of μ/(1 + θμ)."""
    if not (_is_mixed_poisson(scenario) and scenario.has_constant_rate):
        return None
    means, followed = _arms(scenario, treated_share)
    information = (followed * np.diff(means / (1 + scenario.frailty_variance * means))).sum(axis=1)
    return float((1 / information).sum()) if information.all() else None
