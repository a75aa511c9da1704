"""Who may start work, on a server that has an access token."""

import hashlib
import hmac
import logging
import threading
import time

from fastapi import HTTPException, Request

logger = logging.getLogger(__name__)
ACCESS_COOKIE = "composize_access"
MAX_GUESSES, GUESS_SECONDS = 10, 60


class TokenNeeded(HTTPException):
    def __init__(self) -> None:
        super().__init__(
            401, "This server needs its access token to start work.", {"WWW-Authenticate": "Bearer"}
        )


class TooManyGuesses(HTTPException):
    def __init__(self) -> None:
        message = "Too many wrong access tokens have come from your address. Wait a minute."
        super().__init__(429, message, {"Retry-After": str(GUESS_SECONDS)})


class Access:
    """Guesses are counted for each address and each way of sending one. The same wrong token counts
    once, so a spreadsheet with an old one in every cell locks nobody out."""

    def __init__(self, token: str | None) -> None:
        self._token = token or ""
        # Derived from the token, so that a browser never stores the token itself.
        self.cookie = hmac.new(self._token.encode(), b"browser", hashlib.sha256).hexdigest()
        self._wrong: dict[tuple[str, str], set[int]] = {}
        self._until, self._lock = 0.0, threading.Lock()

    def _matches(self, request: Request, way: str, given: str, expected: str) -> bool:
        if not given:
            return False
        source = (request.client.host if request.client else "", way)
        with self._lock:
            if time.monotonic() >= self._until:
                self._wrong.clear()
            if len(self._wrong.get(source, ())) >= MAX_GUESSES:
                raise TooManyGuesses  # even for the right one, or guessing could go on
            if hmac.compare_digest(given.encode(errors="replace"), expected.encode()):
                return True
            if not self._wrong:
                self._until = time.monotonic() + GUESS_SECONDS
            self._wrong.setdefault(source, set()).add(hash(given))
            if len(self._wrong[source]) == MAX_GUESSES:
                logger.warning("%s has sent %d wrong access tokens", source[0], MAX_GUESSES)
        return False

    def signs_in(self, request: Request, token: str) -> bool:
        return not self._token or self._matches(request, "form", token, self._token)

    def require(self, request: Request, token: str = "") -> None:
        scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
        token = token or (bearer.strip() if scheme.lower() == "bearer" else "")
        if not (
            not self._token
            or self._matches(request, "cookie", request.cookies.get(ACCESS_COOKIE, ""), self.cookie)
            or self._matches(request, "token", token, self._token)
        ):
            raise TokenNeeded
