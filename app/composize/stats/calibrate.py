"""Solve for the conditional medians and hazard ratios that give the population's figures."""

import math
from dataclasses import replace

import numpy as np
from scipy import optimize

from composize.kernels.streams import stream_for
from composize.stats.censoring import Censoring, middles
from composize.stats.marginal import Counted, cox_limit, mean_recurrences, survival
from composize.stats.roots import rising_root
from composize.stats.scenario import Scenario
from composize.stats.simulate import Simulator, TooManyEvents

_RANGE = 40.0  # in the log of the median
_STRONGEST = 100
_SAMPLES = 8


class Unreachable(ValueError):
    """No value gives the wanted figure."""


def death_median_for(scenario: Scenario, risk: float, time: float) -> float:
    def excess(log_median: float) -> float:
        death = scenario.death._replace(median=time * math.exp(log_median))
        return (
            1 - risk - float(survival(replace(scenario, death=death), False, np.array([time]))[0])
        )

    reach = _RANGE / max(scenario.death.shape / 5, 1)
    if not excess(-reach) > 0 > excess(reach):
        raise Unreachable("With this frailty, no median gives this risk.")
    return time * math.exp(optimize.brentq(excess, -reach, reach, xtol=1e-10))


def recurrence_median_for(scenario: Scenario, rate: float, time: float) -> float:
    """`rate` is recurrences over time alive, among controls followed from 0 to `time`."""
    window = replace(scenario, censoring=Censoring(time))
    return (_integrated_median if scenario.is_poisson else _sampled_median)(window, rate)


def _integrated_median(window: Scenario, rate: float) -> float:
    grid = window.grid(1000)
    wanted = rate * float(middles(survival(window, False, grid)) @ np.diff(grid))

    def excess(log_median: float) -> float:
        recurrence = window.recurrence._replace(median=math.exp(log_median) / rate)
        events = mean_recurrences(replace(window, recurrence=recurrence), False, grid)[-1]
        return math.log(max(events / wanted, 1e-300))

    if not excess(-_RANGE / 2) > 0 > excess(_RANGE):
        raise Unreachable("With this frailty, no median gives this rate.")
    return math.exp(optimize.brentq(excess, -_RANGE / 2, _RANGE, xtol=1e-10)) / rate


def _sampled_median(window: Scenario, rate: float) -> float:
    """The same simulated patients, some 600,000 events' worth, are run under each trial median.

    A small cohort brackets the root first.
    """
    expected = rate * window.censoring.longest

    def excess(log_median: float, size: int) -> float:
        recurrence = window.recurrence._replace(median=math.exp(log_median) / rate)
        simulator = Simulator(replace(window, recurrence=recurrence))
        try:
            limit = int(size * (30 * expected + 1))
            cohort = simulator.cohort(False, size, stream_for("calibrate"), limit)
        except TooManyEvents:
            return math.log(30)
        return math.log((len(cohort.times) + 1e-3) / cohort.end.sum() / rate)

    size = int(min(max(600_000 / expected, 20_000), 500_000))
    if not excess(-_RANGE / 2, size // 50) > 0 > excess(_RANGE, size // 50):
        raise Unreachable("No median gives this rate. A cap may be holding the rate below it.")
    root = optimize.brentq(excess, -_RANGE / 2, _RANGE, (size // 50,), xtol=0.01)
    for width in (0.15, 1.0, 6.0):
        try:
            bounds = (root - width, root + width)
            return math.exp(optimize.brentq(excess, *bounds, (size,), xtol=5e-4)) / rate
        except ValueError:  # the root lies outside this bracket
            continue
    raise Unreachable("No median gives this rate. A cap may be holding the rate below it.")


def conditional_ratio(
    scenario: Scenario, counted: Counted, ratio: float, treated_share: float
) -> float:
    """The hazard ratio of `deaths` or `recurrences` at equal frailty, from the population's."""

    def excess(log_ratio: float, samples: int = 1) -> float:
        name = "hr_death" if counted == "deaths" else "hr_recurrent"
        tried = replace(scenario, **{name: math.exp(log_ratio)})  # type: ignore[arg-type]
        return math.log(cox_limit(tried, counted, treated_share, samples)[0] / ratio)

    exact, reach = counted == "deaths" or scenario.is_poisson, math.log(_STRONGEST)
    root = rising_root(excess, math.log(ratio), (-reach, reach), 1e-7 if exact else 3e-4)
    if root and not exact:  # one sample leaves an error near 0.001, which a size would feel
        root = rising_root(lambda x: excess(x, _SAMPLES), root, (-reach, reach), 2e-4)
    if root is None:
        raise Unreachable(
            f"No hazard ratio from {1 / _STRONGEST:g} to {_STRONGEST:g} at equal frailty"
            " gives this ratio in the population."
        )
    return ratio if root == math.log(ratio) else math.exp(root)
