"""The inputs of an analysis: which column is which, and which models to fit."""

from collections.abc import Iterator
from typing import Literal

from composize.assumptions.trial import TimedInputs
from composize.datasets.event_rows import TimeIs
from composize.datasets.mapping import ColumnMapping
from composize.kinds.observed.uploads import FileInputs
from composize.plans.inputs import Problem, described

_CODE = "Only if the status or flag has codes of its own."


class Analysis(FileInputs, TimedInputs):
    """Columns that are left out are proposed from their names."""

    # fmt: off
    id: str | None = described(
        None, "Patient", "The column that identifies each patient.", "columns")
    time: str | None = described(
        None, "Time", "Time since entry: of the row's event, or its stop.", "columns")
    status: str | None = described(
        None, "Status", "0 censored, 1 death, 2 recurrence. Or use the two flags.", "columns")
    event: str | None = described(None, "Recurrence flag", "1 if the row ends in one.", "columns")
    death: str | None = described(None, "Death flag", "1 if the row ends in death.", "columns")
    start: str | None = described(
        None, "Start", "Optional: where each row's spell starts, or “none”.", "columns")
    censored_value: str | None = described(None, "Censored value", _CODE, "file", rare=True)
    death_value: str | None = described(None, "Death value", _CODE, "file", rare=True)
    recurrence_value: str | None = described(
        None, "Recurrence value", _CODE, "file", rare=True)
    time_is: TimeIs | None = described(
        None, "Time is", "Blank: since entry, unless the file leaves a doubt.", "file",
        rare=True, labels={"since_entry": "Since entry", "gap": "The gap since the last row"})

    covariates: list[str] = described(
        [], "Covariates", "On both hazards. They may change from row to row.", "adjust",
        max_length=30)
    recurrent_covariates: list[str] = described(
        [], "On recurrences only", "Covariates for that hazard alone.", "adjust",
        rare=True, max_length=30)
    death_covariates: list[str] = described(
        [], "On death only", "Covariates for that hazard alone.", "adjust", rare=True,
        max_length=30)
    categorical: list[str] = described(
        [], "Treat as categories", "Covariates whose numbers are only codes.", "adjust",
        rare=True, max_length=30)

    models: list[Literal["win_ratio", "jfm", "gumbel"]] = described(
        ["win_ratio", "jfm", "gumbel"], "Analyses", "What to compute.", "model", min_length=1,
        labels={"win_ratio": "Win ratios", "jfm": "Joint frailty", "gumbel": "Gumbel–Hougaard"})
    baseline: Literal["weibull", "splines"] = described(
        "weibull", "Baseline hazards", "Splines assume less about the shape.", "model")
    timescale: Literal["calendar", "gap"] = described(
        "calendar", "Recurrence clock", "Gap time restarts at each recurrence.", "model",
        labels={"calendar": "Calendar time", "gap": "Gap time"})
    cap: int | None = described(
        None, "Cap on recurrences", "If only each patient's first so many were recorded.",
        "model", ge=1, le=1000)
    knots: int = described(
        6, "Spline knots", "At percentiles of the event times, ends included.", "model",
        rare=True, ge=3, le=20)
    smoothing: Literal["auto", "none"] = described(
        "auto", "Spline smoothing", "The penalty on roughness.", "model",
        rare=True, labels={"auto": "Chosen from the data", "none": "None"})
    frailty_association: float | None = described(
        None, "Hold α at", "Blank: estimate the association with death.", "model",
        rare=True, ge=-10, le=10)
    # fmt: on

    @property
    def mapping(self) -> ColumnMapping:
        return ColumnMapping(*(getattr(self, role) for role in ColumnMapping._fields))

    def conflicts(self) -> Iterator[Problem]:
        if self.status and (self.event or self.death):
            yield Problem("status", "Give either a status column, or the event and death flags.")
        codes = [self.censored_value, self.death_value, self.recurrence_value]
        given = [code.casefold() for code in codes if code]
        if len(set(given)) < len(given) and not (self.event or self.death):
            yield Problem("recurrence_value", "Each status needs a different value.")
