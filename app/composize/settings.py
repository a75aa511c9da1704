"""Settings, from the environment. Flags on the command line take precedence."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from composize.faults import field_fault

PREFIX = "COMPOSIZE_"


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share", "composize")


def _usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


class Settings(BaseModel):
    """Each is read from `COMPOSIZE_` and its name in capitals."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    data_dir: Path = Field(default_factory=_default_data_dir)
    database_url: str | None = Field(None, repr=False)
    broker_url: str | None = Field(None, repr=False)
    access_token: str | None = Field(None, repr=False)
    public_url: str | None = Field(None, pattern=r"^https?://[\w.:\[\]-]+/?$")
    workers: int = Field(default_factory=_usable_cores, ge=1, le=256)
    max_queued_jobs: int = Field(500, ge=1)
    lease_seconds: float = Field(10, ge=1)
    upload_seconds: float = Field(3600, ge=1)

    @classmethod
    def load(cls, flags: Mapping[str, Any] | None = None) -> Self:
        values = {name: os.environ.get(PREFIX + name.upper()) or None for name in cls.model_fields}
        values |= {name: value for name, value in (flags or {}).items() if value is not None}
        try:
            return cls.model_validate({k: v for k, v in values.items() if v is not None})
        except ValidationError as error:
            faults = (
                f"{PREFIX}{str(e['loc'][0]).upper()}: {field_fault(e)}" for e in error.errors()
            )
            raise ValueError("\n".join(faults)) from None
