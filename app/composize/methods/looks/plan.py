"""Turn a method's size with no looks into a group sequential design: its bounds and its size.

`with_looks` is the way in, and `_procedure` lists the steps.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats
from composize.methods.base.method import Method
from composize.methods.looks.information import Refused, date_words, information_fractions
from composize.methods.looks.notes import look_notes
from composize.methods.looks.procedure import Procedure, Rule, Schedule, StopCurve
from composize.methods.looks.sample import anchored, pilot_mean_row, sampling_task, z_distribution
from composize.methods.looks.schedule import Scheduling
from composize.methods.looks.solve import Solved, solving_task, stopping_task
from composize.methods.looks.under_null import UnderNulls, null_chances, sample_nulls
from composize.methods.sizing import (
    REQUIRED_PRECISION,
    TARGET_PRECISION,
    Sizing,
    curve_end,
    sample_until_precise,
)
from composize.plans.chunks import Ledger, if_ready
from composize.stats.sequential.terms import Sampler, Terms

_TABULATED_SIZES = 33  # at which the chances of stopping are found, and then interpolated
_SMALLEST_TRIAL = 4  # two patients in each arm
_TABLE_REACH = 4  # the multiple of the solved size up to which those chances are tabulated
_SOONER = 0.99  # a date below this multiple of another is earlier by more than rounding
_STOPS_FOR_HARM = (
    "an early look points the other way from the final analysis, so larger trials would only stop"
    " for that more often"
)


class _Pilot(NamedTuple):
    """The pilot samples of simulated patients from which a sequential design is first solved.

    They give the means and covariance of the analyses' estimates, with the effect and under each
    null hypothesis.
    """

    mean_row: Floats  # with the effect
    nulls: UnderNulls


class _Solution(NamedTuple):
    """A group sequential design's bounds and size, as solved from one sample of simulated patients.

    It also holds the analyses' log ratios, variances and information fractions.
    """

    terms: Terms
    information: Floats  # [analysis]: the information fractions
    solved: Solved
    relative_error: float = 0.0  # the sample's Monte Carlo error, as a share of the size


@dataclass(frozen=True)
class _Solver:
    """Solves one method's group sequential bounds and size, for analyses on fixed dates.

    It works from a large sample of twins (patients simulated under both arms).
    """

    method: Method
    without_looks: Sizing
    dates: list[float]
    null_correlation: Floats  # [analysis, analysis]
    ledger: Ledger

    @cached_property
    def _sampler(self) -> Sampler:
        return self.method.sampler()

    @property
    def towards(self) -> int:
        """The effect that the size is to detect: 1 for benefit, −1 for harm, and 0 with no size."""
        if not self.without_looks.size:
            return 0
        return int(np.sign(self.without_looks.law.effect))

    def _terms(self, mean_rows: Floats) -> Terms:
        """Return each analysis's log ratio and variances, from means over simulated batches.

        They are shifted and scaled so that the final analysis matches the design with no looks.
        `mean_rows` is one row of means, or a stack of them.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            sampled = self._sampler.terms(mean_rows, len(self.dates))
            return anchored(sampled, self.method, self.without_looks)

    def _information(self, mean_row: Floats) -> Floats:
        """Return each analysis's information fraction, or raise Refused if one has too little.

        An analysis needs an estimate under the null hypothesis, as well as with the effect.
        """
        test_variance = self._sampler.terms(mean_row, len(self.dates)).test_variance
        has_null_estimate = np.isfinite(np.diag(self.null_correlation))
        test_variance = np.where(has_null_estimate, test_variance, np.nan)
        return information_fractions(test_variance, self.dates, self.method.design)

    def solve(self, mean_row: Floats) -> _Solution:
        """Solve a group sequential design's bounds and size, from a large sample with the effect.

        `mean_row` holds that sample's figures for each analysis, averaged over its batches.
        """
        information = self._information(mean_row)
        terms = self._terms(mean_row)
        z = z_distribution(terms, self.method.test.log_margin)
        design = self.method.design
        solving = solving_task(design, information, self.null_correlation, z, self.towards)
        return _Solution(terms, information, self.ledger.one(solving))

    def refine(self, rough: _Solution) -> _Solution:
        """Solve the bounds and the size again, from enough simulated patients for a precise size.

        Solving at each step of a jackknife would be far too slow. But the rough solution gives
        weights wₖ with 1/√N ≈ Σ wₖ·effectₖ, so the error of that sum stands for the error of the
        size N. As a share, the error of N is twice that of 1/√N.
        """
        # Scaled by the drift, the sum is the effect of a trial with no looks that also needs N.
        law = self.without_looks.law._replace(spread=1.0)
        weights = law.needed_drift * np.array(rough.solved.weights)

        def equivalent_effect(mean_rows: Floats) -> Floats:
            return np.asarray(self._terms(mean_rows).effects(law.test.log_margin) @ weights)

        # The two samples are independent, so the squares of their errors add up.
        error_without_looks = min(self.without_looks.relative_error, TARGET_PRECISION)
        error_allowed = math.sqrt(REQUIRED_PRECISION**2 - error_without_looks**2)
        chunk_task = partial(sampling_task, self.method, self.dates)
        sample = sample_until_precise(
            self.ledger, chunk_task, equivalent_effect, law, precision=error_allowed
        )
        relative_error = 2 * sample.se / max(abs(sample.effect), 1e-300)
        return self.solve(sample.mean)._replace(relative_error=relative_error)


def _pilot(method: Method, schedule: Schedule, ledger: Ledger) -> _Pilot:
    """Return pilot estimates of each analysis's effect, and of their covariance.

    They come from small samples of patients, simulated in parallel with the design's effect and
    under each null hypothesis.
    """
    # The nulls are asked for before the sample with the effect can raise Pending.
    nulls = if_ready(sample_nulls, method, schedule, ledger)
    mean_row = pilot_mean_row(method, schedule.dates, ledger)
    return _Pilot(mean_row, nulls or sample_nulls(method, schedule, ledger))


def _require_estimates_under_null(method: Method, schedule: Schedule, pilot: _Pilot) -> None:
    """Raise Refused if the null hypothesis brings an analysis forward until it has no estimate.

    That can happen where analyses wait for counts of events, which then come sooner.
    """
    under_null = pilot.nulls.first
    comes_sooner = np.array(under_null.schedule.dates) < _SOONER * np.array(schedule.dates)
    lacks_null_estimate = np.isnan(np.diag(under_null.correlation))
    for k in np.flatnonzero(comes_sooner & lacks_null_estimate):
        with_effect = method.sampler().terms(pilot.mean_row, len(schedule.dates))
        # An analysis that has no estimate with the effect either is refused later, for that reason.
        if np.isfinite(with_effect.test_variance[k]):
            design = method.design
            raise Refused(
                f"The analysis at {date_words(schedule.dates[k], design)} waits for a count of"
                " events. Under the null hypothesis that count comes at"
                f" {date_words(under_null.schedule.dates[k], design)}, which is too early for an"
                " estimate. Set ending=both, so that each analysis also waits for its date."
            )


def _sizes_to_tabulate(size: float | None, planned_n: int | None, without_looks: Sizing) -> Floats:
    """Return the sample sizes at which to find a trial's chances of stopping, in rising order.

    They are evenly spaced in √n, from 0 to beyond the end of the power curve. The solved size and
    the user's planned size are added, so that their chances need no interpolation.
    """
    largest: float = planned_n or _SMALLEST_TRIAL
    if size:
        largest = max(_TABLE_REACH * max(size, _SMALLEST_TRIAL), curve_end(without_looks.law))
    evenly_spaced = largest * np.linspace(0, 1, _TABULATED_SIZES) ** 2
    return np.unique([*evenly_spaced, size or 0, planned_n or 0])


def _procedure(
    method: Method, without_looks: Sizing, schedule: Schedule, ledger: Ledger
) -> Procedure:
    """Return a method's group sequential bounds, size and chances of stopping, for scheduled dates.

    Raises Refused if the information at those dates does not allow the looks.
    """
    # 1. Sample each analysis's z, with the effect and under each null hypothesis.
    pilot = _pilot(method, schedule, ledger)
    first_null = pilot.nulls.first

    # 2. Solve the bounds and the size from that pilot, and then from a sample that is large enough.
    _require_estimates_under_null(method, schedule, pilot)
    solver = _Solver(method, without_looks, schedule.dates, first_null.correlation, ledger)
    solution = solver.solve(pilot.mean_row)
    if solution.solved.size:
        solution = solver.refine(solution)
    solved = solution.solved

    # 3. Tabulate the chances of stopping against the size, with the effect and under each null.
    sizes = _sizes_to_tabulate(solved.size, method.design.n, without_looks)
    z = z_distribution(solution.terms, method.test.log_margin)
    stopping = stopping_task(solved.bounds, z, sizes)
    ledger.one_if_ready(stopping)  # asked for now, so that it runs beside those under the nulls
    under_nulls = null_chances(pilot.nulls, solved.bounds, sizes, ledger)
    stops = StopCurve(sizes, np.array(ledger.one(stopping)))

    return Procedure(
        rule=Rule(schedule, solved.bounds, solved.textbook, solver.towards),
        information=solution.information,
        size=solved.size,
        relative_error=solution.relative_error,
        terms=solution.terms,
        stops=stops,
        null_schedule=first_null.schedule,
        null_correlation=first_null.correlation,
        null_stops=under_nulls.stops,
        cumulative_alpha=np.array(solved.cumulative_alpha),
        textbook_level=solved.textbook_level,
        null_crossings=under_nulls.crossings,
    )


def refused(method: Method, without_looks: Sizing, reason: str) -> Sizing:
    """Return a method's large-sample answer, marked as having no size as its looks are refused.

    `reason` says why it cannot take the design's interim analyses.
    """
    return method.completed(replace(without_looks, impossible=reason, refuses_looks=True))


def with_looks(
    method: Method, without_looks: Sizing, scheduling: Scheduling, ledger: Ledger
) -> Sizing:
    """Turn a method's fixed-design sample size into its size and bounds with interim analyses."""
    if without_looks.impossible or without_looks.effect_se == np.inf:
        return without_looks
    try:
        if scheduling.refusal:
            raise Refused(scheduling.refusal)
        procedure = _procedure(method, without_looks, scheduling.schedule, ledger)
    except Refused as refusal:
        return refused(method, without_looks, f"{refusal} {method.words.looks_advice}".strip())
    impossible = _STOPS_FOR_HARM if without_looks.size and not procedure.size else ""
    sizing = method.completed(
        replace(without_looks, looks=procedure, without_looks=without_looks, impossible=impossible)
    )
    notes = (*without_looks.notes, *scheduling.notes, *look_notes(method, sizing, procedure))
    return replace(sizing, notes=notes)
