"""What happens to every request: a size limit, a check of its origin, headers, and a log line."""

import logging
import re
import time
from urllib.parse import urlsplit

from fastapi import HTTPException, Request
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from composize.datasets.files.limits import MAX_FILE_BYTES, SIZE_LIMIT
from composize.web.errors import error_response, unforeseen
from composize.web.proxies import as_the_client_sent
from composize.web.site import site_of

logger = logging.getLogger(__name__)

MAX_BODY_BYTES = 256 * 1024
_UPLOAD_PATH = re.compile(
    r"(/api/v1/(hierarchy-)?analyses|(/hierarchy)?/analyse(/columns|/understood)?)/?"
)
_VISIT_COOKIE = "composize_visit"
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; object-src 'none'; "
        "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "X-Robots-Tag": "noindex",
}


def only_looking(request: Request) -> bool:
    """A HEAD is answered as its GET would be, except that it starts no work."""
    return bool(request.scope.get("head"))


def _as_routed(scope: Scope) -> Scope:
    """A copy, so that the server still knows to send no body for a HEAD."""
    head = scope["method"] == "HEAD"
    return as_the_client_sent(scope) | {"method": "GET" if head else scope["method"], "head": head}


def _too_large(request: Request) -> tuple[int, HTTPException]:
    multipart = request.headers.get("content-type", "").lower().startswith("multipart/")
    if multipart and _UPLOAD_PATH.fullmatch(request.scope["path"]):
        return MAX_FILE_BYTES + MAX_BODY_BYTES, HTTPException(
            413, f"The file is past {SIZE_LIMIT}."
        )
    return MAX_BODY_BYTES, HTTPException(
        413, f"The request is past the size limit of {MAX_BODY_BYTES // 1024} KB."
    )


def _from_another_site(request: Request) -> bool:
    """Whether a browser sent this for another site's page. Programs send neither header."""
    fetched_from, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    if request.method in ("GET", "HEAD", "OPTIONS"):
        # Anyone may link here, but not start work from an image or a script.
        return (
            fetched_from == "cross-site"
            and request.headers.get("sec-fetch-mode", "navigate") != "navigate"
        )
    if fetched_from:
        return fetched_from not in ("same-origin", "none")
    if origin == "null":
        # Over plain HTTP, our own forms look like this because of the referrer policy. Only they
        # carry the strict cookie that our pages set.
        return _VISIT_COOKIE not in request.cookies
    ours = (
        request.headers.get("host"),
        urlsplit(site_of(request).settings.public_url or "//-").netloc,
    )
    return origin is not None and origin.partition("://")[2] not in ours


class Guards:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        scope = _as_routed(scope)
        request, started, received, answered = Request(scope), time.monotonic(), 0, False
        limit, too_large = _too_large(request)

        async def limited() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise too_large
            return message

        async def with_headers(message: Message) -> None:
            nonlocal answered
            if message["type"] == "http.response.start":
                answered = True
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                headers.setdefault("Cache-Control", "no-cache")
                if (
                    "text/html" in headers.get("content-type", "")
                    and _VISIT_COOKIE not in request.cookies
                ):
                    cookie = f"{_VISIT_COOKIE}=1; Path=/; HttpOnly; SameSite=Strict"
                    headers.append("Set-Cookie", cookie + "; Secure" * (scope["scheme"] == "https"))
                _log(scope, message["status"], time.monotonic() - started)
            await send(message)

        declared, handler = request.headers.get("content-length", "0"), self._app
        if declared.isdigit() and int(declared) > limit:
            handler = error_response(request, too_large)
        elif _from_another_site(request):
            handler = error_response(
                request, HTTPException(403, "Requests from other sites are refused.")
            )
        try:
            await handler(scope, limited, with_headers)
        except Exception as error:
            if answered:
                raise
            await error_response(request, unforeseen(error))(scope, limited, with_headers)


def _log(scope: Scope, status: int, seconds: float) -> None:
    """The route's pattern only: a query can hold a token, and a result's id is its key."""
    route = getattr(scope.get("route"), "path", "(no route)")
    routine = route.endswith(("/progress", "/healthz", "/preview", ".css")) or scope[
        "path"
    ].startswith("/static/")
    level = logging.DEBUG if routine and status < 400 else logging.INFO
    method = "HEAD" if scope["head"] else scope["method"]
    logger.log(level, "%s %s %d %.0f ms", method, route, status, 1000 * seconds)
