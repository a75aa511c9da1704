"""One arm's mean count of events by a horizon τ, and its restricted mean survival time.

For Kaplan–Meier survival S, and the Nelson–Aalen rate dR = dN/Y of events among those at risk:

    mean count                  μ = ∫ S(t−) dR(t), from 0 to τ
    restricted mean survival    A = ∫ S(t) dt, from 0 to τ
    while-alive rate            μ / A

The dead have no more events, and are not treated as censored.

Source: Ghosh and Lin, Biometrics 2000;56(2):554–562.
"""

import math
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats
from composize.kernels.jit import kernel, routine
from composize.kernels.memory import zeros
from composize.kernels.sorting import index_range, locate
from composize.stats.horizon.life_table import LifeTable, life_table, mean_outcome
from composize.stats.trial import Cohort


class ArmMean(NamedTuple):
    """One arm's estimate at a horizon, which is NaN if its follow-up does not reach that far."""

    value: float
    influences: Floats  # [patient]

    @property
    def se(self) -> float:
        return float(np.linalg.norm(self.influences))

    def over(self, other: "ArmMean") -> "ArmMean":
        """Return this estimate divided by another of the same patients, by the delta method."""
        if not other.value > 0:
            return ArmMean(math.nan, np.full(len(self.influences), np.nan))
        ratio = self.value / other.value
        return ArmMean(ratio, (self.influences - ratio * other.influences) / other.value)


class ArmMeans(NamedTuple):
    """One arm's mean count of events by a horizon, and its mean time alive until then."""

    events: ArmMean
    time_alive: ArmMean

    @property
    def while_alive(self) -> ArmMean:
        """The arm's events for each unit of time alive."""
        return self.events.over(self.time_alive)


@routine
def _mean_count(
    cohort: Cohort, table: LifeTable, horizon: float, counts_deaths: bool, influences: Floats
) -> float:
    """Return an arm's mean count of events by a horizon, and add to the patients' `influences`.

    An event belongs to the first row of the life table that is not before it, whose patients at
    risk and survival it shares. The mean count is then the mean of an outcome that the time of
    death decides: the events that a patient is expected to have had by then.
    """
    length = len(table.times)
    guide = np.empty(length + 1, np.int32)
    density = index_range(table.times, 0, length, guide)
    events = zeros(length, np.float64)
    weights = np.empty(length)  # what one event adds to the mean, S(t−)/Y(t)
    for row in range(length):
        weights[row] = table.survival[row] / table.at_risk[row]
    for i in range(len(cohort.end)):
        for k in range(cohort.first[i], cohort.first[i + 1]):
            if cohort.times[k] > horizon:
                break
            row = locate(table.times, 0, length, guide, density, cohort.times[k])
            events[row] += 1
            influences[i] += weights[row]

    by_death = np.empty(length)  # the count of a patient who dies at each row
    of_time_at_risk = np.empty(length)
    recurrences = 0.0
    so_far = 0.0
    for row in range(length):
        rate = events[row] / table.at_risk[row]
        recurrences += rate
        by_death[row] = recurrences + counts_deaths
        so_far += weights[row] * rate
        of_time_at_risk[row] = so_far
    for i in range(len(cohort.end)):
        influences[i] -= of_time_at_risk[table.rows[i]]
    return mean_outcome(table, by_death, recurrences, influences)


@kernel
def _means(
    cohort: Cohort, horizon: float, counts_deaths: bool, of_count: Floats, of_time: Floats
) -> tuple[float, float]:
    """Return an arm's mean count and mean time alive, and add to the influences on each."""
    table = life_table(cohort, horizon)
    if not table.is_complete:
        return math.nan, math.nan
    count = _mean_count(cohort, table, horizon, counts_deaths, of_count)
    return count, mean_outcome(table, table.times, horizon, of_time)


def means_of(cohort: Cohort, horizon: float, counts_deaths: bool = False) -> ArmMeans:
    """Estimate an arm's mean count of events by a horizon, and its restricted mean survival time.

    The events are recurrences, and with `counts_deaths` a death is one more.
    """
    influences = np.zeros((2, cohort.size))
    of_count, of_time = influences
    count, time_alive = _means(cohort, float(horizon), counts_deaths, of_count, of_time)
    if math.isnan(count):
        influences.fill(np.nan)
    return ArmMeans(ArmMean(count, of_count), ArmMean(time_alive, of_time))
