"""The information matrix behind frailtypack 3.8.0's calendar-time sample size.

This is not the model's Fisher information. It exists so that a published number can be
reproduced and then checked. It differs in three ways:

1. recurrences are generated on the gap scale, though analysed on the calendar scale;
2. a patient is exposed to recurrence only from their first one, and not at all without any;
3. the frailty is integrated with 15 fixed Gauss–Laguerre nodes.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from composize.kernels.arrays import Floats
from composize.stats.scenario import Baseline, Scenario
from composize.stats.trial import Trial, pooled

_NODES, _WEIGHTS = special.roots_laguerre(15)


def generating_scenario(scenario: Scenario) -> Scenario:
    return replace(scenario, gap_time=True)


def _cumulative(baseline: Baseline, time: Floats) -> tuple[Floats, Floats]:
    """H(t), and its derivative in the log of the shape."""
    hazard = baseline.cumulative(time)
    return hazard, special.xlogy(baseline.shape * hazard, time / baseline.median)


def scores(scenario: Scenario, trial: Trial) -> Floats:
    """[parameter, patient], in the order of `information.true_scores`."""
    cohort = pooled(trial)
    treated = np.arange(cohort.size) < trial.treated.size
    counts, died = cohort.counts, cohort.died
    times = np.append(cohort.times, 0.0)
    start = np.where(counts > 0, times[cohort.first[:-1]], 0.0)
    stop = np.where(cohort.capped, times[cohort.first[1:] - 1], cohort.end) * (counts > 0)
    recurrence, recurrence_slope = scenario.hr_recurrent**treated * np.subtract(
        _cumulative(scenario.recurrence, stop), _cumulative(scenario.recurrence, start)
    )
    death, death_slope = scenario.hr_death**treated * np.array(
        _cumulative(scenario.death, cohort.end)
    )

    nu, alpha = 1 / scenario.frailty_variance, scenario.frailty_association
    log_nodes, linked = np.log(_NODES), _NODES**alpha
    log_mass = (
        np.log(_WEIGHTS)
        + np.outer(counts + alpha * died + nu - 1, log_nodes)
        - np.outer(nu + recurrence - 1, _NODES)
        - np.outer(death, linked)
    )
    features = np.stack([_NODES, linked, log_nodes, log_nodes * linked])
    posterior = special.softmax(log_mass, axis=1)
    omega, omega_linked, log_omega, log_linked = np.einsum("fk,ik->fi", features, posterior)

    owners = np.repeat(np.arange(cohort.size), counts)
    log_times = np.log(np.maximum(cohort.times, 1e-300) / scenario.recurrence.median)
    log_times = scenario.recurrence.shape * np.bincount(owners, log_times, cohort.size)
    log_death_time = scenario.death.shape * np.log(cohort.end / scenario.death.median)
    recurrence_level, death_level = counts - omega * recurrence, died - omega_linked * death
    return np.stack(
        [
            treated * recurrence_level,
            recurrence_level,
            counts + log_times - omega * recurrence_slope,
            treated * death_level,
            death_level,
            died * (1 + log_death_time) - omega_linked * death_slope,
            -nu * (math.log(nu) + 1 - special.digamma(nu) + log_omega - omega),
            died * log_omega - death * log_linked,
        ]
    )
