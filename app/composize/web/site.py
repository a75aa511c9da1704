"""What every route needs: the settings, the job service, and who is asking."""

import asyncio
import re
import time

from fastapi import HTTPException, Request
from starlette.concurrency import run_in_threadpool

from composize.datasets.files.limits import MAX_READERS
from composize.jobs.service import JobService
from composize.jobs.store import UNFINISHED, Job
from composize.kinds.registry import Kind
from composize.settings import Settings
from composize.web.access import Access

JOB_ID = re.compile("[0-9a-f]{32}")


class Site:
    def __init__(self, settings: Settings, jobs: JobService) -> None:
        self.settings, self.jobs, self.access = settings, jobs, Access(settings.access_token)
        self.uploads = asyncio.Semaphore(MAX_READERS)  # the rest wait on disk, and not in memory

    def require_token(self, request: Request, token: str = "") -> None:
        self.access.require(request, token)

    def may_submit(self, request: Request) -> bool:
        try:
            self.require_token(request)
        except HTTPException:
            return False
        return True

    def address(self, request: Request) -> str:
        return (self.settings.public_url or str(request.base_url)).rstrip("/")

    def find(self, job_id: str, *kinds: Kind) -> Job:
        job = self.jobs.store.get(job_id) if JOB_ID.fullmatch(job_id) else None
        if job is None or (kinds and job.kind not in kinds):
            raise HTTPException(404, "There is no result at this link. Check that it is complete.")
        return job

    def cancel(self, job: Job, token: str | None) -> None:
        if not job.submitted_by(token):
            raise HTTPException(403, "Only the person who submitted this job can cancel it.")
        self.jobs.cancel(job)

    async def wait(self, job: Job, seconds: float) -> Job:
        """The job as it stands once it has ended, or after `seconds`."""
        if job.finished or not seconds:
            return job
        started = time.monotonic()
        while (waited := time.monotonic() - started) < seconds and not self.jobs.stopping.is_set():
            await asyncio.sleep(min(0.03 + waited / 30, 0.3, seconds - waited))
            if await run_in_threadpool(self.jobs.store.status, job.id) not in UNFINISHED:
                break
        return await run_in_threadpool(self.find, job.id)


def site_of(request: Request) -> Site:
    site: Site = request.app.state.site
    return site
