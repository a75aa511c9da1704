"""The address that a client used, when a proxy stands between.

A proxy on any host is believed as to HTTPS and the host's name: a false claim changes only the
links in the claimant's own reply. Only a trusted proxy can give the client's address.
"""

import re
from typing import Any

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import Scope

from composize.settings import HOST


def _forwarded(headers: Headers, part: str) -> str:
    """In either form of header. Of several proxies, the first met the client."""
    first = headers.get("forwarded", "").partition(",")[0]
    standard = re.search(rf'(?:^|;)\s*{part}="?([^";]*)', first, re.IGNORECASE)
    usual = headers.get(f"x-forwarded-{part}", "").partition(",")[0]
    return (usual or (standard[1] if standard else "")).strip()


def as_the_client_sent(scope: Scope) -> dict[str, Any]:
    sent = dict(scope)
    headers = MutableHeaders(scope=sent)
    if _forwarded(headers, "proto").lower() == "https":
        sent["scheme"] = "https"
    if HOST.fullmatch(host := _forwarded(headers, "host")):
        headers["host"] = host
    return sent
