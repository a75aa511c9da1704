"""The report for each kind of result."""

from collections.abc import Callable
from dataclasses import replace

from composize.reports.document import Report
from composize.reports.pages.analysis import analysis_report
from composize.reports.pages.design import design_report
from composize.reports.pages.hierarchy import (
    hierarchy_analysis_report,
    hierarchy_design_report,
    triplets_report,
)
from composize.reports.pages.planning import solution_report, sweep_report, tornado_report
from composize.reports.pages.study import study_report
from composize.studies.chunks import Json
from composize.version import ENGINE_VERSION

_REPORTS: dict[str, Callable[[Json], Report]] = {
    "designs": design_report,
    "sweeps": sweep_report,
    "tornadoes": tornado_report,
    "solutions": solution_report,
    "analyses": analysis_report,
    "hierarchy-designs": hierarchy_design_report,
    "hierarchy-analyses": hierarchy_analysis_report,
    "triplets": triplets_report,
    "studies": study_report,
}


def report_of(result: Json) -> Report:
    """`result` is a job as the API returns it, finished or not."""
    report = _REPORTS[result["kind"]](result)
    if result["engine_version"] == ENGINE_VERSION:
        return report
    notice = (
        f"This result is as engine {result['engine_version']} computed it. This server has engine"
        f" {ENGINE_VERSION}, whose figures can differ. Run it again before you rely on it."
    )
    return replace(report, warnings=[*report.warnings, ("", notice)])


def provenance(result: Json, link: str) -> list[tuple[str, str]]:
    seed = [("Seed", str(result["design"]["seed"]))] if "design" in result else []
    return [*seed, ("Engine version", result["engine_version"]), ("Link", link)]
