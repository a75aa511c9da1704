"""Size any estimator, with or without looks, by running it on large simulated samples.

The samples are of twins: patients simulated under both arms. Let the estimate's limit be β, signed
to be positive for benefit. Let σ² be the true variance of √n times the estimate, and s² the
variance that its test uses. With a margin m, the size is

    N = (z(1 − level/sides)·s + z(power)·σ)² / (β + ln m)².

Each batch of twins gives β and s², and σ² as the sum of its squared influences.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from composize.formats import exact_percent, percent
from composize.kernels.arrays import Floats
from composize.methods.base.scenario import Given, ScenarioMethod
from composize.methods.results import Details, MethodResult, Own
from composize.methods.sizing import Limit, Sizing, sample_law
from composize.methods.twins import BATCH, batches_per_chunk, twin_batches, twins_per_fit
from composize.plans.chunks import Ledger, chunk, task
from composize.plans.records import Json
from composize.plans.results import Note, about
from composize.stats.control_variates import COUNT_VARIATES, count_control_variates
from composize.stats.estimators.estimator import Estimator
from composize.stats.power import PowerLaw
from composize.stats.sequential.terms import Sampler, fitted_row
from composize.stats.trial import Weights
from composize.stats.trial_record import TrialRecord

NOTABLE_ERROR = 0.02  # in a standard error, as a share of the true one


class RatioDetails(Details):
    ratio: float | None = about("The ratio that the estimate tends to in a large trial.")
    sigma_squared: float | None = about("The true variance of √n times the log ratio.", None)
    test_variance: float | None = about("The variance of √n times the log ratio in the test.", None)
    simulated_patients: int | None = about("The patients in the sample behind the size.", None)


class LargeSample(NamedTuple):
    """An estimator's log ratio and variances in a very large trial, with the Monte Carlo error."""

    limit: Limit
    dispersion: float | None = None  # for a model of counts that estimates one
    effect_se: float = 0.0  # the Monte Carlo error of the standardised effect
    simulated_patients: int = 0


def _batches_in_chunk(events: float, size: int) -> int:
    return max(batches_per_chunk(48, events) * BATCH // size, 12)


def _batches_in_row(estimator: Estimator) -> int:
    """Return how many batches of twins give one row of a sample: two if pairs are compared."""
    return 2 if estimator.compares_pairs else 1


def _limit_row(estimator: Estimator, record: TrialRecord, weights: Weights) -> list[float]:
    """Return the fields of a Limit from one large simulated trial, and then any dispersion."""
    estimate = estimator.estimate(record, weights)
    limit = Limit(
        signed_log_ratio=estimator.benefit_sign * estimate.log_ratio,
        test_variance=estimate.test_variance,
        true_variance=estimator.true_variance(estimate),
    )
    return [*limit] if estimate.dispersion is None else [*limit, estimate.dispersion]


@chunk
def estimator_batches(design: Json, name: str, number: int) -> list[list[float]]:
    """Run a method's estimator on each batch of simulated patients in one chunk of work.

    A row holds the signed log ratio, the test's variance and the true variance, then any
    dispersion, and then the control variates. It is of one batch, or else the mean of two.
    """
    # The registry imports this module, so it can be imported only once the chunk runs.
    from composize.methods.registry import SCENARIO_METHODS, Design

    method = SCENARIO_METHODS[name](Design.restore(design))
    simulator = method.simulator()
    size = twins_per_fit(method.analysed_events)
    share = method.design.treated_share
    weights = (share / size, (1 - share) / size)  # so that a batch stands for one patient
    together = _batches_in_row(method.estimator)
    count = _batches_in_chunk(method.analysed_events, size) // together
    rows = []
    for row in range(number * count, (number + 1) * count):
        records = []
        variates = []
        for batch in twin_batches(simulator, size, method.design.seed, row, together):
            records.append(batch.record())
            variates.append(count_control_variates(*batch))
        trials = method.estimator.twin_trials(records)
        limits = [_limit_row(method.planned_estimator, trial, weights) for trial in trials]
        rows.append([*np.mean(limits, axis=0), *np.mean(variates, axis=0)])
    return rows


def _variance_notes(law: PowerLaw) -> Iterator[Note]:
    """Warn if the test's standard error is too small in large samples, and give its true level.

    A check of the usual length cannot tell a level of 6% from one of 5%, but this can.
    """
    shortfall = 1 - 1 / law.spread
    if shortfall >= NOTABLE_ERROR:
        level = law._replace(effect=0.0).power(1)
        yield (
            "variance_too_small",
            f"The model does not fit these patients, so its standard error is"
            f" {shortfall:.0%} too small. A test with that error has a level of"
            f" {percent(level, 2 if level < 0.01 else 1)}, and not {exact_percent(law.test.level)}."
            " A robust variance avoids this.",
        )


class SampledMethod(ScenarioMethod[Given, Own]):
    """A sample size method that needs nothing but its estimator. A new method starts from this.

    With a `name`, a `wording` and a `default_estimator`, it has a size, a check, interim looks,
    adjustment, a row in simulation studies and a row in the analysis of an upload. One that has
    `required_options` has no default, and gives its `estimator` instead.
    """

    default_estimator: ClassVar[Estimator]  # as it is run where no design gives it options
    entry_model: ClassVar[type[MethodResult]] = MethodResult[RatioDetails]
    ratio_field: ClassVar[str] = "ratio"  # the name of the expected ratio in its details

    @cached_property
    def estimator(self) -> Estimator:
        return self.default_estimator

    @classmethod
    def upload_estimators(cls) -> dict[str, Estimator]:
        return {} if cls.required_options else {cls.name: cls.default_estimator}

    def large_sample(self, ledger: Ledger) -> LargeSample:
        """Return the estimator's large-sample log ratio and variances, from simulated patients.

        As many are simulated as a precise sample size needs.
        """
        fields = len(Limit._fields)
        _, sample = sample_law(
            ledger,
            lambda k: task(estimator_batches, design=self.design, name=self.name, number=k),
            lambda means: means[..., :fields],
            self.test,
            COUNT_VARIATES,
        )
        batches = sample.batches * _batches_in_row(self.estimator)
        return LargeSample(
            limit=Limit(*sample.mean[:fields].tolist()),
            dispersion=sample.mean[fields] if len(sample.mean) > fields else None,
            effect_se=sample.se,
            simulated_patients=2 * twins_per_fit(self.analysed_events) * batches,
        )

    def size(self, ledger: Ledger) -> Sizing[Own]:
        details = self.details_model()
        if not (self.scenario.has_effect or self.test.log_margin):
            return Sizing(PowerLaw(0.0, self.test), details(**{self.ratio_field: 1.0}))
        found = self.large_sample(ledger)
        law = found.limit.power_law(self.test)
        ratio = math.exp(self.benefit_sign * found.limit.signed_log_ratio)
        figures = {
            self.ratio_field: ratio,
            "test_variance": found.limit.test_variance,
            "sigma_squared": found.limit.true_variance,
            "simulated_patients": found.simulated_patients,
        }
        if found.dispersion is not None:
            figures["dispersion"] = found.dispersion
        notes = (*self.ratio_notes(ratio), *_variance_notes(law))
        return Sizing(law, details(**figures), found.effect_se, notes=notes)

    def expected_ratio(self, details: Own) -> float | None:
        ratio: float | None = getattr(details, self.ratio_field)
        return ratio

    def sampler(self) -> Sampler:
        size = twins_per_fit(self.analysed_events * self.first_look_share)

        estimate = self.planned_estimator.estimate

        def row(dates: Sequence[float], stream: int) -> Floats:
            cuts = self.twins_on(dates, size, stream)
            return fitted_row(cuts, size, self.design.treated_share, estimate, self.benefit_sign)

        return Sampler(row, _batches_in_chunk(self.analysed_events, size))
