"""The true values at a horizon of a scenario's patients, and how many of them reach it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from composize.stats.censoring import Censoring
from composize.stats.marginal import Counted, events_and_risk, per_patient, survival
from composize.stats.scenario import Scenario


class TrueMeans(NamedTuple):
    """An arm's true mean count of events by a horizon, and its mean time alive until then."""

    events: float
    time_alive: float


def censored_at(scenario: Scenario, horizon: float) -> Scenario:
    """Return a scenario in which nobody is followed past a horizon."""
    limit = min(scenario.censoring.limit, horizon)
    return replace(scenario, censoring=scenario.censoring._replace(limit=limit))


def is_reached(calendar: Censoring, horizon: float) -> bool:
    """Whether a trial's calendar lets a share of its patients be followed to a horizon."""
    entered_in_time = calendar.entered(np.array(calendar.end - horizon))
    return bool(entered_in_time > 0) and horizon <= calendar.limit


def share_at_risk(scenario: Scenario, treated: bool, horizon: float) -> float:
    """Return the share of an arm's patients who are alive and still followed at a horizon."""
    time = np.array([horizon])
    followed = scenario.censoring.survival(time, treated)
    return float(followed[0] * survival(scenario, treated, time)[0])


def true_means(scenario: Scenario, treated: bool, counted: Counted, horizon: float) -> TrueMeans:
    """Return an arm's mean count of events by a horizon, and its restricted mean survival time."""
    grid = replace(scenario, censoring=Censoring(horizon)).grid(1000)
    events, alive = events_and_risk(scenario, treated, counted, grid)
    return TrueMeans(float(events.sum()), float(alive @ np.diff(grid)))


def share_of_events(
    scenario: Scenario, counted: Counted, horizon: float, treated_share: float
) -> float | None:
    """Return the share of a trial's events that come by a horizon, or None if it has none."""

    def in_both_arms(followed: Scenario) -> float:
        treated = treated_share * per_patient(followed, True, counted)
        return treated + (1 - treated_share) * per_patient(followed, False, counted)

    in_all = in_both_arms(scenario)
    if not in_all > 0:
        return None
    return min(in_both_arms(censored_at(scenario, horizon)) / in_all, 1.0)
