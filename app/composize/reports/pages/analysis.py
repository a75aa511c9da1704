"""The report of a pilot trial's analysis."""

from collections.abc import Iterator
from dataclasses import replace

from composize.colours import PURPLE
from composize.formats import count, fixed, interval, p_value, percent, rounded
from composize.kinds.analysis.inputs import Analysis
from composize.kinds.analysis.results import (
    AnalysisResult,
    ControlArm,
    GumbelFit,
    JointFrailtyFit,
    RuleWins,
    SuggestedSize,
    SuggestionCheck,
    TrialData,
)
from composize.kinds.analysis.suggested_sizes import DESIGN_LABELS, differs
from composize.methods.base.wording import GHOSH_LIN
from composize.methods.registry import METHODS
from composize.reports.charts.ranges import ForestPlot, Ratio
from composize.reports.document import Block, Cell, Prose, Report, Section, Table
from composize.reports.pages import wins
from composize.reports.pages.at_horizon import at_horizon_section
from composize.reports.pages.common import (
    GREGSON,
    GUIDE,
    OAKES,
    ORUE,
    intransitivity_section,
    reading_section,
    report_on,
)
from composize.reports.pages.conventional import effects_section, frailty_title
from composize.reports.pages.pilot_arms import arm_charts, figures_section, rates_table
from composize.reports.pages.pilot_score import score_section
from composize.terms import FRAILTY, WIN_RULES

_HAZARD_LABELS = {"recurrent": "Recurrences", "death": "Death", "joint": "Both"}
_EQUAL_FRAILTY = "Hazard ratios compare patients of equal frailty."


def arms_table(data: TrialData, unit: str) -> Table:
    """Return a table of each arm's patients, deaths, recurrences and time at risk."""
    rows: list[list[Cell]] = []
    for name, arm in data.arms.items():
        label = name.capitalize()
        if arm.label.lower() != name:
            label += f" ({arm.label})"
        counts = (arm.patients, arm.deaths, arm.recurrences, arm.time_at_risk)
        rows.append([label, *map(count, counts)])
    note = f"Median follow-up is {rounded(data.median_follow_up)} {unit}, by reverse Kaplan–Meier."
    return Table("", ["Arm", "Patients", "Deaths", "Recurrences", f"Patient-{unit}"], rows, note)


def _trial_section(data: TrialData, model: JointFrailtyFit | None, inputs: Analysis) -> Section:
    """Return a section on a pilot trial's patients, rates, curves and counts, by arm.

    The curves of survival and mean recurrences are beside those of any fitted frailty model.
    """
    blocks: list[Block] = [
        arms_table(data, inputs.time_unit),
        *rates_table(data, is_capped=bool(inputs.cap)),
        *arm_charts(data, model.curves if model else None, inputs.time_unit),
    ]
    return Section("The trial", blocks, essential=True)


def _control_arm_section(control: ControlArm, unit: str, with_rate: bool) -> Section:
    """Return a report's section on the dispersion and risks in a pilot with only one arm.

    `with_rate` adds the rate of recurrences, for an older result that has no table of rates.
    """
    time = f"{rounded(control.time)} {unit}"
    rows: list[list[Cell]] = [
        ["Negative binomial dispersion k", rounded(control.dispersion)],
        [f"Risk of death by {time}", percent(control.death_risk)],
    ]
    if control.first_event_risk is not None:
        rows.append([f"Risk of a recurrence or death by {time}", percent(control.first_event_risk)])
    note = "Counts with a mean μ have the variance μ + kμ²."
    if with_rate:
        rows.insert(0, ["Recurrences per patient-year", rounded(control.recurrence_rate)])
        note += " The rate is among the living."
        if control.recurrence_rate_ci:
            note += f" Its 95% interval is {interval(control.recurrence_rate_ci, rounded)}."
    table = Table("", ["", "Estimate"], rows, note)
    return Section("The control arm's figures", [table], essential=True)


def _win_sections(rules: dict[str, RuleWins], result: AnalysisResult) -> Iterator[Section]:
    """Yield a section of a pilot's win ratios under each win rule, and one that breaks them down.

    The second counts the pairs of patients won and lost at each level of the comparison, and gives
    the win ratio had it stopped at a higher level, in any strata and at any horizons.
    """
    summaries = {rule.upper(): summary for rule, summary in rules.items()}
    lwr = rules["lwr"]
    note = WIN_RULES
    if result.inputs.has_covariates:
        note += " The win ratios in this table are not adjusted for covariates."
    by_horizon = wins.horizon_chart(
        result.by_horizon, "LWR", f"Horizon, in {result.inputs.time_unit}"
    )
    overview: list[Block] = [
        wins.measures_table(summaries, note),
        *wins.adjusted_table(summaries),
        wins.win_tree("Wins and losses under LWR", lwr, half=True),
        *(replace(chart, half=True) for chart in by_horizon),
    ]
    yield Section("Win ratios", overview, essential=True)
    detail = [
        wins.levels_counts(summaries),
        *wins.stops_table("LWR, stopping at a higher level", lwr, with_whole=False),
        *wins.strata_table(lwr),
        *wins.horizon_table(result.by_horizon),
    ]
    yield Section("Pairs in detail", detail, folded=True)


def _parameters_note(model: JointFrailtyFit) -> str:
    note = f"The log-likelihood is {fixed(model.log_likelihood)}"
    if model.patients:
        note += f", from {count(model.patients)} patients"
    note += "."
    stopped_at = model.frailty_association_stopped_at
    if stopped_at is not None:
        note += f" α is not identified: these estimates go with α = {rounded(stopped_at)}."
    if model.baseline == "weibull":
        note += (
            " Medians are for a control patient of frailty 1, with any covariates at 0 or their"
            " first category."
        )
    else:
        note += f" The fit has {fixed(model.effective_parameters, 1)} effective parameters."
    return note


def _parameters_table(model: JointFrailtyFit, unit: str) -> Table:
    """Return a table of a frailty model's estimates other than its hazard ratios."""
    labels = {
        "frailty_variance": "Frailty variance θ",
        "frailty_association": "Association with death α",
        "median_recurrent": f"Median time to recurrence ({unit})",
        "shape_recurrent": "Recurrence shape",
        "median_death": f"Median time to death ({unit})",
        "shape_death": "Death shape",
    }
    if not model.has_deaths:
        del labels["frailty_association"]
    rows: list[list[Cell]] = []
    for name, label in labels.items():
        if name in model.model_fields_set:
            estimate = rounded(getattr(model, name), 4)
            rows.append([label, estimate, interval(getattr(model, f"{name}_ci"), rounded)])
    header = ["", "Estimate", "95% interval"]
    return Table("Other parameters", header, rows, _parameters_note(model))


def _baselines_sentence(model: JointFrailtyFit) -> str:
    baseline = "Weibull" if model.baseline == "weibull" else "Spline"
    return f"{baseline} baselines, on {model.timescale} time."


def _coefficients_table(model: JointFrailtyFit) -> Table:
    return Table.of(
        "",
        model.coefficients,
        ("Hazard", lambda term: _HAZARD_LABELS[term.process]),
        ("Term", lambda term: term.term),
        ("Hazard ratio", lambda term: fixed(term.hr)),
        ("SE of log", lambda term: fixed(term.se, 3)),
        ("95% interval", lambda term: interval(term.ci)),
        ("p", lambda term: p_value(term.p)),
        ("Robust SE", lambda term: fixed(term.robust_se, 3)),
        ("Robust interval", lambda term: interval(term.robust_ci)),
        ("Robust p", lambda term: p_value(term.robust_p)),
        note=f"{_baselines_sentence(model)} {_EQUAL_FRAILTY} {FRAILTY}",
        words=2,
    )


def _hazard_ratio_plot(model: JointFrailtyFit) -> ForestPlot:
    ratios = [
        Ratio(f"{_HAZARD_LABELS[term.process]} · {term.term}", term.hr, term.ci, PURPLE)
        for term in model.coefficients
    ]
    axis = "Below 1 is a lower hazard"
    return ForestPlot(title="Hazard ratios", ratios=ratios, x_label=axis, half=True)


def _wald_tests_table(model: JointFrailtyFit) -> Table:
    return Table.of(
        "Wald tests",
        model.tests,
        ("Factor", lambda test: test.factor),
        ("Hazard", lambda test: _HAZARD_LABELS[test.process]),
        ("df", lambda test: count(test.df)),
        ("χ²", lambda test: fixed(test.statistic)),
        ("p", lambda test: p_value(test.p)),
        ("Robust χ²", lambda test: fixed(test.robust_statistic)),
        ("Robust p", lambda test: p_value(test.robust_p)),
        words=2,
    )


def _model_section(model: JointFrailtyFit, unit: str) -> Section:
    """Return a section on a fitted frailty model: its hazard ratios, parameters and tests."""
    title = f"{frailty_title(model)} model"
    parameters = _parameters_table(model, unit)
    if not model.coefficients:  # one group, with no covariates
        note = f"{_baselines_sentence(model)} {parameters.note}"
        return Section(title, [replace(parameters, title="", note=note)])
    blocks: list[Block] = [
        _coefficients_table(model),
        _hazard_ratio_plot(model),
        parameters,
        _wald_tests_table(model),
        Prose("", GUIDE),
    ]
    return Section(title, blocks)


def _gumbel_section(gumbel: GumbelFit, unit: str) -> Section:
    """Return a report's section on the Gumbel–Hougaard model fitted to a pilot's control arm.

    It gives the dependence κ, and the death and event rates both per year and per unit of time.
    """
    per_unit = gumbel.per_time_unit
    kappa = rounded(gumbel.kappa, 4)  # It has no unit.
    rows: list[list[Cell]] = [
        ["Death rate λ_D", rounded(gumbel.death_rate, 4), rounded(per_unit.death_rate, 4)],
        ["Event rate λ_H", rounded(gumbel.event_rate, 4), rounded(per_unit.event_rate, 4)],
        ["Dependence κ", kappa, kappa],
    ]
    note = "From the control arm. These are the inputs of Mao's formula."
    table = Table("", ["", "Per year", f"Per {unit.removesuffix('s')}"], rows, note)
    return Section("Gumbel–Hougaard parameters", [table], folded=True)


def _suggestion_note(check: SuggestionCheck, follow_up: str) -> str:
    if check.follow_up_from == "median":
        reason = "the pilot's median"
    else:
        reason = "chosen to match the pilot's share of control deaths"
    simulated = "recurrences and win ratio" if check.pilot.treated else "recurrences"
    return (
        f"The design follows everyone for {follow_up}, {reason}. Its {simulated} are"
        " simulated. The pilot's survival and recurrences allow for censoring."
    )


def _suggestion_section(check: SuggestionCheck, is_offered: bool, unit: str) -> Section:
    """Return a section that compares a pilot's observed outcomes with a design's simulated ones.

    The design is the one whose inputs were estimated from that pilot.
    """
    pilot = check.pilot
    design = check.design
    follow_up = f"{rounded(check.time)} {unit}"
    figures = (
        ("survival", f"Alive at {follow_up}", percent),
        ("deaths", "Seen to die", percent),
        ("recurrences", f"Recurrences per patient by {follow_up}", fixed),
    )
    rows: list[list[Cell]] = []
    for name, label, write in figures:
        for arm in pilot.arms:
            observed = getattr(pilot.arms[arm], name)
            simulated = getattr(design.arms[arm], name)
            rows.append([f"{label}, {arm}", write(observed), write(simulated)])
    if pilot.treated:
        rows.append(
            ["LWR win ratio, unstratified", fixed(pilot.win_ratio), fixed(design.win_ratio)]
        )
    table = Table("", ["", "Pilot", "Design"], rows, _suggestion_note(check, follow_up))
    title = "The suggested design" if is_offered else "The design that is not suggested"
    return Section(f"{title}, beside the pilot", [table], folded=is_offered)


def _sizes_section(sizes: list[SuggestedSize]) -> Section:
    """Return a section on the sample sizes of the designs that were suggested from a pilot's data.

    Beside each is the size worked out directly from the pilot's estimate and standard error.
    """
    far_apart = frozenset(row for row, size in enumerate(sizes) if differs(size))
    note = (
        "Sizes are for 80% power at a two-sided 5%, in equal arms. A design's is from a short"
        " sample, so it may move a little when you calculate it. The pilot's is from its own"
        " unadjusted estimate and standard error, for a trial that is followed as it was."
    )
    if far_apart:
        note += " In a marked row the two are notably far apart."
    table = Table.of(
        "",
        sizes,
        ("Design", lambda size: DESIGN_LABELS[size.design].capitalize()),
        ("Method", lambda size: METHODS[size.method].wording.label),
        ("Design's ratio", lambda size: fixed(size.ratio)),
        ("Pilot's ratio", lambda size: fixed(size.pilot_ratio)),
        ("Design's size", lambda size: count(size.n)),
        ("Size from the pilot", lambda size: count(size.n_from_pilot)),
        note=note,
        marked=far_apart,
        words=2,
    )
    return Section("Suggested sizes, beside the pilot's own", [table], folded=not far_apart)


def _sections(result: AnalysisResult) -> Iterator[Section]:
    """Yield the sections of a pilot analysis's report, for as much as the result has so far."""
    unit = result.inputs.time_unit
    model = result.jfm if isinstance(result.jfm, JointFrailtyFit) else None
    if result.data:
        yield _trial_section(result.data, model, result.inputs)
        yield from figures_section(result.data, unit)
        yield from reading_section(result.reading)
    if result.control_arm:
        has_rates = bool(result.data and result.data.control.rates)
        yield _control_arm_section(result.control_arm, unit, with_rate=not has_rates)
    yield from effects_section(result)
    yield from at_horizon_section(result)
    if result.win_ratio:
        yield from _win_sections(result.win_ratio, result)
    if model:
        yield _model_section(model, unit)
    if result.suggestion_check:
        yield _suggestion_section(result.suggestion_check, bool(result.suggested_design), unit)
    if result.suggested_sizes:
        yield _sizes_section(result.suggested_sizes)
    if result.suggested_score:
        yield score_section(result.suggested_score, result.id)
    if result.gumbel:
        yield _gumbel_section(result.gumbel, unit)
    yield from intransitivity_section(result.intransitivity)


def analysis_report(result: AnalysisResult) -> Report:
    title = result.inputs.name or "Pilot analysis"
    summary = "This result holds aggregates only. Patient rows are deleted when the analysis ends."
    references = [ORUE, GREGSON, OAKES]
    if result.at_horizon:
        references.append(GHOSH_LIN)
    report = Report(title, summary, list(_sections(result)), references)
    return report_on(result, result.inputs, report, "Columns and options")
