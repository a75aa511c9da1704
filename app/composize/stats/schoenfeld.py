"""Schoenfeld's formula for the time to the first recurrence or death."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from composize.stats.marginal import event_free
from composize.stats.scenario import Baseline, Cap, Censoring, Scenario


class Composite(NamedTuple):
    hr: float
    event_probability: float

    def standardised_effect(self, treated_share: float) -> float:
        information = treated_share * (1 - treated_share) * self.event_probability
        return -math.log(self.hr) * math.sqrt(information)


def _exponential_event_probability(rate: float, censoring: Censoring) -> float:
    total = rate + censoring.dropout_rate
    spread = total * censoring.spread
    unfinished = math.exp(-total * censoring.shortest)
    unfinished *= -math.expm1(-spread) / spread if spread > 0 else 1.0
    return rate / total * (1 - unfinished)


def exponential_composite(
    hr: float, control_rate: float, censoring: Censoring, treated_share: float
) -> Composite:
    """Orué et al., appendix 7.6, with dropout."""
    treated = _exponential_event_probability(hr * control_rate, censoring)
    control = _exponential_event_probability(control_rate, censoring)
    return Composite(hr, treated_share * treated + (1 - treated_share) * control)


def exponential_scenario(hr: float, control_rate: float, censoring: Censoring) -> Scenario:
    """A scenario with that one exponential event, for simulating the formula's own model."""
    baseline = Baseline(math.log(2) / control_rate)
    return Scenario(baseline, baseline, censoring, hr_death=hr, cap=Cap("fixed", 0))


def scenario_composite(scenario: Scenario, treated_share: float) -> Composite:
    """The limit of the Cox estimate, which is where the expected score is zero.

    Frailty makes the population's hazards non-proportional, so the limit depends on follow-up.
    """
    time = scenario.censoring.grid(2000)
    followed = scenario.censoring.survival((time[1:] + time[:-1]) / 2)
    curves = np.stack(
        [
            treated_share * event_free(scenario, True, time),
            (1 - treated_share) * event_free(scenario, False, time),
        ]
    )
    events = -np.diff(curves) * followed
    treated_at_risk, control_at_risk = (curves[:, 1:] + curves[:, :-1]) / 2 + 1e-300

    def score(log_hr: float) -> float:
        weighted = treated_at_risk * math.exp(log_hr)
        return float(
            (events[0] - events.sum(axis=0) * weighted / (weighted + control_at_risk)).sum()
        )

    if scenario == scenario.null() or not score(-15) > 0 > score(15):
        return Composite(1.0, max(float(events.sum()), 0.0))
    return Composite(math.exp(optimize.brentq(score, -15, 15, xtol=1e-13)), float(events.sum()))
