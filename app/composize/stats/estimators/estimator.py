"""What every estimator gives: a log ratio, the variance of its test, and patients' influences."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from composize.kernels.arrays import Floats
from composize.stats.power import Test
from composize.stats.trial import UNWEIGHTED, Trial, Weights, merged
from composize.stats.trial_record import RecordRun, TrialRecord

Outcome = Literal["recurrent", "death"]
BOTH_OUTCOMES: tuple[Outcome, ...] = ("recurrent", "death")
# With a handful of patients a robust standard error can fall below this, and then means nothing.
_SMALLEST_SE = 1e-9


@dataclass(frozen=True)
class Estimate:
    """One trial's estimated log ratio of treated to control, with its variance, or NaN for none.

    `influences()` gives one number for each patient, the treated first: how far that patient moves
    the log ratio, to first order. Their sum of squares is the sandwich variance, and their products
    with the influences on another estimate add up to the covariance of the two. A patient of weight
    w stands for w patients, so their number is one such patient's influence times √w.

    It is a function because a simulation of power fits thousands of trials, and needs none of their
    influences.
    """

    log_ratio: float  # of treated against control
    test_variance: float  # the variance of the log ratio that the test uses
    influences: Callable[[], Floats]
    dispersion: float | None = None  # for a model of counts that estimates one

    @staticmethod
    def missing(record: TrialRecord) -> "Estimate":
        """Return an all-NaN estimate, for a trial whose treatment effect has no finite one."""
        return Estimate(math.nan, math.nan, lambda: np.full(record.size, np.nan))

    @property
    def ratio(self) -> float:
        return math.exp(self.log_ratio)

    @property
    def se(self) -> float:
        """The standard error of the log ratio that the test uses."""
        return math.sqrt(self.test_variance)

    @property
    def has_standard_error(self) -> bool:
        """Whether the standard error is known, and is more than rounding error."""
        return self.se >= _SMALLEST_SE


class Estimator(ABC):
    """An analysis of a trial record that estimates the treatment's effect as one ratio.

    A new estimator needs only `outcomes` and `estimate`. It may override the other methods with
    something faster, where a test shows that the two agree.
    """

    benefit_is_above_one: ClassVar[bool] = False
    # Whether the test's variance is the sandwich, and so is right for any patients.
    has_robust_variance: ClassVar[bool] = False
    # Whether it adjusts for a record's covariates, and how many strata it can allow for. An upload
    # is given to it without any that it cannot use. If it can allow for none, a design's strata are
    # adjusted for as covariates.
    adjusts_for_covariates: ClassVar[bool] = False
    most_strata: ClassVar[float] = 0
    # Whether its own test needs no correction for small strata, as the log-rank test does not.
    holds_level_in_small_strata: ClassVar[bool] = False
    # Whether its test needs the allowance of `small_sample.py` to hold its level in a small trial.
    needs_small_sample_factor: ClassVar[bool] = False
    # Whether it compares each treated patient with each control, who must then not be their twin.
    compares_pairs: ClassVar[bool] = False
    # Whether it divides events by time at risk. If only so many of a patient's recurrences were
    # recorded, that patient must then leave at the last of them.
    is_rate: ClassVar[bool] = False
    # False if a count and a follow-up for each patient are enough.
    needs_event_times: ClassVar[bool] = True

    @property
    @abstractmethod
    def outcomes(self) -> tuple[Outcome, ...]:
        """The outcomes whose treatment effect is estimated: recurrences, death or both."""

    @abstractmethod
    def estimate(self, record: TrialRecord, weights: Weights = UNWEIGHTED) -> Estimate:
        """Estimate the treatment's log ratio in a trial, with its variance and patient influences.

        `weights` are what a treated and a control patient each count for. They let twins (patients
        simulated under both arms) stand for a trial with any allocation, and are given only with a
        record that has no covariates.
        """

    @property
    def benefit_sign(self) -> int:
        """+1 if a ratio above 1 is a benefit, as for a win ratio, and −1 if one below 1 is."""
        return 1 if self.benefit_is_above_one else -1

    @property
    def unmodified(self) -> "Estimator":
        """The estimator without any adjustment or allowance that has been wrapped around it."""
        return self

    def true_variance(self, estimate: Estimate) -> float:
        """Return an estimate's sandwich variance, which holds even where its model does not."""
        if self.has_robust_variance:
            return estimate.test_variance
        return float(np.linalg.norm(estimate.influences())) ** 2

    def has_enough_patients(self, record: TrialRecord) -> bool:
        """Whether the test of `small_sample.py` can hold its level in a trial, and so is run."""
        return True

    def events_used(self, record: TrialRecord) -> int:
        """Count the events in a trial that the estimate rests on."""
        counts = {"recurrent": len(record.cohort.times), "death": int(record.cohort.died.sum())}
        return sum(counts[outcome] for outcome in self.outcomes)

    def estimate_each(self, run: RecordRun) -> Iterable[Estimate]:
        """Return the estimate of each of several trials that were simulated together."""
        return map(self.estimate, run.each())

    def wald_z(self, estimate: Estimate, test: Test) -> float:
        """Return an estimate's Wald statistic: positive for benefit, and NaN if there is none."""
        return test.wald_z(self.benefit_sign * estimate.log_ratio, estimate.se)

    def z(self, record: TrialRecord, test: Test) -> float:
        """Return one trial's test statistic: positive for benefit, and NaN if there is none."""
        return self.wald_z(self.estimate(record), test)

    def z_of_each(self, run: RecordRun, test: Test) -> Iterable[float]:
        """Return the z statistic of each of several trials that were simulated together."""
        return (self.z(record, test) for record in run.each())

    def twin_trials(self, batches: Sequence[TrialRecord]) -> list[TrialRecord]:
        """Return the trials to analyse, from batches of twins (patients simulated under both arms).

        Pairs are formed between the treated of each batch and the controls of the one before it.
        """
        if not self.compares_pairs:
            return list(batches)
        return [batch.against(batches[k - 1]) for k, batch in enumerate(batches)]

    def ratio_parts(self, batches: Sequence[Trial], weights: Weights) -> list[float]:
        """Return a numerator and a denominator that estimate the true ratio of treated to control.

        They come from two batches of twins (patients simulated under both arms), and by default are
        the estimated ratio and 1. Many numerators and denominators are averaged before they are
        divided.
        """
        if not self.compares_pairs:
            return [self.estimate(TrialRecord(merged(batches)), weights).ratio, 1.0]
        trials = self.twin_trials([TrialRecord(batch) for batch in batches])
        log_ratios = [self.estimate(trial, weights).log_ratio for trial in trials]
        return [float(np.exp(np.mean(log_ratios))), 1.0]


@dataclass(frozen=True)
class ModifiedEstimator(Estimator):
    """An estimator that modifies a `plain` one, and is tested with a sandwich variance."""

    plain: Estimator
    has_robust_variance = True

    @property
    def outcomes(self) -> tuple[Outcome, ...]:
        return self.plain.outcomes

    @property
    def benefit_sign(self) -> int:
        return self.plain.benefit_sign

    @property
    def unmodified(self) -> Estimator:
        return self.plain.unmodified

    def has_enough_patients(self, record: TrialRecord) -> bool:
        return self.plain.has_enough_patients(record)
