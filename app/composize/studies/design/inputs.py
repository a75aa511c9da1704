"""The inputs of a design. Each label, unit, bound and line of help is written here, once."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, get_args

from pydantic import field_validator

from composize.studies.chunks import Json
from composize.studies.inputs import Problem, coerce, described
from composize.studies.limits import MAX_GRID_SIZES, MAX_N
from composize.studies.shared_inputs import LONGEST_TIME, SHORTEST_TIME, TrialInputs

MethodName = Literal["schoenfeld", "standard_wr", "jfm", "lwr"]
METHOD_NAMES: tuple[MethodName, ...] = get_args(MethodName)
METHOD_LABELS = {
    "schoenfeld": "Schoenfeld",
    "standard_wr": "Standard win ratio",
    "jfm": "Joint frailty",
    "lwr": "LWR",
}
OWN_INPUTS = {
    "schoenfeld": ("composite_hr", "composite_risk_per_year"),
    "standard_wr": ("gumbel_death_rate", "gumbel_event_rate", "gumbel_kappa"),
}
RATIO: Json = {"ge": 0.01, "le": 100}
TIME: Json = {"ge": SHORTEST_TIME, "le": LONGEST_TIME}
_SHAPE: Json = {"ge": 0.2, "le": 10, "rare": True}
_RATE: Json = {"ge": 1e-9, "le": 1e6, "rare": True}


class Design(TrialInputs):
    """One set of assumptions. Only what the chosen methods need is required."""

    # fmt: off
    hr_recurrent: float | None = described(
        None, "Recurrence hazard ratio", "Treated against control, at equal frailty.", "effect",
        **RATIO)
    hr_death: float | None = described(
        None, "Death hazard ratio", "Below 1 is a benefit.", "effect", **RATIO)

    median_recurrent: float | None = described(
        None, "Median time to recurrence", "For a control of frailty 1.", "control", "time",
        **TIME)
    median_death: float | None = described(
        None, "Median time to death", "For a control of frailty 1.", "control", "time",
        **TIME)
    recurrence_rate: float | None = described(
        None, "Recurrence rate", "The population's rate, in place of the median.", "clinical",
        "per patient-year", rare=True, ge=1e-4, le=1000)
    recurrence_rate_time: float | None = described(
        None, "Rate observed over", "Blank: the time given for the risk, else a year.", "clinical",
        "time", rare=True, **TIME)
    death_risk: float | None = described(
        None, "Risk of death", "The population's risk, in place of the median.", "clinical",
        rare=True, ge=1e-4, le=0.999)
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

    methods: list[MethodName] = described(
        list(METHOD_NAMES), "Methods", "The sizes to compute.", "methods",
        rare=True, labels=METHOD_LABELS, min_length=1)
    jfm_test: Literal["joint", "recurrent", "death"] = described(
        "joint", "Joint frailty test", "The hazard ratios that the Wald test covers.", "methods",
        rare=True, labels={"joint": "Both", "recurrent": "Recurrences only", "death": "Death only"})
    jfm_variant: Literal["standard", "frailtypack"] = described(
        "standard", "Joint frailty formula", "frailtypack's only reproduces published sizes.",
        "methods", rare=True, labels={"frailtypack": "As frailtypack 3.8.0"})
    win_rule: Literal["lwr", "fwr", "nwr"] = described(
        "lwr", "Win rule", "What decides between equal numbers of recurrences.", "methods",
        rare=True, labels={"lwr": "LWR: the last", "fwr": "FWR: the first", "nwr": "NWR: a tie"})
    n_min: int | None = described(
        None, "Grid from", "The smallest simulated LWR trial. Blank: around N.", "methods",
        rare=True, ge=4, le=MAX_N)
    n_max: int | None = described(
        None, "Grid to", "The largest simulated LWR trial.", "methods", rare=True, ge=4, le=MAX_N)
    n_step: int | None = described(
        None, "Grid step", "Blank: five sizes.", "methods", rare=True, ge=1, le=MAX_N)

    composite_hr: float | None = described(
        None, "Composite hazard ratio", "Schoenfeld: for the first event.", "own",
        rare=True, **RATIO)
    composite_risk_per_year: float | None = described(
        None, "Composite risk", "Schoenfeld: in the control arm.", "own", "per year",
        rare=True, ge=1e-9, lt=1)
    gumbel_death_rate: float | None = described(
        None, "Gumbel death rate", "Mao's formula: λ_D in the control arm.", "own", "per time",
        **_RATE)
    gumbel_event_rate: float | None = described(
        None, "Gumbel event rate", "Mao's formula: λ_H in the control arm.", "own", "per time",
        **_RATE)
    gumbel_kappa: float | None = described(
        None, "Gumbel dependence κ", "Mao's formula: 1 for independence.", "own",
        rare=True, ge=1, le=50)
    # fmt: on

    @field_validator("methods")
    @classmethod
    def _in_standard_order(cls, chosen: list[MethodName]) -> list[MethodName]:
        return [name for name in METHOD_NAMES if name in chosen]

    @classmethod
    def prepared(cls, given: dict[str, Any]) -> dict[str, Any]:
        everything = str(given.get("methods")).strip().lower() == "all"
        return given | {"methods": list(METHOD_NAMES)} if everything else given

    @classmethod
    def needed(cls, given: Mapping[str, Any]) -> Iterable[str]:
        try:
            chosen = coerce(given.get("methods", METHOD_NAMES), list[MethodName], None)
        except ValueError:
            chosen = []
        yield "follow_up"
        for method in (name for name in METHOD_NAMES if name in chosen):
            own = OWN_INPUTS.get(method, ())
            if any(name in given for name in own):
                yield from own
                yield from ("hr_recurrent", "hr_death") if method == "standard_wr" else ()
            else:
                yield from cls.needed_for_scenario(given)
        if "n_min" in given or "n_max" in given:
            yield from ("n_min", "n_max")

    @classmethod
    def needed_for_scenario(cls, given: Mapping[str, Any]) -> Iterable[str]:
        yield from ("hr_recurrent", "hr_death", "frailty_variance")
        by_rate = "recurrence_rate" in given or "recurrence_rate_time" in given
        yield "recurrence_rate" if by_rate else "median_recurrent"
        by_risk = "death_risk" in given or "death_risk_time" in given
        yield from ("death_risk", "death_risk_time") if by_risk else ("median_death",)
        cap_type = str(given.get("cap_type")).strip().lower()
        yield from {"fixed": ["cap"], "poisson": ["cap"], "uniform": ["cap", "cap_max"]}.get(
            cap_type, []
        )

    def uses_own_inputs(self, method: str) -> bool:
        return any(getattr(self, name) is not None for name in OWN_INPUTS.get(method, ()))

    @property
    def has_scenario(self) -> bool:
        return not all(self.uses_own_inputs(method) for method in self.methods)

    @property
    def cap_is_hidden(self) -> bool:
        """Whether there is a cap, and the analysis cannot tell who has reached it."""
        observed = self.cap_type == "fixed" if self.cap_observed is None else self.cap_observed
        return self.cap_type != "none" and not observed

    @property
    def user_grid(self) -> list[int]:
        if self.n_min is None or self.n_max is None:
            return []
        step = self.n_step or max((self.n_max - self.n_min) // 4, 1)
        return list(range(self.n_min, self.n_max + 1, step)[: MAX_GRID_SIZES + 1])

    def changed(self, **changes: Any) -> dict[str, Any]:
        """The inputs of a variation on this design."""
        return self.dump() | changes

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        for median, other in (
            ("median_recurrent", "recurrence_rate"),
            ("median_death", "death_risk"),
        ):
            if getattr(self, median) is not None and getattr(self, other) is not None:
                yield Problem(other, f"Give either this or {median}, and leave the other blank.")
        yield from self._cap_conflicts()
        if self.n_min and self.n_max and self.n_max < self.n_min:
            yield Problem("n_max", f"This must be at least n_min, {self.n_min:,}.")
        if len(self.user_grid) > MAX_GRID_SIZES:
            yield Problem("n_step", f"The limit is {MAX_GRID_SIZES} sizes. Take a larger step.")
        if self.jfm_variant == "frailtypack" and "jfm" in self.methods:
            if self.timescale != "calendar":
                yield Problem("jfm_variant", "This reproduces calendar-time sizes only.")
            if not 0.01 <= (self.frailty_variance or 0) <= 10:
                yield Problem("jfm_variant", "This needs a frailty variance from 0.01 to 10.")

    def _cap_conflicts(self) -> Iterator[Problem]:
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
