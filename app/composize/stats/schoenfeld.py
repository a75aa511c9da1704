"""Schoenfeld's formula for the time to the first recurrence or death."""

import math
from typing import NamedTuple

import numpy as np

from composize.stats.censoring import Censoring
from composize.stats.marginal import cox_limit
from composize.stats.scenario import Baseline, Cap, Scenario


class Composite(NamedTuple):
    hr: float
    event_probability: float

    def standardised_effect(self, treated_share: float, margin: float = 1.0) -> float:
        information = treated_share * (1 - treated_share) * self.event_probability
        return -math.log(self.hr / margin) * math.sqrt(information)


def _exponential_event_probability(rate: float, censoring: Censoring, treated: bool) -> float:
    """The mean of 1 − exp(−hazard·follow-up) is closed over each period of accrual."""
    total = rate + censoring.dropout(treated)
    lengths, shares = censoring.periods()
    unfinished = 0.0
    for length, share, since in zip(lengths, shares, np.cumsum(lengths), strict=True):
        least = min(censoring.end - since, censoring.limit)
        width = min(length, censoring.limit - least)
        rising = -math.expm1(-total * width) / total
        flat = (length - width) * math.exp(-total * width)
        unfinished += share * math.exp(-total * least) * ((rising + flat) / length if length else 1)
    return rate / total * (1 - unfinished)


def exponential_composite(
    hr: float, control_rate: float, censoring: Censoring, treated_share: float
) -> Composite:
    """Orué et al., appendix 7.6, with dropout and any accrual."""
    treated = _exponential_event_probability(hr * control_rate, censoring, True)
    control = _exponential_event_probability(control_rate, censoring, False)
    return Composite(hr, treated_share * treated + (1 - treated_share) * control)


def exponential_scenario(hr: float, control_rate: float, censoring: Censoring) -> Scenario:
    """A scenario with that one exponential event, for simulating the formula's own model."""
    baseline = Baseline(math.log(2) / control_rate)
    return Scenario(baseline, baseline, censoring, hr_death=hr, cap=Cap("fixed", 0))


def scenario_composite(scenario: Scenario, treated_share: float) -> Composite:
    return Composite(*cox_limit(scenario, "first", treated_share))
