"""Settings, from the environment. Flags on the command line take precedence."""

import ipaddress
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from composize.faults import field_fault
from composize.folders import default_data_dir

PREFIX = "COMPOSIZE_"
HOST = re.compile(r"[\w.:\[\]-]+")  # with any port


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


class Settings(BaseModel):
    """Each is read from `COMPOSIZE_` and its name in capitals."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    data_dir: Path = Field(default_factory=default_data_dir)
    database_url: str | None = Field(None, repr=False)
    broker_url: str | None = Field(None, repr=False)
    access_token: str | None = Field(None, repr=False)
    public_url: str | None = None
    trusted_proxies: str | None = None
    workers: int = Field(default_factory=lambda: min(usable_cores(), 8), ge=1, le=256)
    max_queued_jobs: int = Field(500, ge=1)
    lease_seconds: float = Field(10, ge=1)
    upload_seconds: float = Field(3600, ge=1)

    @field_validator("public_url")
    @classmethod
    def _at_the_root(cls, address: str) -> str:
        parts = re.fullmatch(rf"(https?://{HOST.pattern})(/.*)?", address)
        if not parts:
            raise ValueError("This must be an address such as https://composize.example.org.")
        if parts[2] not in (None, "/"):
            raise ValueError(
                f"Composize cannot be served under a path, here {parts[2]}. Give it a host name or"
                " a port of its own, such as https://composize.example.org."
            )
        return parts[1]

    @field_validator("trusted_proxies")
    @classmethod
    def _addresses(cls, listed: str) -> str:
        try:
            return ",".join(
                part if part == "*" else str(ipaddress.ip_network(part, strict=False))
                for part in re.split(r"[,;\s]+", listed.strip())
            )
        except ValueError:
            raise ValueError(
                "List IP addresses or networks, such as 10.0.0.5,10.1.0.0/16."
            ) from None

    @classmethod
    def load(cls, flags: Mapping[str, Any] | None = None, only: Iterable[str] = ()) -> Self:
        names = only or cls.model_fields
        values = {name: os.environ.get(PREFIX + name.upper()) or None for name in names}
        values |= {name: value for name, value in (flags or {}).items() if value is not None}
        try:
            return cls.model_validate({k: v for k, v in values.items() if v is not None})
        except ValidationError as error:
            faults = (
                f"{PREFIX}{str(e['loc'][0]).upper()}: {field_fault(e)}" for e in error.errors()
            )
            raise ValueError("\n".join(faults)) from None
