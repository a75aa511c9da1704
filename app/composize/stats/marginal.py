"""Population curves: what a scenario implies once the frailty is averaged out."""

import functools
import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize, special

from composize.kernels.arrays import Floats
from composize.kernels.streams import stream_for
from composize.stats.censoring import Censoring, middles
from composize.stats.jfm.frailty import Outcomes, integrate_frailty
from composize.stats.scenario import Baseline, Scenario
from composize.stats.simulate import Simulator

# What is counted as an event. `total` is recurrences and deaths.
Counted = Literal["first", "deaths", "recurrences", "total"]

_NODES, _WEIGHTS = (part[:, None] for part in special.roots_sh_legendre(16))
_SAMPLED_EVENTS, _PILOT, _MOST_EVENTS_EACH = 600_000, 1000, 1000


def frailty_average(
    variance: float, association: float, recurrence: Floats, death: Floats, power: int = 0
) -> Floats:
    """E[ω^power·exp(−ω·R − ω^α·Λ)] for cumulative hazards R and Λ. `power` is 0 or 1."""
    size = len(death)
    recurrence, death = np.minimum(recurrence, 1e100), np.minimum(death, 1e100)
    outcomes = Outcomes(np.full(size, float(power)), np.zeros(size, np.bool_), recurrence, death)
    average = np.exp(np.minimum(integrate_frailty(outcomes, variance, association).value, 0.0))
    return np.where(recurrence + death > 0, average, 1.0)


def _windows(scenario: Scenario, treated: bool, time: Floats) -> Floats:
    """[(chance, on, off), kind of patient, time]: when treatment has worked, up to each time.

    The time of a switch is integrated by Gauss–Legendre on the scale of its chance.
    """
    delay, stop_rate, start_rate = scenario.adherence
    rate, begun = stop_rate if treated else start_rate, np.minimum(time, delay)
    if not rate:
        return np.stack([np.ones(len(time)), begun if treated else time, time])[:, None]
    first, last = (begun, time) if treated else (0 * time, time - begun)
    reached, within = np.exp(-rate * first), -np.expm1(-rate * (last - first))
    switch = first - np.log1p(-within * _NODES) / rate
    chances = np.vstack([reached * (1 - within), 1 - reached, reached * within * _WEIGHTS])
    if treated:  # still on it, stopped before it worked, or stopped since
        return np.stack(np.broadcast_arrays(chances, begun, np.vstack([time, begun, switch])))
    return np.stack(np.broadcast_arrays(chances, np.vstack([time, time, switch + begun]), time))


def _average(
    scenario: Scenario, treated: bool, time: Floats, recurrences: bool, of_rate: bool = False
) -> Floats:
    """The chance of no death, or no event; `of_rate` weights it by the multiple of r₀."""
    chances, on, off = _windows(scenario, treated, time)

    def cumulative(baseline: Baseline, ratio: float) -> Floats:
        if not any(scenario.adherence):
            return baseline.cumulative(time) * (ratio if treated else 1.0)
        before, until, whole = map(baseline.cumulative, (on, off, time))
        return np.ravel(before + ratio * (until - before) + (whole - until))

    death = cumulative(scenario.death, scenario.hr_death)
    average = frailty_average(
        scenario.frailty_variance if scenario.has_frailty else 0.0,
        scenario.frailty_association,
        cumulative(scenario.recurrence, scenario.hr_recurrent) if recurrences else 0 * death,
        death,
        of_rate,
    )
    if of_rate:
        chances = chances * np.where((on < time) & (off == time), scenario.hr_recurrent, 1.0)
    return np.asarray((chances * average.reshape(chances.shape)).sum(axis=0))


def survival(scenario: Scenario, treated: bool, time: Floats) -> Floats:
    if not scenario.has_deaths:
        return np.ones(len(time))
    return _average(scenario, treated, time, recurrences=False)


def event_free(scenario: Scenario, treated: bool, time: Floats) -> Floats:
    """P(no recurrence and no death by `time`). It is the same on both time scales."""
    exempt = scenario.cap.never_at_risk
    both = _average(scenario, treated, time, recurrences=True)
    return (1 - exempt) * both + exempt * survival(scenario, treated, time) if exempt else both


@functools.lru_cache(maxsize=64)
def _sampled_recurrences(scenario: Scenario, treated: bool, sample: int) -> tuple[Floats, Floats]:
    """Both arms take the same patients, so that most of the noise cancels between them."""
    simulator, stream = Simulator(scenario), stream_for("population", sample)
    pilots = (
        simulator.cohort(a, _PILOT, stream, _PILOT * _MOST_EVENTS_EACH) for a in (True, False)
    )
    wanted = _SAMPLED_EVENTS * _PILOT / max(_PILOT, *(len(pilot.times) for pilot in pilots))
    size, time = 2 ** round(math.log2(wanted)), scenario.grid(500)
    times = simulator.cohort(treated, size, stream, size * _MOST_EVENTS_EACH).times
    return time, np.r_[0, np.cumsum(np.histogram(times, time)[0])] / size


def mean_recurrences(scenario: Scenario, treated: bool, grid: Floats, samples: int = 1) -> Floats:
    """By each time of a fine grid from 0, if nobody is censored. The dead have no more.

    A cap or a restarting clock leaves no integral, and then `samples` of patients are simulated.
    """
    if not scenario.is_poisson:
        followed = replace(scenario, censoring=Censoring(float(grid[-1])))
        curves = (_sampled_recurrences(followed, treated, k) for k in range(samples))
        return np.asarray(np.mean([np.interp(grid, *curve) for curve in curves], axis=0))
    multiple = _average(scenario, treated, middles(grid), recurrences=False, of_rate=True)
    return np.r_[0, np.cumsum(multiple * np.diff(scenario.recurrence.cumulative(grid)))]


def events_and_risk(
    scenario: Scenario, treated: bool, counted: Counted, grid: Floats, samples: int = 1
) -> tuple[Floats, Floats]:
    """In each cell of the grid, if nobody is censored: events a patient, and the share at risk."""
    curve = (event_free if counted == "first" else survival)(scenario, treated, grid)
    events = -np.diff(curve) * (counted != "recurrences")
    if counted in ("recurrences", "total"):
        events = events + np.diff(mean_recurrences(scenario, treated, grid, samples))
    return events + 0.0, middles(curve)


class Seen(NamedTuple):
    """What the trial sees of an average patient, in each cell of a grid."""

    events: Floats
    at_risk: Floats


def seen_in_trial(
    scenario: Scenario, treated: bool, counted: Counted, grid: Floats, samples: int = 1
) -> Seen:
    followed = scenario.censoring.survival(middles(grid), treated)
    events, at_risk = events_and_risk(scenario, treated, counted, grid, samples)
    return Seen(events * followed, at_risk * followed)


@functools.lru_cache(maxsize=512)
def per_patient(scenario: Scenario, treated: bool, counted: Counted) -> float:
    """The events that the trial sees."""
    return float(seen_in_trial(scenario, treated, counted, scenario.grid(1000)).events.sum())


def cox_limit(
    scenario: Scenario, counted: Counted, treated_share: float, samples: int = 1
) -> tuple[float, float]:
    """The ratio that a Cox or LWYY estimate tends to, and the events seen in a patient.

    It is the root of the expected score. Frailty makes the population's hazards non-proportional,
    so it depends on follow-up.
    """
    grid = scenario.grid(2000)
    arms = np.array([seen_in_trial(scenario, arm, counted, grid, samples) for arm in (True, False)])
    events, at_risk = arms.transpose(1, 0, 2) * [[treated_share], [1 - treated_share]]
    treated_at_risk, control_at_risk = at_risk + 1e-300
    in_both_arms = events.sum(axis=0)

    def score(log_ratio: float) -> float:
        weighted = treated_at_risk * math.exp(log_ratio)
        expected = in_both_arms * (weighted / (weighted + control_at_risk))
        return float((events[0] - expected).sum())

    if not scenario.has_effect or not score(-15) > 0 > score(15):
        return 1.0, max(float(events.sum()), 0.0)
    return math.exp(optimize.brentq(score, -15, 15, xtol=1e-13)), float(events.sum())


def population_median(scenario: Scenario, treated: bool, first_event: bool) -> float | None:
    """The median time to death, or to the first event; None beyond e^20 conditional medians."""
    curve = event_free if first_event else survival

    def excess(log_time: float) -> float:
        return float(curve(scenario, treated, np.array([math.exp(log_time)]))[0]) - 0.5

    low = math.log(min(scenario.death.median, scenario.recurrence.median)) - 20
    high = math.log((scenario.death if scenario.has_deaths else scenario.recurrence).median) + 20
    if excess(low) < 0 or excess(high) > 0:
        return None
    return math.exp(optimize.brentq(excess, low, high, xtol=1e-8))
