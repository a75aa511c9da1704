"""The steps of a pilot's analysis: describe the trial, analyse it, and suggest designs from it.

A step that is waiting for workers leaves its part of the result empty, and the others go on. The
result holds aggregates only, and no patient's own data.
"""

from collections.abc import Sequence
from typing import NamedTuple

from composize.datasets.mapping import is_none
from composize.kinds.analysis.at_horizon import analyse_at_horizon
from composize.kinds.analysis.baseline import win_covariate_warnings
from composize.kinds.analysis.control_arm import control_arm
from composize.kinds.analysis.conventional import conventional_warnings, fit_conventional
from composize.kinds.analysis.conventional_designs import assumption_warnings, suggest_conventional
from composize.kinds.analysis.description import data_summary
from composize.kinds.analysis.gumbel import gumbel_analysis, gumbel_warnings
from composize.kinds.analysis.inputs import Analysis
from composize.kinds.analysis.joint_frailty import fit_joint_frailty, joint_frailty_warnings
from composize.kinds.analysis.results import (
    AnalysisResult,
    ControlArm,
    Conventional,
    ConventionalDesigns,
    GumbelFit,
    RuleWins,
    SuggestedSize,
    TrialData,
)
from composize.kinds.analysis.suggested_score import suggest_score
from composize.kinds.analysis.suggested_sizes import size_warnings, suggested_sizes
from composize.kinds.analysis.suggestion import Suggestion, suggest
from composize.kinds.analysis.wins import trial_intransitivity, win_ratio_by_horizon, win_ratios
from composize.kinds.observed.results import HorizonWins
from composize.kinds.observed.win_summary import win_warnings
from composize.methods.intransitivity import Intransitivity
from composize.plans.chunks import Ledger, if_ready, task_on_rows
from composize.plans.results import JobWarning


class _WinAnalyses(NamedTuple):
    """A pilot's win ratios by rule and by horizon, and its intransitivity, or None until ready."""

    by_rule: dict[str, RuleWins] | None = None
    by_horizon: list[HorizonWins] | None = None
    intransitivity: Intransitivity | None = None
    warnings: Sequence[JobWarning] = ()


class _ConventionalAnalyses(NamedTuple):
    """A pilot's Cox, LWYY and negative binomial fits and designs from them, or None until ready."""

    fits: Conventional | None  # for a file with two arms
    control_arm: ControlArm | None  # for a file with one group
    designs: ConventionalDesigns | None
    warnings: Sequence[JobWarning]


def _possible_models(inputs: Analysis) -> set[str]:
    """Return the names of the analyses that the user chose and that their uploaded trial allows.

    A file of counts allows only the conventional fits, and a file with one group has no win ratio.
    Once a file has been read, its inputs name the treated arm unless it has only one group.
    """
    models: set[str] = set(inputs.models)
    if inputs.count and not is_none(inputs.count):
        return models & {"conventional"}
    return models if inputs.treated else models - {"win_ratio"}


def _win_analyses(covariates: list[str], ledger: Ledger) -> _WinAnalyses:
    by_rule = if_ready(win_ratios, covariates, ledger)
    by_horizon = ledger.one_if_ready(task_on_rows(win_ratio_by_horizon))
    intransitivity = ledger.one_if_ready(task_on_rows(trial_intransitivity))
    warnings: list[JobWarning] = []
    if covariates:
        task = task_on_rows(win_covariate_warnings, names=covariates)
        warnings += ledger.one_if_ready(task) or []
    for rule, wins in (by_rule or {}).items():
        warnings += win_warnings(rule, wins)
    return _WinAnalyses(by_rule, by_horizon, intransitivity, list(dict.fromkeys(warnings)))


def _conventional_analyses(
    inputs: Analysis, is_chosen: bool, data: TrialData | None, ledger: Ledger
) -> _ConventionalAnalyses:
    """Run a pilot's Cox, LWYY and negative binomial analyses, and suggest designs from them.

    A file with one group has nothing to compare. It gets the figures of a control arm instead,
    whether or not the conventional analyses were chosen.
    """
    fits = control = designs = None
    warnings: list[JobWarning] = []
    if data and not inputs.treated:
        task = task_on_rows(control_arm, year=inputs.year, follow_up=data.median_follow_up)
        control = ledger.one_if_ready(task)
    elif inputs.treated and is_chosen:
        adjusted = inputs.has_covariates or bool(inputs.strata)
        fits = if_ready(fit_conventional, adjusted, ledger)
    if data and fits:
        warnings += conventional_warnings(fits, data)
    if data and is_chosen and (fits or control):
        designs = if_ready(suggest_conventional, inputs, data, control, ledger)
    if designs:
        warnings += assumption_warnings(designs, fits)
    return _ConventionalAnalyses(fits, control, designs, warnings)


def _sizes(
    suggestion: Suggestion,
    conventional: ConventionalDesigns | None,
    data: TrialData,
    ledger: Ledger,
) -> list[SuggestedSize]:
    """Return the sample sizes of the designs that a pilot suggests, or [] until all are ready."""
    candidates = {"suggested_design": suggestion.design}
    if conventional:
        candidates |= conventional.given()
    designs = {name: design for name, design in candidates.items() if design}
    return if_ready(suggested_sizes, designs, suggestion.fit, data, ledger) or []


def plan_analysis(inputs: Analysis, ledger: Ledger) -> AnalysisResult:
    """Return an uploaded trial's analyses and suggested designs, as far as workers have got."""
    models = _possible_models(inputs)
    description = ledger.one_if_ready(task_on_rows(data_summary, inputs=inputs))
    data = description.data if description else None
    warnings = list(description.warnings) if description else []

    frailty_fit = None
    if "jfm" in models:  # the slowest, so it is asked for first
        frailty_fit = if_ready(fit_joint_frailty, inputs, ledger)

    wins = _win_analyses(inputs.covariates, ledger) if "win_ratio" in models else _WinAnalyses()
    warnings += wins.warnings

    at_horizon = None
    if inputs.horizon and inputs.treated:
        at_horizon = ledger.one_if_ready(task_on_rows(analyse_at_horizon, inputs=inputs))
    if at_horizon:
        warnings += at_horizon.warnings

    suggestion = Suggestion()
    if data and frailty_fit:
        suggestion = if_ready(suggest, inputs, data.median_follow_up, ledger) or suggestion
        warnings += joint_frailty_warnings(frailty_fit)
        warnings += suggestion.warnings

    score = None
    if suggestion.design and inputs.covariates:
        score = if_ready(suggest_score, suggestion.design, inputs.covariates, ledger)

    conventional = _conventional_analyses(inputs, "conventional" in models, data, ledger)
    warnings += conventional.warnings

    sizes = []
    if data and inputs.treated:
        sizes = _sizes(suggestion, conventional.designs, data, ledger)
        warnings += size_warnings(sizes)

    gumbel = None
    if "gumbel" in models:
        gumbel = ledger.one_if_ready(task_on_rows(gumbel_analysis, year=inputs.year))
    if gumbel:
        warnings += gumbel_warnings(gumbel)

    result = AnalysisResult(
        inputs=inputs,
        reading=description.reading if description else None,
        data=data,
        win_ratio=wins.by_rule,
        by_horizon=wins.by_horizon,
        jfm=frailty_fit,
        conventional=conventional.fits,
        conventional_designs=conventional.designs,
        control_arm=conventional.control_arm,
        gumbel=gumbel if isinstance(gumbel, GumbelFit) else None,
        intransitivity=wins.intransitivity,
        suggested_design=suggestion.design,
        suggested_ranges=suggestion.ranges,
        suggestion_check=suggestion.check,
        suggested_sizes=sizes,
        suggested_score=score,
        warnings=warnings,
    )
    if at_horizon is None:
        return result
    return result.model_copy(update={"at_horizon": at_horizon.estimates})
