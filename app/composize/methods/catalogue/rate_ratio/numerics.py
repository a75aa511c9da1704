"""The sample sizes for LWYY and the negative binomial: by an integral, or else by simulation."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from composize.assumptions.scenario.inputs import ScenarioInputs
from composize.kernels.arrays import Floats
from composize.methods.base.sampled import LargeSample, SampledMethod
from composize.methods.catalogue.rate_ratio.wording import LwyyWording, NegativeBinomialWording
from composize.methods.nulls import Harmed
from composize.methods.results import Details, MethodResult
from composize.methods.sizing import Limit
from composize.methods.survival_notes import rate_survival_notes
from composize.plans.chunks import Ledger
from composize.plans.results import Note, about
from composize.stats.estimators.estimator import Estimator
from composize.stats.estimators.regression import LwyyRateRatio, NegativeBinomialRateRatio
from composize.stats.rates.exact import lwyy_correlation, lwyy_variance, negative_binomial_variance
from composize.stats.scenario import Scenario
from composize.stats.sequential.terms import Sampler, Terms, independent_increments


class RateRatioDetails(Details):
    rate_ratio: float | None = about("The rate ratio that the estimate tends to in a large trial.")
    dispersion: float | None = about(
        "The dispersion k that the negative binomial's estimate tends to.", None
    )
    sigma_squared: float | None = about("The true variance of √n times the log ratio.", None)
    test_variance: float | None = about("The variance of √n times the log ratio in the test.", None)
    simulated_patients: int | None = about(
        "The patients in the sample behind the size. It is 0 if the size is exact.", None
    )


RateRatioEntry = MethodResult[RateRatioDetails]


class Exact(NamedTuple):
    """The variance of √n times a log rate ratio, from an integral, with any dispersion."""

    variance: float
    dispersion: float | None = None


class RateRatio(SampledMethod[ScenarioInputs, RateRatioDetails]):
    """A method for a ratio of event rates, which uses an exact variance where there is one."""

    entry_model = RateRatioEntry
    ratio_field = "rate_ratio"
    lenient_when_small = True

    @property
    def reads_counted_events(self) -> bool:
        return True

    @abstractmethod
    def exact(self, scenario: Scenario) -> Exact | None:
        """Integrate the log ratio's variance, or return None if no integral gives it.

        Where one does, the ratio is the hazard ratio for recurrences.
        """

    def exact_terms(
        self, dates: Sequence[float], signed_log_ratio: Floats, variance: Floats
    ) -> Terms:
        """Return the log ratio and variance of the analysis on each date, and their covariance.

        The covariance follows from the exact variances, for independent increments.
        """
        return independent_increments(signed_log_ratio, variance)

    @cached_property
    def _exact(self) -> Exact | None:
        """The integral for this design, if there is one. No integral allows for baseline risk."""
        return None if self.design.adjustment_matters else self.exact(self.scenario)

    def large_sample(self, ledger: Ledger) -> LargeSample:
        exact = self._exact
        if exact is None:
            return super().large_sample(ledger)
        limit = Limit(-math.log(self.scenario.hr_recurrent), exact.variance, exact.variance)
        return LargeSample(limit, exact.dispersion)

    def _exact_row(self, dates: Sequence[float], stream: int) -> Floats:
        by_date = (self.exact(self.dated().ended_on(date)) for date in dates)
        variance = np.array([exact.variance if exact else np.nan for exact in by_date])
        signed_log_ratio = np.full(len(dates), -math.log(self.scenario.hr_recurrent))
        return self.exact_terms(dates, signed_log_ratio, variance).row()

    def sampler(self) -> Sampler:
        if self._exact:
            return Sampler(self._exact_row, batches=1)
        return super().sampler()

    def ratio_notes(self, ratio: float | None) -> Iterator[Note]:
        return rate_survival_notes(self, ratio)

    def dated_trial_seconds(self, n: int, events: float) -> float:
        # These constants decide where chunks begin, so changing them changes simulated results.
        return 4e-5 + 1e-7 * (0.7 + 0.3 * events) * n


class Lwyy(RateRatio):
    """The size for the rate ratio of Lin, Wei, Yang and Ying, with its robust variance."""

    name = "lwyy"
    wording = LwyyWording
    default_estimator = LwyyRateRatio()

    @cached_property
    def estimator(self) -> Estimator:
        return LwyyRateRatio(self.design.counts_deaths)

    @classmethod
    def upload_estimators(cls) -> dict[str, Estimator]:
        return super().upload_estimators() | {"lwyy_total": LwyyRateRatio(counts_deaths=True)}

    @property
    def ways_to_harm(self) -> tuple[Harmed, ...]:
        """The sets of outcomes that a null hypothesis may harm, to put LWYY's ratio at the margin.

        Death alone is left out where harm to it cannot raise this ratio, which is where it takes
        the frailest patients first.
        """
        scenario = self.scenario
        frailest_die_first = scenario.is_poisson and scenario.frailty_association >= 0
        if frailest_die_first and not self.design.counts_deaths:
            return tuple(harmed for harmed in super().ways_to_harm if harmed != "death")
        return super().ways_to_harm

    def exact(self, scenario: Scenario) -> Exact | None:
        variance = lwyy_variance(scenario, self.design.treated_share)
        return Exact(variance) if variance else None

    def exact_terms(
        self, dates: Sequence[float], signed_log_ratio: Floats, variance: Floats
    ) -> Terms:
        """Return LWYY's log rate ratio and variance on each date, and their covariance.

        That comes from an integral, because LWYY's increments are not independent.
        """
        if len(dates) == 1:
            return super().exact_terms(dates, signed_log_ratio, variance)
        correlation = lwyy_correlation(self.dated(), self.design.treated_share, dates)
        return Terms(
            signed_log_ratio, variance, correlation * np.sqrt(np.outer(variance, variance))
        )


class NegativeBinomial(RateRatio):
    """The size for the rate ratio of a negative binomial model of each patient's count."""

    name = "negative_binomial"
    wording = NegativeBinomialWording
    default_estimator = NegativeBinomialRateRatio()

    @cached_property
    def estimator(self) -> Estimator:
        return NegativeBinomialRateRatio(self.design.counts_deaths)

    def exact(self, scenario: Scenario) -> Exact | None:
        variance = negative_binomial_variance(scenario, self.design.treated_share)
        return Exact(variance, scenario.frailty_variance) if variance else None
