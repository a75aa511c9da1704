"""Run each method's estimator on a real trial: Cox's model, LWYY and the negative binomial."""

import math
from collections.abc import Iterator
from dataclasses import replace

from composize.formats import listed
from composize.kinds.analysis.dataset import Dataset
from composize.kinds.analysis.results import Conventional, ConventionalFit, TrialData
from composize.kinds.observed.win_summary import ratio_interval, two_sided_p
from composize.methods.registry import UPLOAD_ANALYSES
from composize.plans.chunks import Ledger, chunk, task_on_rows
from composize.plans.results import JobWarning, warning
from composize.stats.estimators.regression import NegativeBinomialRateRatio


@chunk
def conventional_fit(name: str, adjusted: bool, rows: bytes) -> ConventionalFit | None:
    """Return one estimator's fit to an uploaded trial, such as Cox's, or None if it has none.

    With `adjusted`, the estimator is given those covariates and strata that it can use.
    """
    estimator = UPLOAD_ANALYSES[name].estimator
    dataset = Dataset.unpacked(rows)
    if estimator.needs_event_times and not dataset.has_event_times:
        return None
    takes_covariates = adjusted and estimator.adjusts_for_covariates
    dataset = dataset.adjusted_for(estimator.outcomes if takes_covariates else ())
    stratified = adjusted and 0 < len(dataset.facts["strata_labels"]) <= estimator.most_strata
    record = dataset.record if stratified else replace(dataset.record, strata=None)
    if estimator.is_rate:
        record = record.until_cap()
    estimate = estimator.estimate(record)
    if math.isnan(estimate.log_ratio) or not estimate.has_standard_error:
        return None
    fit = ConventionalFit(
        log_ratio=estimate.log_ratio,
        ratio=estimate.ratio,
        se=estimate.se,
        ci=ratio_interval(estimate.log_ratio, estimate.se),
        p=two_sided_p(estimate.log_ratio / estimate.se),
        patients=record.size,
        events=estimator.events_used(record),
        covariates=[factor["name"] for factor in dataset.facts["factors"]],
        stratified=stratified,
    )
    if estimate.dispersion is None:
        return fit
    return fit.model_copy(update={"dispersion": estimate.dispersion})


def fit_conventional(adjusted: bool, ledger: Ledger) -> Conventional:
    """Return an upload's Cox, LWYY and negative binomial fits, with or without adjustment.

    An adjusted fit has those of the file's covariates and strata that it can use.
    """
    names = list(UPLOAD_ANALYSES)
    tasks = [task_on_rows(conventional_fit, name=name, adjusted=adjusted) for name in names]
    return Conventional(**dict(zip(names, ledger.need(tasks), strict=True)))


def conventional_warnings(conventional: Conventional, data: TrialData) -> Iterator[JobWarning]:
    """Warn if an upload's Cox, LWYY or negative binomial fit has no estimate, or omits the strata.

    No warning is needed for a model whose events, or event times, the trial does not have.
    """
    arms = data.arms.values()
    events = {
        "death": sum(arm.deaths for arm in arms),
        "recurrent": sum(arm.recurrences for arm in arms),
    }
    fits = conventional.given()
    absent = []
    for name, (label, estimator) in UPLOAD_ANALYSES.items():
        has_events = any(events[outcome] for outcome in estimator.outcomes)
        has_times = data.has_event_times or not estimator.needs_event_times
        if has_events and has_times and fits[name] is None:
            absent.append(f"“{label}”")
    if absent:
        message = (
            f"There is no finite estimate for {listed(absent)}. An arm has too few such events, or"
            " the covariates or strata repeat the treatment."
        )
        yield warning("conventional", "not_estimable", message)
    is_stratified = any(fit.stratified for fit in fits.values() if fit)
    negative_binomial = conventional.negative_binomial
    if is_stratified and negative_binomial and not negative_binomial.stratified:
        message = (
            f"The negative binomial model takes at most {NegativeBinomialRateRatio.most_strata}"
            " strata, so it is not stratified here."
        )
        yield warning("conventional", "not_stratified", message)
