"""The REST routes. Every kind of job has the same three."""

from typing import Annotated

from fastapi import APIRouter, Header, Query, Request
from fastapi.responses import JSONResponse
from starlette.concurrency import run_in_threadpool

from composize.kinds.registry import KINDS, Kind, Submission
from composize.version import ENGINE_VERSION, __version__
from composize.web import openapi
from composize.web.bodies import is_form, read_json, upload_of
from composize.web.site import site_of

router = APIRouter()
Wait = Annotated[float, Query(ge=0, le=60, description="Seconds to wait for the job to end.")]


async def _submission(request: Request, kind: Kind) -> Submission:
    if kind.read_file and is_form(request):
        async with upload_of(request) as body:
            return await run_in_threadpool(kind.prepare, *body)
    site_of(request).require_token(request)
    return await run_in_threadpool(kind.prepare, read_json(await request.body()))


def _add_routes(kind: Kind) -> None:
    path, tags = f"/api/v1/{kind.name}", [kind.label]

    @router.post(path, tags=[*tags], **openapi.submission(kind))
    async def submit(request: Request, wait: Wait = 0) -> JSONResponse:
        site = site_of(request)
        job, token = await run_in_threadpool(site.jobs.submit, await _submission(request, kind))
        job = await site.wait(job, wait)
        extra = {"cancel_token": token} if token and not job.finished else {}
        return JSONResponse(
            job.as_json() | extra, 200 if job.finished else 202, {"Location": job.api_url}
        )

    @router.get(path + "/{id}", tags=[*tags], **openapi.reading(kind))
    async def read(request: Request, id: str, wait: Wait = 0) -> JSONResponse:
        site = site_of(request)
        job = await site.wait(await run_in_threadpool(site.find, id, kind), wait)
        return JSONResponse(job.as_json())

    @router.post(path + "/{id}/cancel", tags=[*tags], **openapi.cancelling(kind))
    def cancel(
        request: Request, id: str, x_cancel_token: Annotated[str | None, Header()] = None
    ) -> JSONResponse:
        site = site_of(request)
        site.cancel(site.find(id, kind), x_cancel_token)
        return JSONResponse(site.find(id).as_json())


for _kind in KINDS.values():
    _add_routes(_kind)


@router.get("/healthz", tags=["Service"], summary="200 once the service can take work")
def health(request: Request) -> dict[str, str | int]:
    jobs = site_of(request).jobs
    jobs.require_health()
    return {
        "status": "ok",
        "version": __version__,
        "engine_version": ENGINE_VERSION,
        "workers": jobs.live_workers(),
    }
