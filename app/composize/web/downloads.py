"""A finished result as a file."""

import re
import unicodedata

from fastapi import APIRouter, HTTPException, Request, Response

from composize.kinds.design.plan import DesignResult
from composize.kinds.registry import KINDS, Kind
from composize.plans.results import Result
from composize.reports.charts.render import image_file, svg_file
from composize.reports.document import Report
from composize.reports.exports import word_file, xlsx_file
from composize.reports.exports.files import report_file
from composize.reports.exports.planning_workbook import planning_workbook
from composize.reports.registry import report_of
from composize.web.site import site_of

router = APIRouter(include_in_schema=False)
_MEDIA_TYPES = {
    "csv": "text/csv",
    "xlsx": xlsx_file.MEDIA_TYPE,
    "docx": word_file.MEDIA_TYPE,
    "svg": "image/svg+xml",
    "png": "image/png",
    "pdf": "application/pdf",
}


def _file_name(report: Report, name: str) -> str:
    """Plain letters and digits only, whatever the design is called."""
    plain = unicodedata.normalize("NFKD", report.title).encode("ascii", "ignore").decode()
    return "-".join(["composize", *re.findall("[a-z0-9]+", plain.lower()[:60]), name])


def _content(request: Request, result: Result, report: Report, name: str) -> bytes:
    address, query = site_of(request).address(request), request.query_params
    chart = re.fullmatch(r"chart-([1-9]\d?)\.(svg|png|pdf)", name)
    if chart and int(chart[1]) <= len(report.charts):
        chosen = report.charts[int(chart[1]) - 1]
        if chart[2] == "svg":
            return svg_file(chosen, report.title)
        return image_file(chosen, report.title, chart[2])
    if name in ("results.csv", "results.xlsx", "report.docx"):
        return report_file(
            result, report, name.partition(".")[2], link=address + result.url,
            method=query.get("method"), decimal_comma=query.get("decimal") == "comma",
        )  # fmt: skip
    if name == "planning.xlsx" and isinstance(result, DesignResult):
        return planning_workbook(result, address)
    raise HTTPException(404, "This result has no such file.")


def _add_route(kind: Kind) -> None:
    @router.get(kind.url("{id}") + "/{name}")
    def download(request: Request, id: str, name: str) -> Response:
        job = site_of(request).find(id, kind)
        if job.status != "done":
            raise HTTPException(409, "Files are ready once the job is done.")
        report = report_of(result := job.opened())
        content, suffix = _content(request, result, report, name), name.rpartition(".")[2]
        headers = {"Content-Disposition": f'attachment; filename="{_file_name(report, name)}"'}
        return Response(content, headers=headers, media_type=_MEDIA_TYPES[suffix])


for _kind in KINDS.values():
    _add_route(_kind)
