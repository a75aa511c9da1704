"""The ratios at a fixed horizon: of mean counts, while-alive rates, times alive, and wins.

`stats/horizon` has their formulas. None has an estimate unless each arm has a patient who is
followed to the horizon, or its last patient at risk has died before then.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from composize.kernels.arrays import Floats
from composize.stats.curves import risk_by
from composize.stats.estimators.estimator import BOTH_OUTCOMES, Estimate, Estimator, Outcome
from composize.stats.horizon import FEWEST_AT_RISK
from composize.stats.horizon.means import ArmMean, means_of
from composize.stats.horizon.wins import HorizonPairs, horizon_pairs
from composize.stats.trial import UNWEIGHTED, Cohort, Weights
from composize.stats.trial_record import TrialRecord


@dataclass(frozen=True)
class HorizonEstimator(Estimator):
    """An estimator of what the arms would show had everyone been followed to a horizon."""

    horizon: float  # a time since each patient's entry
    has_robust_variance = True
    needs_small_sample_factor = True
    is_per_time: ClassVar[bool] = False  # whether an arm's figure is for each unit of time

    def arm_means(self, record: TrialRecord) -> tuple[ArmMean, ArmMean] | None:
        """Return the treated arm's figure and the controls', if the ratio is of two such."""
        return None

    def pairs(self, record: TrialRecord) -> HorizonPairs | None:
        """Return the chances of a win and a loss, if the ratio is of those."""
        return None


def _with_sandwich(
    log_ratio: float, influences: Floats, n_treated: int, weights: Weights
) -> Estimate:
    """Return an estimate whose variance is the sum of its patients' squared influences.

    Each arm is estimated by itself, so a weight for a whole arm changes only its precision.
    """
    if weights != UNWEIGHTED:
        influences[:n_treated] /= math.sqrt(weights[0])
        influences[n_treated:] /= math.sqrt(weights[1])
    return Estimate(log_ratio, float(influences @ influences), lambda: influences)


@dataclass(frozen=True)
class RatioOfMeans(HorizonEstimator):
    """The ratio of a figure that each arm has by itself at a horizon, such as a mean count."""

    counts_deaths: bool = False  # whether a death counts as one more event

    @property
    def outcomes(self) -> tuple[Outcome, ...]:
        return BOTH_OUTCOMES if self.counts_deaths else ("recurrent",)

    @abstractmethod
    def of_arm(self, cohort: Cohort) -> ArmMean:
        """Estimate one arm's figure, with its patients' influences."""

    def arm_means(self, record: TrialRecord) -> tuple[ArmMean, ArmMean]:
        return self.of_arm(record.arms.treated), self.of_arm(record.arms.control)

    def estimate(self, record: TrialRecord, weights: Weights = UNWEIGHTED) -> Estimate:
        treated, control = self.arm_means(record)
        if not (treated.value > 0 and control.value > 0):
            return Estimate.missing(record)
        on_logs = [treated.influences / treated.value, control.influences / -control.value]
        log_ratio = math.log(treated.value / control.value)
        return _with_sandwich(log_ratio, np.concatenate(on_logs), record.n_treated, weights)


class MeanCountRatio(RatioOfMeans):
    """The ratio of the arms' mean numbers of events by a horizon, where death ends the count."""

    def of_arm(self, cohort: Cohort) -> ArmMean:
        return means_of(cohort, self.horizon, self.counts_deaths).events


class WhileAliveRatio(RatioOfMeans):
    """The ratio of the arms' mean numbers of events by a horizon, each over its mean time alive."""

    is_per_time = True

    def of_arm(self, cohort: Cohort) -> ArmMean:
        return means_of(cohort, self.horizon, self.counts_deaths).while_alive


class TimeAliveRatio(RatioOfMeans):
    """The ratio of the arms' restricted mean survival times."""

    benefit_is_above_one = True

    @property
    def outcomes(self) -> tuple[Outcome, ...]:
        return ("death",)

    def of_arm(self, cohort: Cohort) -> ArmMean:
        return means_of(cohort, self.horizon).time_alive


class HorizonWinRatio(HorizonEstimator):
    """Wins over losses under the last-event rule, had everyone been followed to a horizon."""

    outcomes = BOTH_OUTCOMES
    benefit_is_above_one = True
    compares_pairs = True

    def _has_enough_survivors(self, arm: Cohort) -> bool:
        is_alive = np.where(arm.died, arm.end > self.horizon, arm.end >= self.horizon)
        seen_alive = int(np.count_nonzero(is_alive))
        if seen_alive >= FEWEST_AT_RISK:  # enough at any survival, which need not be estimated
            return True
        survival = 1 - risk_by(arm, self.horizon)
        return seen_alive >= FEWEST_AT_RISK * survival

    def has_enough_patients(self, record: TrialRecord) -> bool:
        """Whether no patient who is seen alive at the horizon stands for over a tenth of their arm.

        Those patients share the weight S(τ). If they are few, their spread can be near 0 by chance,
        and a test at 5% then has a level of 10% to 25%.
        """
        return all(map(self._has_enough_survivors, record.arms))

    def pairs(self, record: TrialRecord) -> HorizonPairs:
        return horizon_pairs(record.arms, self.horizon)

    def estimate(self, record: TrialRecord, weights: Weights = UNWEIGHTED) -> Estimate:
        pairs = self.pairs(record)
        if not (pairs.win > 0 and pairs.loss > 0):
            return Estimate.missing(record)
        log_ratio = math.log(pairs.win / pairs.loss)
        return _with_sandwich(log_ratio, pairs.influences, record.n_treated, weights)
