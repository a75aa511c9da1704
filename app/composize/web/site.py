"""What every route needs: the settings, the job service, and who is asking."""

import asyncio
import hashlib
import hmac
import re
import time
from dataclasses import dataclass

from fastapi import HTTPException, Request
from starlette.concurrency import run_in_threadpool

from composize.jobs.service import JobService
from composize.jobs.store import UNFINISHED, Job
from composize.kinds.registry import Kind
from composize.settings import Settings

ACCESS_COOKIE = "composize_access"
JOB_ID = re.compile("[0-9a-f]{32}")


class TokenNeeded(HTTPException):
    def __init__(self) -> None:
        super().__init__(
            401, "This server needs its access token to start work.", {"WWW-Authenticate": "Bearer"}
        )


def same_secret(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected.encode())


@dataclass(frozen=True)
class Site:
    settings: Settings
    jobs: JobService

    @property
    def access_cookie(self) -> str:
        """Derived from the token, so that a browser never stores the token itself."""
        return hmac.new(
            (self.settings.access_token or "").encode(), b"browser", hashlib.sha256
        ).hexdigest()

    def may_submit(self, request: Request, token: str = "") -> bool:
        expected = self.settings.access_token
        scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
        return (
            not expected
            or same_secret(
                token or (bearer.strip() if scheme.lower() == "bearer" else ""), expected
            )
            or same_secret(request.cookies.get(ACCESS_COOKIE, ""), self.access_cookie)
        )

    def require_token(self, request: Request) -> None:
        if not self.may_submit(request):
            raise TokenNeeded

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
