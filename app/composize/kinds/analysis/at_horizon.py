"""A real trial's mean counts, while-alive rates, win ratio and mean survival at a horizon."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from composize.colours import SLATE
from composize.datasets.numbers import quoted
from composize.formats import listed
from composize.kernels.arrays import Floats
from composize.kinds.analysis.baseline import covariates_at_entry
from composize.kinds.analysis.dataset import Dataset
from composize.kinds.analysis.horizon_results import (
    AtHorizon,
    Difference,
    HorizonRatio,
    Measured,
    RatioAt,
    TestedRatio,
    WaldInterval,
)
from composize.kinds.analysis.horizon_warnings import horizon_warnings
from composize.kinds.analysis.inputs import Analysis
from composize.kinds.observed.covariates import Covariate, usable_covariates
from composize.kinds.observed.win_summary import horizons, ratio_interval, two_sided_p
from composize.methods.registry import HorizonAnalysis, horizon_analyses
from composize.plans.chunks import chunk
from composize.plans.limits import MAX_MODEL_TERMS
from composize.plans.records import Json
from composize.plans.results import ByArm, JobWarning, warning
from composize.stats.adjustment import adjust
from composize.stats.estimators.adjusted import as_adjusted
from composize.stats.estimators.estimator import Estimate
from composize.stats.estimators.horizon import HorizonEstimator, TimeAliveRatio
from composize.stats.estimators.small_sample import small_sample_variance
from composize.stats.horizon.means import ArmMean
from composize.stats.monte_carlo import Z_95
from composize.stats.trial_record import TrialRecord

_EARLIER_HORIZONS = 12  # at most
_STRATA = ""  # the name of the strata among the covariates, none of whose own names is empty
# What the warnings from choosing covariates mean for a ratio at a horizon, by their codes.
_DOUBTS = {
    "covariates_unbalanced": "the arms differ at entry by more than randomisation would explain",
    "many_covariates": "an arm has few patients for so many covariates and strata",
}


class HorizonFindings(NamedTuple):
    """An uploaded trial's estimates at a horizon, with the warnings about them."""

    estimates: AtHorizon
    warnings: list[JobWarning]


class _Adjustment(NamedTuple):
    """The covariates and strata that adjust an upload's ratios at a horizon."""

    columns: list[str]
    values: Floats  # [term, patient]
    left_out: list[str]  # the columns that were asked for, and cannot be used
    doubts: list[str]  # clauses on why the adjusted ratios may mislead


def analyses_at(horizon: float) -> dict[str, HorizonAnalysis]:
    """Return each method's analyses at a horizon by name, and then that of the mean time alive."""
    survival = HorizonAnalysis("Restricted mean survival", SLATE, TimeAliveRatio(horizon))
    return horizon_analyses(horizon) | {"restricted_mean_survival": survival}


def _wald(log_ratio: float, variance: float) -> WaldInterval:
    se = math.sqrt(variance)
    return WaldInterval(se=se, ci=ratio_interval(log_ratio, se), p=two_sided_p(log_ratio / se))


def _has_interval(estimate: Estimate) -> bool:
    return math.isfinite(estimate.log_ratio) and estimate.has_standard_error


def _tested(estimate: Estimate, has_enough_patients: bool) -> TestedRatio | None:
    """Return a ratio with its intervals and p-values, or None if it lacks a standard error."""
    if not _has_interval(estimate):
        return None
    small_sample = None
    if has_enough_patients:
        small_sample = _wald(estimate.log_ratio, small_sample_variance(estimate))
    return TestedRatio(
        log_ratio=estimate.log_ratio,
        ratio=estimate.ratio,
        **_wald(estimate.log_ratio, estimate.test_variance).given(),
        small_sample=small_sample,
    )


def _arm_fields(treated: ArmMean, control: ArmMean) -> Json:
    """Return two arms' figures and their difference, as fields of a `HorizonRatio`."""
    difference = treated.value - control.value
    se = math.hypot(treated.se, control.se)
    return {
        "treated": Measured(estimate=treated.value, se=treated.se),
        "control": Measured(estimate=control.value, se=control.se),
        "difference": Difference(
            estimate=difference,
            se=se,
            ci=[difference - Z_95 * se, difference + Z_95 * se],
            p=two_sided_p(difference / se),
        ),
    }


def _by_horizon(estimator: HorizonEstimator, record: TrialRecord) -> Iterator[RatioAt]:
    """Yield a ratio at round times up to an estimator's horizon, wherever it has an interval."""
    last = estimator.horizon
    earlier = [time for time in horizons(last, _EARLIER_HORIZONS) if time < last]
    for time in (*earlier, last):
        estimate = replace(estimator, horizon=time).estimate(record)
        if _has_interval(estimate):
            ci = ratio_interval(estimate.log_ratio, estimate.se)
            yield RatioAt(horizon=time, ratio=estimate.ratio, ci=ci)


def _ratio(
    estimator: HorizonEstimator, record: TrialRecord, adjustment: _Adjustment
) -> HorizonRatio | None:
    """Return one estimand's ratio at a horizon with all that goes with it, if it has one."""
    estimate = estimator.estimate(record)
    has_enough_patients = estimator.has_enough_patients(record)
    tested = _tested(estimate, has_enough_patients)
    if tested is None:
        return None
    fields = tested.given()
    if arm_means := estimator.arm_means(record):
        fields |= _arm_fields(*arm_means)
    if pairs := estimator.pairs(record):
        fields |= {"win": pairs.win, "loss": pairs.loss}
    if adjustment.columns:
        influences = estimate.influences()
        found = adjust(estimate.log_ratio, influences, adjustment.values, record.n_treated)
        fields["adjusted"] = _tested(as_adjusted(estimate, found), has_enough_patients)
    return HorizonRatio(**fields, by_horizon=list(_by_horizon(estimator, record)))


def _adjustment(inputs: Analysis, dataset: Dataset) -> _Adjustment:
    """Return an upload's usable covariates at entry, and an indicator of each stratum but one."""
    record = dataset.record
    covariates = covariates_at_entry(dataset, inputs.covariates)
    columns_of = {covariate.name: [covariate.name] for covariate in covariates}
    later_strata = np.unique(record.stratum_numbers)[1:]
    if len(later_strata):
        columns_of[_STRATA] = inputs.strata
    if 0 < len(later_strata) <= MAX_MODEL_TERMS:
        indicators = record.stratum_numbers == later_strata[:, None]
        covariates.append(Covariate(_STRATA, indicators.astype(float)))
    # The strata are covariates here, so the patients are judged as one stratum.
    one_stratum = np.zeros(record.size, np.int64)
    usable = usable_covariates(covariates, record.n_treated, one_stratum)

    # A column can be both a covariate and one of the strata, and is named once.
    used = dict.fromkeys(column for name in usable.names for column in columns_of[name])
    asked_for = dict.fromkeys(column for columns in columns_of.values() for column in columns)
    left_out = [column for column in asked_for if column not in used]
    doubts = [_DOUBTS[note.code] for note in usable.warnings if note.code in _DOUBTS]
    return _Adjustment(list(used), usable.values, left_out, doubts)


def _adjustment_warnings(adjustment: _Adjustment) -> Iterator[JobWarning]:
    if adjustment.left_out:
        message = (
            "The estimates at the horizon are not adjusted for"
            f" {listed([quoted(column) for column in adjustment.left_out])}. A covariate must be"
            " known for everyone, vary, and not repeat the arm or the others. There can be at most"
            f" {MAX_MODEL_TERMS + 1} strata, and each term needs a few patients."
        )
        yield warning(None, "horizon_not_adjusted", message)
    if adjustment.doubts:
        message = f"The adjusted estimates at the horizon may mislead: {listed(adjustment.doubts)}."
        yield warning(None, "horizon_adjustment_doubtful", message)


@chunk
def analyse_at_horizon(inputs: Analysis, rows: bytes) -> HorizonFindings:
    """Return every estimate of a two-arm upload at its horizon, with the warnings about them."""
    assert inputs.horizon
    dataset = Dataset.unpacked(rows)
    record = dataset.record.unadjusted()
    adjustment = _adjustment(inputs, dataset)
    analyses = analyses_at(inputs.horizon)
    treated, control = (int((arm.end >= inputs.horizon).sum()) for arm in record.arms)
    estimates = AtHorizon(
        horizon=inputs.horizon,
        at_risk=ByArm[int](treated=treated, control=control),
        adjusted_for=adjustment.columns,
        **{name: _ratio(each.estimator, record, adjustment) for name, each in analyses.items()},
    )
    warnings = list(horizon_warnings(estimates, analyses, record, inputs.time_unit))
    return HorizonFindings(estimates, [*warnings, *_adjustment_warnings(adjustment)])
