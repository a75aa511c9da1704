"""What the fit tends to when the effect is not constant, so that its model is not the true one."""

import numpy as np

from composize.kernels.arrays import Floats
from composize.stats.jfm.fit import Fit, FitFailed, fit, treatment_terms, weibull_processes
from composize.stats.jfm.likelihood import Evaluation, JointModel
from composize.stats.scenario import Scenario
from composize.stats.trial import Trial, Weights

_FEWEST_EVENTS, _FAILED = 200, np.full(10, np.nan)


class _WeightedArms(JointModel):
    """Each arm's log-likelihood is weighted, and its scores by the root of that weight."""

    def __init__(self, trial: Trial, gap_time: bool, weights: Weights) -> None:
        unit, nobody = float(trial.control.end.mean()), trial.control.part(0, 0)
        super().__init__(*weibull_processes(trial, gap_time, unit=unit))
        alone = (trial._replace(control=nobody), trial._replace(treated=nobody))
        self._arms = [JointModel(*weibull_processes(arm, gap_time, unit=unit)) for arm in alone]
        self._weights = weights

    def evaluate(self, parameters: Floats) -> Evaluation:
        (a, b), (ours, theirs) = self._weights, (arm.evaluate(parameters) for arm in self._arms)
        return Evaluation(
            a * ours.value + b * theirs.value,
            a * ours.gradient + b * theirs.gradient,
            a * ours.hessian + b * theirs.hessian,
            np.hstack([a**0.5 * ours.scores, b**0.5 * theirs.scores]),
        )


def fitted_limit(scenario: Scenario, twins: Trial, weights: Weights) -> Fit | None:
    """None if the fit fails, or has too few events to be near its limit."""
    if sum(len(arm.times) + arm.died.sum() for arm in twins) < _FEWEST_EVENTS:
        return None
    model = _WeightedArms(twins, scenario.gap_time, weights)
    try:
        return fit(model, None if scenario.has_frailty else scenario.frailty_association)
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
