"""The win ratio of death and recurrences, under any win rule, with or without strata."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from composize.kernels.arrays import Floats
from composize.stats.estimators.estimator import BOTH_OUTCOMES, Estimate, Estimator
from composize.stats.groups import Grouped
from composize.stats.power import Test
from composize.stats.trial import UNWEIGHTED, Arms, Trial, Weights
from composize.stats.trial_record import RecordRun, TrialRecord
from composize.stats.winratio import inference
from composize.stats.winratio.inference import PairCounts, WinEstimate
from composize.stats.winratio.large_sample import twin_moments
from composize.stats.winratio.rules import RULES
from composize.stats.winratio.shares import PairShares
from composize.stats.winratio.sweep import count_groups, count_pairs, count_run

WIN_RULES = ("lwr", "fwr", "nwr", "swr")  # in the order in which results give them


@dataclass(frozen=True)
class _WinRatioEstimate(Estimate):
    """An estimate of a win ratio, which holds wins over losses as well as its logarithm.

    So the ratio is reported without the rounding error of exp(ln ratio).
    """

    wins_over_losses: float = math.nan

    @property
    def ratio(self) -> float:
        return self.wins_over_losses


def _log_ratio_estimate(
    wins: WinEstimate, influences: Callable[[], Floats], weights: Weights
) -> Estimate:
    """Return the log win ratio from the chances of a win and a loss, which must both be above 0."""
    variance = wins.log_ratio_se**2
    if weights != UNWEIGHTED:
        variance = float(np.square(influences()).sum())
    ratio = wins.win / wins.loss
    return _WinRatioEstimate(wins.log_ratio, variance, influences, wins_over_losses=ratio)


def _unstratified(counts: PairCounts, weights: Weights = UNWEIGHTED) -> Estimate:
    """Return the estimate of a trial in which every treated patient met every control."""
    wins = inference.estimate(counts)
    sizes = [len(counts.treated), len(counts.control)]
    if math.isnan(wins.z):
        return Estimate(math.nan, math.nan, lambda: np.full(sum(sizes), np.nan))

    def influences() -> Floats:
        each = inference.log_ratio_influences(counts.treated, counts.control, wins.win, wins.loss)
        if weights == UNWEIGHTED:
            return each
        return each / np.sqrt(weights).repeat(sizes)

    return _log_ratio_estimate(wins, influences, weights)


@dataclass(frozen=True)
class WinRatioEstimator(Estimator):
    """Wins over losses among treated–control pairs, with the variance of a U-statistic.

    With strata, pairs are formed within them, and they are weighted by their share of patients.
    """

    rule: str  # one of WIN_RULES
    outcomes = BOTH_OUTCOMES
    benefit_is_above_one = True
    has_robust_variance = True
    most_strata = math.inf
    compares_pairs = True

    def count_pairs(self, arms: Trial) -> PairCounts:
        """Count each patient's wins and losses against the other arm."""
        return count_pairs(arms, RULES[self.rule])

    def estimate(self, record: TrialRecord, weights: Weights = UNWEIGHTED) -> Estimate:
        if record.strata is None:
            return _unstratified(self.count_pairs(record.arms), weights)
        counts = count_groups(Grouped.by(record.arms, record.strata), RULES[self.rule])
        (wins,) = counts.estimates(strata=len(counts.on_death))
        if math.isnan(wins.z):
            return Estimate.missing(record)

        def influences() -> Floats:
            arms = Arms(*(arm.size for arm in record.arms))
            shares = PairShares.within_strata(list(counts.each()), arms)
            return shares.influences(1 / wins.win, -1 / wins.loss, weights)

        return _log_ratio_estimate(wins, influences, weights)

    def estimate_each(self, run: RecordRun) -> Iterable[Estimate]:
        if run.whole.strata is not None:
            return super().estimate_each(run)
        return map(_unstratified, count_run(run.histories, RULES[self.rule]))

    def z_of_each(self, run: RecordRun, test: Test) -> Iterable[float]:
        """Return the win ratio's z in each of several trials that were simulated together.

        One call of compiled code counts the wins and losses of them all, within any strata.
        """
        if run.whole.strata is None:
            every_trial = count_run(run.histories, RULES[self.rule])
            return (inference.estimate(counts).test_z(test) for counts in every_trial)
        strata = int(run.whole.strata.max()) + 1
        # Each stratum of each trial is one group, within which pairs are formed.
        groups = run.trial_numbers * strata + run.whole.strata
        grouped = Grouped.by(run.whole.arms, groups, run.trials * strata)
        estimates = count_groups(grouped, RULES[self.rule]).estimates(strata)
        return (wins.test_z(test) for wins in estimates)

    def ratio_parts(self, batches: Sequence[Trial], weights: Weights) -> list[float]:
        """Return the chances that a treated patient wins and loses against a control.

        They are estimated from two batches of twins (patients simulated under both arms).
        """
        moments = twin_moments(batches, RULES[self.rule], treated_share=0.5)
        return [moments.win, moments.loss]
