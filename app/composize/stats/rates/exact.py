"""The variance of √n times a log rate ratio, where nobody dies and the model holds.

The ratio is then the hazard ratio. For f(0) = 0, the mean of f at a patient's end of follow-up is
∫ P(still followed)·df, which is summed on a grid.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from composize.kernels.arrays import Floats
from composize.stats.censoring import middles
from composize.stats.scenario import Scenario


def _is_mixed_poisson(scenario: Scenario) -> bool:
    return scenario.is_poisson and scenario.has_constant_effect and not scenario.has_deaths


def _arms(scenario: Scenario, treated_share: float, grid: Floats) -> tuple[Floats, Floats]:
    """[(treated, control), time]: the mean count, and the arm's share of patients followed."""
    means = np.outer([scenario.hr_recurrent, 1], scenario.recurrence.cumulative(grid))
    followed = [scenario.censoring.survival(middles(grid), arm) for arm in (True, False)]
    return means, np.array([[treated_share], [1 - treated_share]]) * followed


def _excess(scenario: Scenario, followed: Floats) -> Floats:
    """The size of what an event in each arm adds to the LWYY score."""
    weighted = followed * [[scenario.hr_recurrent], [1]] + 1e-300
    return np.asarray(weighted[::-1] / weighted.sum(axis=0))


def lwyy_variance(scenario: Scenario, treated_share: float) -> float | None:
    """A score has the Poisson variance, plus θ times the square of its compensator."""
    if not _is_mixed_poisson(scenario):
        return None
    means, followed = _arms(scenario, treated_share, scenario.grid(4000))
    excess = _excess(scenario, followed)
    information = (followed * excess**2 * np.diff(means)).sum()
    compensators = np.cumsum(excess * np.diff(means), axis=1)
    frailty = scenario.frailty_variance * (followed * np.diff(compensators**2, prepend=0)).sum()
    return float((1 + frailty / information) / information) if information > 0 else None


def lwyy_correlation(scenario: Scenario, treated_share: float, dates: Sequence[float]) -> Floats:
    """Of the scores on those dates, which ascend.

    The frailty's part is a double integral, over a time that one analysis sees and a time that
    the other does. A patient must have entered soon enough for both, and stayed for the longer.
    """
    calendar = scenario.censoring
    spans = [np.linspace(0, calendar.ended_on(date).longest, 151) for date in dates]
    grid = np.unique([*np.concatenate(spans), *spans[0][1] * np.geomspace(1e-9, 1, 30)])
    time, shares = middles(grid), (treated_share, 1 - treated_share)
    arms = [_arms(scenario.ended_on(date), treated_share, grid) for date in dates]
    steps, excess = np.diff(arms[0][0]), [_excess(scenario, followed) for _, followed in arms]
    entered = [calendar.entered(date - time) * (time <= calendar.limit) for date in dates]
    covariance = np.zeros((len(dates), len(dates)))
    for arm, share in enumerate(shares):
        stays = np.exp(-calendar.dropout(arm == 0) * np.maximum.outer(time, time))
        for j, k in itertools.combinations_with_replacement(range(len(dates)), 2):
            both = share * stays * np.minimum.outer(entered[j], entered[k])
            earlier, later = (excess[date][arm] * steps[arm] for date in (j, k))
            poisson = np.diag(both) @ (earlier * excess[k][arm])
            covariance[j, k] += poisson + scenario.frailty_variance * (earlier @ both @ later)
    deviation = np.sqrt(np.diag(covariance)) + 1e-150
    return np.asarray((covariance + np.triu(covariance, 1).T) / np.outer(deviation, deviation))


def negative_binomial_variance(scenario: Scenario, treated_share: float) -> float | None:
    """An arm's information is the mean of μ/(1 + θμ)."""
    if not (_is_mixed_poisson(scenario) and scenario.has_constant_rate):
        return None
    means, followed = _arms(scenario, treated_share, scenario.grid(4000))
    information = (followed * np.diff(means / (1 + scenario.frailty_variance * means))).sum(axis=1)
    return float((1 / information).sum()) if information.all() else None
