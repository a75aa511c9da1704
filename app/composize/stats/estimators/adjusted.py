"""Any estimator that has influences, adjusted for a baseline risk score or for strata."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from composize.kernels.arrays import Floats
from composize.stats.adjustment import Adjusted, adjust_for_score, adjust_for_strata
from composize.stats.estimators.estimator import Estimate, ModifiedEstimator
from composize.stats.power import Test
from composize.stats.trial import UNWEIGHTED, Weights
from composize.stats.trial_record import RecordRun, TrialRecord


def as_adjusted(plain: Estimate, found: Adjusted) -> Estimate:
    """Return an estimate with the log ratio, variance and influences of its adjustment."""
    return Estimate(found.estimate, found.variance, lambda: found.influences, plain.dispersion)


def _adjusted(plain: Estimate, scores: Floats, n_treated: int, weights: Weights) -> Estimate:
    """Return an estimate adjusted for patients' risk scores, or as it is if it is missing."""
    if not math.isfinite(plain.log_ratio):
        return plain
    found = adjust_for_score(plain.log_ratio, plain.influences(), scores, n_treated, weights)
    return as_adjusted(plain, found)


@dataclass(frozen=True)
class ScoreAdjusted(ModifiedEstimator):
    """An estimator with Koch's adjustment for a record's `scores`, from `stats/adjustment.py`.

    Its test is Wald's, and its variance is a sandwich, whatever those of the plain estimator are.
    """

    def estimate(self, record: TrialRecord, weights: Weights = UNWEIGHTED) -> Estimate:
        if record.scores is None:
            raise ValueError("A trial without risk scores cannot be adjusted for them.")
        plain = self.plain.estimate(record, weights)
        return _adjusted(plain, record.scores, record.n_treated, weights)

    def z_of_each(self, run: RecordRun, test: Test) -> Iterable[float]:
        assert run.whole.scores is not None
        n_treated = run.whole.n_treated // run.trials
        without_scores = run._replace(whole=TrialRecord(run.whole.arms))
        estimates = self.plain.estimate_each(without_scores)
        for plain, scores in zip(estimates, run.by_trial(run.whole.scores), strict=True):
            yield self.wald_z(_adjusted(plain, scores, n_treated, UNWEIGHTED), test)


class StrataAdjusted(ModifiedEstimator):
    """An estimator with Koch's adjustment for a record's `strata`, as an indicator for each.

    The plain estimator sees all the patients together. So its estimand stays as it is, and a small
    stratum need not have an estimate of its own.
    """

    def estimate(self, record: TrialRecord, weights: Weights = UNWEIGHTED) -> Estimate:
        plain = self.plain.estimate(record.unadjusted(), weights)
        if not math.isfinite(plain.log_ratio):
            return plain
        found = adjust_for_strata(
            plain.log_ratio, plain.influences(), record.stratum_numbers, record.n_treated, weights
        )
        return as_adjusted(plain, found)
