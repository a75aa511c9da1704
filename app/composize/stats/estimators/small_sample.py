"""A test that keeps its level when a few patients carry much of its sandwich variance.

Counts of events are skewed, so most of Σψ², the sum of the patients' squared influences, can come
from a handful of patients. It is then too small in most trials. Kish's effective number of the
patients behind it is

    m = (Σψ²)² / Σψ⁴,

and the variance is multiplied by m/(m − 1), as a sample variance is by n/(n − 1). Without that, the
mean count's level in 200 patients can be near 7%.
"""

import math

from composize.kernels.arrays import Floats
from composize.stats.estimators.estimator import Estimate, ModifiedEstimator
from composize.stats.trial import UNWEIGHTED, Weights
from composize.stats.trial_record import TrialRecord


def small_sample_factor(influences: Floats) -> float:
    """Return what multiplies the sandwich variance of these influences, or NaN if they are 0."""
    squares = influences * influences
    total_squared = float(squares.sum()) ** 2
    cross_products = total_squared - float(squares @ squares)
    return total_squared / cross_products if cross_products > 0 else math.nan


def small_sample_variance(estimate: Estimate) -> float:
    """Return an estimate's variance, raised for the effective number of patients behind it."""
    return estimate.test_variance * small_sample_factor(estimate.influences())


class SmallSample(ModifiedEstimator):
    """An estimator whose test allows for the effective number of patients behind its variance."""

    def estimate(self, record: TrialRecord, weights: Weights = UNWEIGHTED) -> Estimate:
        found = self.plain.estimate(record, weights)
        if weights != UNWEIGHTED:  # weighted patients stand for a very large trial
            return found
        if not self.has_enough_patients(record):
            return Estimate.missing(record)
        variance = small_sample_variance(found)
        return Estimate(found.log_ratio, variance, found.influences, found.dispersion)
