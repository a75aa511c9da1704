"""What the fit tends to when the effect is not constant, so that its model is not the true one."""

import numpy as np

from composize.kernels.arrays import Floats
from composize.stats.jfm.fit import Fit, FitFailed, fit, treatment_terms, weibull_processes
from composize.stats.jfm.likelihood import JointModel
from composize.stats.jfm.two_arms import fit_two_arms, time_unit
from composize.stats.scenario import Scenario
from composize.stats.trial import Trial, Weights

_FEWEST_EVENTS, _FAILED = 200, np.full(10, np.nan)


def fitted_limit(scenario: Scenario, twins: Trial, weights: Weights) -> Fit | None:
    """None if the fit fails, or has too few events to be near its limit."""
    if sum(len(arm.times) + arm.died.sum() for arm in twins) < _FEWEST_EVENTS:
        return None
    association = None if scenario.has_frailty else scenario.frailty_association
    each = np.repeat(weights, [arm.size for arm in twins])
    processes = weibull_processes(twins, scenario.gap_time, unit=time_unit(twins), weights=each)
    try:
        near = fit_two_arms(twins, scenario.gap_time, association, weights)
        return fit(JointModel(*processes), association, start=near.parameters)  # for the scores
    except FitFailed:
        return None


def fitted_effects(scenario: Scenario, twins: Trial, treated_share: float) -> Floats:
    """The two log hazard ratios, then their covariance for one patient: the test's, and the true.

    All are NaN where there is no `fitted_limit`.
    """
    if (found := fitted_limit(scenario, twins, (treated_share, 1 - treated_share))) is None:
        return _FAILED
    terms = treatment_terms(found.model, "joint")
    blocks = (each[np.ix_(terms, terms)] for each in (found.covariance, found.robust_covariance()))
    return np.concatenate(
        [found.parameters[terms], *(twins.control.size * b.ravel() for b in blocks)]
    )
