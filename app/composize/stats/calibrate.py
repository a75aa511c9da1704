"""Solve for the conditional medians that give the population's risk and rate."""

import math
from dataclasses import replace

import numpy as np
from scipy import optimize

from composize.kernels.streams import stream_for
from composize.stats.marginal import survival
from composize.stats.scenario import Censoring, Scenario
from composize.stats.simulate import Simulator, TooManyEvents

_RANGE = 40.0  # in the log of the median


class Unreachable(ValueError):
    """No median gives the wanted figure."""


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
    """`rate` is recurrences over time alive, among controls followed from 0 to `time`.

    Gap time and caps leave no closed form, so the same simulated patients, some 600,000 events'
    worth, are run under each trial median. A small cohort brackets the root first.
    """
    window = replace(scenario, censoring=Censoring(time))
    expected = rate * time

    def excess(log_median: float, size: int) -> float:
        recurrence = scenario.recurrence._replace(median=math.exp(log_median) / rate)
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
