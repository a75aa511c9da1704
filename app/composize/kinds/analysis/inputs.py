"""The inputs of a pilot trial's analysis: which uploaded column is which, and what to fit."""

from collections.abc import Iterator
from typing import Literal

from composize.assumptions.trial import TimedInputs
from composize.datasets.files.limits import MAX_COLUMNS
from composize.datasets.mapping import ColumnMapping, is_none
from composize.datasets.statuses import Codes
from composize.datasets.values import LONGEST_LIST, Listed
from composize.kinds.observed.uploads import FileInputs
from composize.plans.inputs import Problem, described
from composize.plans.records import Json

_LIST: Json = {"max_length": LONGEST_LIST}
_CODE: Json = _LIST | {"group": "file", "rare": True}


class Analysis(FileInputs, TimedInputs):
    """The inputs of a pilot trial's analysis: how to read its file, and which models to fit.

    Columns that are left out are proposed from their names and their values.
    """

    # fmt: off
    time: str | None = described(
        None, "Time", "When the row ends: at its event, or at the end of follow-up.", "columns")
    status: str | None = described(
        None, "Status", "How each row ends: 0 censored, 1 death, 2 recurrence; or words.",
        "columns")
    event: str | None = described(
        None, "Recurrence flag", "1 if the row ends in a recurrence.", "columns")
    count: str | None = described(
        None, "Number of events", "Each patient's count of recurrences, if times are unknown.",
        "columns")
    death: str | None = described(
        None, "Death flag", "1 if the patient died, or a time or date of death (blank if alive).",
        "columns")
    censored: str | None = described(
        None, "Censoring flag", "As ADaM's CNSR: 0 is an event, and the rest are not.", "columns")
    start: str | None = described(
        None, "Start", "Optional: where each row's spell starts.", "columns")
    death_parameter: Listed = described(
        None, "Death parameter", "The parameter code for death, such as OS; or none.", "columns",
        **_LIST)
    event_parameter: Listed = described(
        None, "Recurrence parameters", "The codes for recurrences, such as HOSP1; HOSP2. Or none.",
        "columns", **_LIST)
    event_times: list[str] = described(
        [], "Recurrence times", "The columns of recurrence times, blank where there was none.",
        "columns", max_length=MAX_COLUMNS)
    censored_value: Listed = described(
        None, "Censored values", "The file's own codes for censoring: one, or a list.", **_CODE)
    death_value: Listed = described(
        None, "Death values", "The file's own codes for death: one, or a list.", **_CODE)
    recurrence_value: Listed = described(
        None, "Recurrence values", "The file's own codes for a recurrence: one, or a list.",
        **_CODE)

    covariates: list[str] = described(
        [], "Covariates",
        "Columns to adjust for. Values may vary by row, and win ratios use those at entry.",
        "adjust", max_length=30)
    recurrent_covariates: list[str] = described(
        [], "On recurrences only", "Covariates for the hazard of recurrence alone.", "adjust",
        rare=True, max_length=30)
    death_covariates: list[str] = described(
        [], "On death only", "Covariates for the hazard of death alone.", "adjust", rare=True,
        max_length=30)
    categorical: list[str] = described(
        [], "Treat as categories", "Covariates whose numbers are only codes.", "adjust",
        rare=True, max_length=30)

    models: list[Literal["win_ratio", "jfm", "gumbel", "conventional"]] = described(
        ["win_ratio", "jfm", "gumbel", "conventional"], "Analyses", "The analyses to run.",
        "model", min_length=1, labels={
            "win_ratio": "Win ratios", "jfm": "Joint frailty", "gumbel": "Gumbel–Hougaard",
            "conventional": "Cox, LWYY and negative binomial"})
    baseline: Literal["weibull", "splines"] = described(
        "weibull", "Baseline hazards", "Splines assume less about a hazard's shape.", "model")
    timescale: Literal["calendar", "gap"] = described(
        "calendar", "Recurrence clock", "Gap time restarts at each recurrence.", "model",
        labels={"calendar": "Calendar time", "gap": "Gap time"})
    cap: int | None = described(
        None, "Cap on recurrences", "The most recurrences recorded for a patient, if limited.",
        "model", ge=1, le=1000)
    knots: int = described(
        6, "Spline knots", "The number of knots, ends included, at percentiles of event times.",
        "model", rare=True, ge=3, le=20)
    smoothing: Literal["auto", "none"] = described(
        "auto", "Spline smoothing", "The penalty on a spline baseline's roughness.", "model",
        rare=True, labels={"auto": "Chosen from the data", "none": "None"})
    frailty_association: float | None = described(
        None, "Hold α at", "The frailty's association with death. Leave blank to estimate it.",
        "model", rare=True, ge=-10, le=10)
    # fmt: on

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        if not self.count or is_none(self.count):
            return
        for name in ("horizon", "cap"):
            if getattr(self, name):
                yield Problem(name, "This needs the times of the events, which a count lacks.")
        if "conventional" not in self.models:
            message = "A count allows only the negative binomial fit, so choose conventional."
            yield Problem("models", message)

    @property
    def mapping(self) -> ColumnMapping:
        """The columns that the user named, by the role that each plays in the file."""
        return ColumnMapping(*(getattr(self, role) for role in ColumnMapping._fields))

    @property
    def codes(self) -> Codes:
        """The status values that the user gave for censoring, death and recurrence."""
        given: Codes = {
            "censored": self.censored_value,
            "death": self.death_value,
            "recurrence": self.recurrence_value,
        }
        return {kind: values for kind, values in given.items() if values}

    @property
    def parameters(self) -> Codes:
        """The ADaM parameter codes that the user gave for death and recurrence."""
        given: Codes = {"death": self.death_parameter, "recurrence": self.event_parameter}
        return {kind: values for kind, values in given.items() if values}

    @property
    def has_covariates(self) -> bool:
        return bool(self.covariates or self.recurrent_covariates or self.death_covariates)
