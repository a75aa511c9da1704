"""The log-rank test of time to the first recurrence or death."""

import math

import numpy as np

from composize.kernels.jit import kernel
from composize.kernels.sorting import sort_together
from composize.stats.trial import Cohort


@kernel
def logrank_z(treated: Cohort, control: Cohort) -> float:
    """Positive when the treated arm has fewer events than expected; NaN with no information."""
    size = len(treated.end) + len(control.end)
    times, codes = np.empty(size), np.empty(size, np.int32)  # 2·(treated) + (had an event)
    k = 0
    for arm, cohort in enumerate((control, treated)):
        for i in range(len(cohort.end)):
            recurred = cohort.first[i + 1] > cohort.first[i]
            times[k] = cohort.times[cohort.first[i]] if recurred else cohort.end[i]
            codes[k] = 2 * arm + (recurred | cohort.died[i])
            k += 1
    sort_together(times, codes)
    shortfall = variance = 0.0
    at_risk = treated_at_risk = events = treated_events = 0
    for k in range(size - 1, -1, -1):
        at_risk, treated_at_risk = at_risk + 1, treated_at_risk + (codes[k] >> 1)
        events, treated_events = events + (codes[k] & 1), treated_events + (codes[k] == 3)
        if k == 0 or times[k - 1] != times[k]:
            share = treated_at_risk / at_risk
            shortfall += events * share - treated_events
            variance += events * share * (1 - share) * (at_risk - events) / max(at_risk - 1, 1)
            events = treated_events = 0
    return shortfall / math.sqrt(variance) if variance > 0 else math.nan
