"""Per-patient Fisher information by Monte Carlo: the mean of U·Uᵀ at the true parameters."""

import math

import numpy as np

from composize.kernels.arrays import Floats
from composize.stats.jfm.fit import weibull_processes
from composize.stats.jfm.likelihood import JointModel
from composize.stats.scenario import Scenario
from composize.stats.trial import Trial

# The order of the eight parameters: (β_R, scale, shape), (β_D, scale, shape), θ, α.
PARAMETERS = 8
_EFFECTS = [0, 3]
# A sample with none of a hazard's events has scores that are all but 0. Without this floor they
# would be scaled up, and would take information from the other hazard's.
_FLOOR = 1e-9


def true_scores(scenario: Scenario, trial: Trial) -> Floats:
    """[parameter, patient], treated patients first."""
    recurrence, death = weibull_processes(trial, scenario.gap_time)
    log_variance = math.log(scenario.frailty_variance) if scenario.has_frailty else -math.inf
    parameters = np.concatenate(
        [
            recurrence.parameters([math.log(scenario.hr_recurrent)], scenario.recurrence),
            death.parameters([math.log(scenario.hr_death)], scenario.death)
            if scenario.has_deaths
            else death.start,
            [log_variance, scenario.frailty_association],
        ]
    )
    scores = JointModel(recurrence, death).evaluate(parameters).scores
    if not scenario.has_deaths:
        scores[[3, 4, 5, 7]] = 0
    # Each process measures time in a unit taken from its own sample. Move the shapes' scores to
    # the unit of the longest follow-up, so that different samples can be averaged.
    for level, process, baseline in (
        (1, recurrence, scenario.recurrence),
        (4, death, scenario.death),
    ):
        shift = baseline.shape * math.log(process.unit / scenario.censoring.longest)
        scores[level + 1] += shift * scores[level]
    return scores


def mean_outer_product(scores: Floats, treated: int, treated_share: float) -> Floats:
    """Weights the two arms' patients by the arms' shares of the planned trial."""
    arms = ((scores[:, :treated], treated_share), (scores[:, treated:], 1 - treated_share))
    total = np.zeros((len(scores), len(scores)))
    for part, share in arms:
        total += np.einsum("ai,bi->ab", part, part) * (share / part.shape[1])
    return total


def effects_covariance(information: Floats) -> Floats:
    """Of (β_R, β_D) for one patient, for each of a stack of information matrices.

    A parameter with no information, such as θ and α without frailty, drops out.
    """
    floor = np.zeros_like(information)
    floor[..., range(6), range(6)] = 1
    floor[..., 7, 7] = information[..., 6, 6]  # α's is on the scale of θ's, however small that is
    information = information + _FLOOR * floor
    scale = np.sqrt(np.einsum("...aa->...a", information))
    scale = np.where(scale > 0, scale, 1.0)
    scales = scale[..., :, None] * scale[..., None, :]
    inverse = np.linalg.inv(information / scales + 1e-12 * np.eye(PARAMETERS)) / scales
    return np.asarray(inverse[..., _EFFECTS, :][..., :, _EFFECTS])
