"""The inputs of a scenario. Each label, unit, bound and line of help is written here, once."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

from composize.assumptions.trial import RATIO, TIME, UNCERTAIN, TrialInputs
from composize.plans.inputs import Problem, described
from composize.plans.records import Json
from composize.plans.results import JobWarning, warning

_SHAPE: Json = {"ge": 0.2, "le": 10, "rare": True}


class ScenarioInputs(TrialInputs):
    # fmt: off
    hr_recurrent: float | None = described(
        None, "Recurrence hazard ratio", "Treated against control, at equal frailty.", "effect",
        **RATIO)
    hr_death: float | None = described(
        None, "Death hazard ratio", "Below 1 is a benefit.", "effect", **RATIO)

    median_recurrent: float | None = described(
        None, "Median time to recurrence", "For a control of frailty 1.", "control", "time",
        **TIME, **UNCERTAIN)
    median_death: float | None = described(
        None, "Median time to death", "For a control of frailty 1.", "control", "time",
        **TIME, **UNCERTAIN)
    recurrence_rate: float | None = described(
        None, "Recurrence rate", "The population's rate, in place of the median.", "clinical",
        "per patient-year", rare=True, ge=1e-4, le=1000, **UNCERTAIN)
    recurrence_rate_time: float | None = described(
        None, "Rate observed over", "Blank: the time given for the risk, else a year.", "clinical",
        "time", rare=True, **TIME)
    death_risk: float | None = described(
        None, "Risk of death", "The population's risk, in place of the median.", "clinical",
        rare=True, ge=1e-4, le=0.999, **UNCERTAIN)
    death_risk_time: float | None = described(
        None, "Risk by", "The time by which that share has died.", "clinical", "time",
        rare=True, **TIME)
    shape_recurrent: float = described(
        1.0, "Recurrence shape", "Weibull: 1 is constant, above 1 rises.", "control", **_SHAPE)
    shape_death: float = described(
        1.0, "Death shape", "Weibull: 1 is constant, above 1 rises.", "control", **_SHAPE)
    timescale: Literal["calendar", "gap"] = described(
        "calendar", "Recurrence clock", "Gap time restarts at each recurrence.", "control",
        rare=True, labels={"calendar": "Calendar time", "gap": "Gap time"})
    cap_type: Literal["none", "fixed", "poisson", "uniform"] = described(
        "none", "Cap on recurrences", "A patient at the cap can still die.", "control", rare=True)
    cap: float | None = described(
        None, "Cap", "The cap, its mean, or its lowest value.", "control",
        rare=True, when=("cap_type", ["fixed", "poisson", "uniform"]), ge=0, le=1000)
    cap_max: int | None = described(
        None, "Highest cap", "The top of a uniform cap's range.", "control",
        rare=True, when=("cap_type", ["uniform"]), ge=0, le=1000)
    cap_observed: bool | None = described(
        None, "Cap is observed",
        "Whether the analysis knows who has reached it. Blank: only for a fixed cap.", "control",
        rare=True, when=("cap_type", ["fixed", "poisson", "uniform"]))

    frailty_variance: float | None = described(
        None, "Frailty variance θ", "How much patients differ in risk; 0 for not at all.",
        "heterogeneity", ge=0, le=30)
    frailty_association: float = described(
        1.0, "Association with death α", "Frailty acts on death to this power; 0 for no link.",
        "heterogeneity", ge=-10, le=10)
    # fmt: on

    @classmethod
    def needed(cls, given: Mapping[str, Any]) -> Iterable[str]:
        yield "follow_up"

    @classmethod
    def needed_for_scenario(cls, given: Mapping[str, Any]) -> Iterable[str]:
        yield from ("hr_recurrent", "hr_death", "frailty_variance")
        by_rate = "recurrence_rate" in given or "recurrence_rate_time" in given
        yield "recurrence_rate" if by_rate else "median_recurrent"
        by_risk = "death_risk" in given or "death_risk_time" in given
        yield from ("death_risk", "death_risk_time") if by_risk else ("median_death",)
        cap_type = str(given.get("cap_type")).strip().lower()
        yield from ["cap"] if cap_type in ("fixed", "poisson", "uniform") else []
        yield from ["cap_max"] if cap_type == "uniform" else []

    @property
    def cap_is_hidden(self) -> bool:
        """Whether there is a cap, and the analysis cannot tell who has reached it."""
        observed = self.cap_type == "fixed" if self.cap_observed is None else self.cap_observed
        return self.cap_type != "none" and not observed

    def warnings(self) -> Iterator[JobWarning]:
        if ((self.hr_recurrent or 1) - 1) * ((self.hr_death or 1) - 1) < 0:
            yield warning(
                None,
                "opposite_effects",
                "The two hazard ratios point in opposite directions. They offset each other in a "
                "composite or a win ratio, while the joint test counts both as evidence, harm"
                " included.",
            )

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        for median, other in (
            ("median_recurrent", "recurrence_rate"),
            ("median_death", "death_risk"),
        ):
            if getattr(self, median) is not None and getattr(self, other) is not None:
                yield Problem(other, f"Give either this or {median}, and leave the other blank.")
        if self.cap_max is not None and self.cap_type != "uniform":
            yield Problem("cap_max", "This applies only when cap_type is uniform.")
        if self.cap is None:
            return
        if self.cap_type == "none":
            yield Problem("cap", "Choose a cap_type too, or leave this blank.")
        elif self.cap_type != "poisson" and self.cap != int(self.cap):
            yield Problem("cap", "This must be a whole number.")
        elif self.cap_max is not None and self.cap_max < self.cap:
            yield Problem("cap_max", f"This must be at least cap, {self.cap:g}.")
