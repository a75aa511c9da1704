"""Saved designs side by side, and Orué's Table 7."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response

from composize.jobs.store import Job
from composize.reports.pages.comparison import comparison_report, differing_inputs
from composize.reports.pages.table_seven import table_seven_report
from composize.studies.chunks import Json
from composize.studies.design.table_seven import TABLE_SEVEN
from composize.studies.inputs import InvalidInput, Problem
from composize.studies.kinds import KINDS
from composize.web.errors import problems_of
from composize.web.render import page
from composize.web.site import JOB_ID, site_of

router = APIRouter()
MAX_COMPARED = 16


def _designs(request: Request, listed: list[str]) -> list[Job]:
    ids = list(dict.fromkeys(JOB_ID.findall(" ".join(listed))))
    if not 2 <= len(ids) <= MAX_COMPARED:
        raise InvalidInput([Problem("ids", f"Give the links of 2 to {MAX_COMPARED} designs.")])
    jobs = []
    for job_id in ids:
        try:
            jobs.append(site_of(request).find(job_id, KINDS["designs"], KINDS["hierarchy-designs"]))
        except HTTPException:
            raise InvalidInput([Problem("ids", f"There is no design {job_id}.")]) from None
    return jobs


def _compared(request: Request, jobs: list[Job]) -> Json:
    running = not all(job.finished for job in jobs)
    return {
        "twin": f"/api/v1/comparisons?ids={';'.join(dict.fromkeys(job.id for job in jobs))}",
        "progress": sum(job.progress for job in jobs) / len(jobs) if running else None,
        "stalled": running and not site_of(request).jobs.live_workers(),
        "query": request.url.query,
    }


@router.get(
    "/api/v1/comparisons", tags=["Design"], summary="Saved designs, and the inputs that differ"
)
def comparison(
    request: Request, ids: Annotated[list[str], Query(description="Ids or links, separated by ;")]
) -> Json:
    results = [job.as_json() for job in _designs(request, ids)]
    return {"differing_inputs": differing_inputs(results), "designs": results}


@router.get("/compare", include_in_schema=False)
def compare(request: Request) -> Response:
    listed = request.query_params.getlist("ids")
    typed = "\n".join(filter(None, listed))
    try:
        jobs = _designs(request, listed)
    except InvalidInput as error:
        # One link is how a design's page starts a comparison.
        started = (
            len(listed) < 2
            and len(typed.split()) < 2
            and (not typed or len(JOB_ID.findall(typed)) == 1)
        )
        return page(
            request,
            "compare.html",
            200 if started else 422,
            typed=typed,
            problems=[] if started else problems_of(error),
        )
    report = comparison_report([job.as_json() for job in jobs])
    return page(request, "compare.html", typed=typed, report=report, **_compared(request, jobs))


@router.get("/compare/orue-table-7", include_in_schema=False)
def table_seven(request: Request) -> Response:
    site = site_of(request)
    site.require_token(request)
    pairs = [
        [
            site.jobs.submit(KINDS["designs"].prepare(inputs))[0]
            for inputs in (row.as_published, row.like_for_like)
        ]
        for row in TABLE_SEVEN
    ]
    report = table_seven_report([(own.as_json(), shared.as_json()) for own, shared in pairs])
    return page(
        request,
        "compare.html",
        report=report,
        **_compared(request, [job for pair in pairs for job in pair]),
    )
