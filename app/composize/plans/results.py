"""The base of every result. A field's description is written once, on its model.

A field with a default may be absent: it does not apply, or an older engine did not compute it.
"""

from typing import Any, Generic, Literal, TypeVar

from pydantic import Field

from composize.plans.records import Record

Arm = TypeVar("Arm")
Status = Literal["queued", "running", "done", "failed", "cancelled"]
Note = tuple[str, str]  # a warning's code and message


def about(text: str, default: Any = ...) -> Any:
    return Field(default, description=text)


class JobWarning(Record):
    method: str | None = about("The method that it concerns; null for all.")
    code: str = about("Its kind, for programs.")
    message: str = about("Its words, for people.")


def warning(method: str | None, code: str, message: str) -> JobWarning:
    return JobWarning(method=method, code=code, message=message)


class Result(Record):
    """What every job has. Its kind adds the rest, which fills in as the job runs."""

    # A plan gives only the warnings. The store knows the others.
    id: str = about("128 bits of a hash of all that decides the result.", "")
    kind: str = about("The name in its route, such as designs.", "")
    url: str = about("The permanent page.", "")
    status: Status = about("Where the job stands.", "running")
    progress: float = about("From 0 to 1.", 0.0)
    engine_version: str = about("The engine that computed it.", "")
    error: str | None = about("Why it failed.", None)
    cancel_token: str | None = about("Only in the reply that started the job.", None)
    warnings: list[JobWarning] = about("What to know before relying on the figures.")


class ByArm(Record, Generic[Arm]):
    control: Arm = about("The control arm.")
    treated: Arm = about("The treated arm.")

    @property
    def arms(self) -> dict[str, Arm]:
        return {"control": self.control, "treated": self.treated}


class Curves(Record):
    survival: list[float] = about("The share alive at each time.")
    mean_recurrences: list[float] | None = about("Per patient, by each time.")


class LevelShares(Record):
    name: str = about("The level's name.")
    win: float = about("The share of all pairs that the treated patient wins at this level.")
    loss: float = about("The share that they lose here.")
    tie: float = about("The share still tied after it.")
