"""Population curves: what a scenario implies once the frailty is averaged out."""

import math

import numpy as np
from scipy import optimize

from composize.kernels.arrays import Floats
from composize.stats.jfm.frailty import Outcomes, integrate_frailty
from composize.stats.scenario import Scenario


def frailty_average(
    variance: float, association: float, recurrence: Floats, death: Floats
) -> Floats:
    """E[exp(−ω·R − ω^α·Λ)] for cumulative hazards R and Λ."""
    size = len(death)
    recurrence, death = np.minimum(recurrence, 1e100), np.minimum(death, 1e100)
    outcomes = Outcomes(np.zeros(size), np.zeros(size, np.bool_), recurrence, death)
    average = np.exp(np.minimum(integrate_frailty(outcomes, variance, association).value, 0.0))
    return np.where(recurrence + death > 0, average, 1.0)


def _average(scenario: Scenario, treated: bool, time: Floats, recurrences: bool) -> Floats:
    hr_recurrent, hr_death = scenario.hazard_ratios(treated)
    return frailty_average(
        scenario.frailty_variance if scenario.has_frailty else 0.0,
        scenario.frailty_association,
        recurrences * hr_recurrent * scenario.recurrence.cumulative(time),
        hr_death * scenario.death.cumulative(time),
    )


def survival(scenario: Scenario, treated: bool, time: Floats) -> Floats:
    return _average(scenario, treated, time, recurrences=False)


def event_free(scenario: Scenario, treated: bool, time: Floats) -> Floats:
    """P(no recurrence and no death by `time`). It is the same on both time scales."""
    exempt = scenario.cap.never_at_risk
    both = _average(scenario, treated, time, recurrences=True)
    return (1 - exempt) * both + exempt * survival(scenario, treated, time) if exempt else both


def population_median(scenario: Scenario, treated: bool, first_event: bool) -> float | None:
    """The median time to death, or to the first event; None beyond e^20 conditional medians."""
    curve = event_free if first_event else survival

    def excess(log_time: float) -> float:
        return float(curve(scenario, treated, np.array([math.exp(log_time)]))[0]) - 0.5

    low = math.log(min(scenario.death.median, scenario.recurrence.median)) - 20
    high = math.log(scenario.death.median) + 20
    if excess(low) < 0 or excess(high) > 0:
        return None
    return math.exp(optimize.brentq(excess, low, high, xtol=1e-8))


def observed_share(scenario: Scenario, treated: bool, first_event: bool) -> float:
    """The chance that the trial sees a patient's death, or first event."""
    time = scenario.censoring.grid(500)
    curve = (event_free if first_event else survival)(scenario, treated, time)
    return float(-np.diff(curve) @ scenario.censoring.survival((time[1:] + time[:-1]) / 2))
