"""A report's section on a pilot's mean counts, while-alive rates, win ratio and mean survival."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from composize.formats import fixed, interval, listed, p_value, padded, percent, rounded, time_span
from composize.kinds.analysis.at_horizon import analyses_at
from composize.kinds.analysis.horizon_results import AtHorizon, HorizonRatio, TestedRatio
from composize.kinds.analysis.inputs import Analysis
from composize.kinds.analysis.results import AnalysisResult
from composize.methods.registry import HorizonAnalysis
from composize.reports.document import Block, Cell, Prose, Section, Table
from composize.reports.pages.horizon_charts import ratio_chart, ratio_point

_TEST_HEADINGS = ["Ratio", "95% interval", "SE of log", "p", "Small-sample p"]
_SMALL_SAMPLE = (
    "The small-sample p allows for a standard error that rests on few patients, and is the test"
    " that a design plans."
)


class _Row(NamedTuple):
    """One estimand at a horizon, with its ratio in an uploaded trial."""

    analysis: HorizonAnalysis
    found: HorizonRatio


def _rows(estimates: AtHorizon, anyone_died: bool) -> list[_Row]:
    """Return the estimands that have a ratio. With no deaths, a total would be a repeat."""
    rows = []
    for name, analysis in analyses_at(estimates.horizon).items():
        found = getattr(estimates, name)
        if found and (anyone_died or not name.endswith("_total")):
            rows.append(_Row(analysis, found))
    return rows


def _test_cells(tested: TestedRatio) -> list[Cell]:
    return [
        fixed(tested.ratio),
        interval(tested.ci),
        fixed(tested.se, 3),
        p_value(tested.p),
        p_value(tested.small_sample.p if tested.small_sample else None),
    ]


def _arm_cells(row: _Row, year: float) -> list[Cell]:
    """Return the treated arm's figure and the controls'. For a win ratio, each is a share won."""
    found = row.found
    if not (found.treated and found.control):
        return [percent(found.win), percent(found.loss)]
    scale = year if row.analysis.estimator.is_per_time else 1.0
    return [padded(scale * found.treated.estimate), padded(scale * found.control.estimate)]


def _note(estimates: AtHorizon, inputs: Analysis) -> str:
    unit = inputs.time_unit
    sentences = ["Counts are per patient, and rates are per patient-year alive."]
    if estimates.restricted_mean_survival and estimates.restricted_mean_survival.difference:
        difference = estimates.restricted_mean_survival.difference
        sentences.append(
            f"Mean survival is in {unit}, and differs by {rounded(difference.estimate)} (95%"
            f" interval {interval(difference.ci, rounded)})."
        )
    sentences += ["For the win ratio, each arm's figure is its share of pairs won.", _SMALL_SAMPLE]
    if inputs.cap:
        sentences.append(f"Only a patient's first {inputs.cap:,} recurrences are counted.")
    if inputs.has_covariates or inputs.strata:
        sentences.append("These ratios allow for no covariates or strata.")
    return " ".join(sentences)


def _table(rows: list[_Row], estimates: AtHorizon, inputs: Analysis) -> Table:
    cells = [
        [row.analysis.label, *_arm_cells(row, inputs.year), *_test_cells(row.found)] for row in rows
    ]
    header = ["Estimand", "Treated", "Control", *_TEST_HEADINGS]
    return Table("Estimates at the horizon", header, cells, _note(estimates, inputs))


def _adjusted_table(rows: list[_Row], estimates: AtHorizon) -> Iterator[Table]:
    cells = [
        [row.analysis.label, *_test_cells(row.found.adjusted)] for row in rows if row.found.adjusted
    ]
    if cells:
        note = (
            f"Each is adjusted for {listed(estimates.adjusted_for)} at entry, by the method of Koch"
            " et al. (1998), which rests on randomisation and leaves the estimand as it is."
        )
        yield Table("Adjusted estimates at the horizon", ["Estimand", *_TEST_HEADINGS], cells, note)


def _charts(rows: list[_Row], unit: str) -> Iterator[Block]:
    """Yield a chart of each ratio against the horizon, where it has two points or more."""
    for analysis, found in rows:
        side = "Above" if analysis.estimator.benefit_is_above_one else "Below"
        points = [
            ratio_point(at.horizon, at.ratio, at.ci, analysis.colour) for at in found.by_horizon
        ]
        charts = ratio_chart(
            analysis.label, "Ratio", points, f"Horizon, in {unit}", f"{side} 1 favours treatment"
        )
        yield from (replace(chart, half=True) for chart in charts)


def at_horizon_section(result: AnalysisResult) -> Iterator[Section]:
    """Yield a section with a pilot's estimates at its horizon, if it has one and any estimate."""
    estimates = result.at_horizon
    if not (estimates and result.data):
        return
    rows = _rows(estimates, anyone_died=any(arm.deaths for arm in result.data.arms.values()))
    if not rows:
        return
    inputs = result.inputs
    horizon = time_span(estimates.horizon, inputs.time_unit)
    introduction = Prose(
        f"These estimate what the arms would show had everyone been followed for {horizon}, or"
        " until death, provided that censoring is unrelated to risk. Death ends a count. The"
        " while-alive rate divides that count by the mean time alive, and the win ratio ranks death"
        f" first. The patients followed to the horizon number {estimates.at_risk.treated:,} in the"
        f" treated arm and {estimates.at_risk.control:,} in the control arm."
    )
    tables = [_table(rows, estimates, inputs), *_adjusted_table(rows, estimates)]
    yield Section(f"At {horizon}", [introduction, *tables], essential=True)
    if charts := list(_charts(rows, inputs.time_unit)):
        caution = Prose(
            "Each point has its own 95% interval, with no adjustment. Choose a trial's horizon"
            " before seeing such charts."
        )
        yield Section("Each ratio against the horizon", [caution, *charts])
