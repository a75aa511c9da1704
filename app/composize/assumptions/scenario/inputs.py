"""The inputs of a trial with recurrent events and death: effects, control arm and conduct."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, Literal

from composize.assumptions.scenario.paper_inputs import PAPER_INPUTS, PaperInputs
from composize.assumptions.trial import (
    RATIO,
    TIME,
    UNCERTAIN,
)
from composize.assumptions.unused import Unused
from composize.event_words import EventWords
from composize.formats import listed
from composize.plans.coercion import coerce
from composize.plans.inputs import Problem, described
from composize.plans.records import Json
from composize.plans.results import JobWarning, warning
from composize.stats.marginal import Counted

LARGEST_VARIANCE = 30  # of the frailty, whether it is entered or solved for
# The inputs that describe the control arm where a paper's counts do not.
CONTROL_ARM_INPUTS = (
    "median_recurrent", "median_death", "frailty_variance", "recurrence_rate",
    "recurrence_rate_time", "death_risk", "death_risk_time", "variance_factor",
)  # fmt: skip
_SAYING_NO_DEATHS = ("death_risk", "earlier_deaths")  # when either is 0
_LEAST_RISK = 1e-4  # of death, unless it is 0
_IF_NO_DEATHS = "If nobody dies, leave this blank and set death_risk to 0."
NO_FRAILTY_TO_PREDICT = (
    "A score predicts which patients are the more frail, but here all have the same risk: the"
    " frailty variance, or dispersion, is 0. Give one above 0, or leave out the score and its"
    " adjustment."
)
_SHAPE: Json = {"ge": 0.2, "le": 10, "rare": True}


def _no_deaths(given: Mapping[str, Any]) -> bool:
    """Return whether the raw inputs, not yet validated, say that nobody dies."""
    try:
        return any(coerce(given.get(name), float, "comma") == 0 for name in _SAYING_NO_DEATHS)
    except ValueError:  # validation will name the fault
        return False


def _in_place_of_paper(given: Mapping[str, Any]) -> list[str]:
    """Return the names of the given inputs that describe the control arm without a paper's counts.

    A risk of death of 0 is not among them, since it only says that nobody dies.
    """
    names = [name for name in CONTROL_ARM_INPUTS if given.get(name) is not None]
    if _no_deaths({"death_risk": given.get("death_risk")}):
        names.remove("death_risk")
    return names


def _needed_with_paper(given: Mapping[str, Any]) -> Iterator[str]:
    """Yield the names of the inputs that describe a control arm by an earlier trial's counts."""
    if _in_place_of_paper(given):  # the mixture is the fault to report
        return
    yield from ("earlier_patients", "earlier_follow_up", "earlier_recurrences")
    if "earlier_first_events" not in given:
        yield "earlier_with_recurrence"
    if not _no_deaths(given):
        yield "earlier_deaths"


def _needed_without_paper(given: Mapping[str, Any]) -> Iterator[str]:
    """Yield the names of the inputs that describe a control arm by medians, or by rates."""
    if "variance_factor" not in given:
        yield "frailty_variance"
    by_rate = "recurrence_rate" in given or "recurrence_rate_time" in given
    yield "recurrence_rate" if by_rate else "median_recurrent"
    if _no_deaths(given):
        return
    by_risk = "death_risk" in given or "death_risk_time" in given
    yield from ("death_risk", "death_risk_time") if by_risk else ("median_death",)


class ScenarioInputs(PaperInputs):
    HOME: ClassVar = "a design for recurrent events and death"

    # fmt: off
    event_name: str = described(
        "", "Recurrent event",
        "Optional: what every text calls a recurrence, such as admission for heart failure.",
        "name", max_length=80)
    hr_recurrent: float | None = described(
        None, "Recurrence hazard ratio",
        "Treated against control, for first and later events. Below 1 is a benefit.",
        "effect", **RATIO)
    hr_death: float | None = described(
        None, "Death hazard ratio", "Treated against control, for death. Below 1 is a benefit.",
        "effect", **RATIO, hint=_IF_NO_DEATHS)
    effect_scale: Literal["conditional", "population"] = described(
        "conditional", "These ratios are",
        "Papers print the population's ratios, from LWYY and Cox models. A frailty model's compare"
        " patients of equal frailty, and are further from 1.", "effect",
        rare=True,
        labels={"conditional": "At equal frailty", "population": "Published, for the population"})

    median_recurrent: float | None = described(
        None, "Median time to recurrence",
        "The median to a first recurrence, for a control of average frailty, which is 1.",
        "control", "time", **TIME, **UNCERTAIN, hint="Or give recurrence_rate in its place.")
    median_death: float | None = described(
        None, "Median time to death", "The median survival of a control of frailty 1.", "control",
        "time", **TIME, **UNCERTAIN,
        hint=f"Or give death_risk and death_risk_time. {_IF_NO_DEATHS}")
    recurrence_rate: float | None = described(
        None, "Recurrence rate",
        "The rate of first and later events among living controls.",
        "clinical", "per patient-year", rare=True, ge=1e-4, le=1000, **UNCERTAIN)
    recurrence_rate_time: float | None = described(
        None, "Rate observed over",
        "The follow-up behind the recurrence rate. Blank: the risk of death's time, else a year.",
        "clinical", "time", rare=True, **TIME)
    death_risk: float | None = described(
        None, "Risk of death", "The share of controls who die, in place of the median; 0 for none.",
        "clinical", rare=True, ge=0, le=0.999, **UNCERTAIN)
    death_risk_time: float | None = described(
        None, "Risk by", "The time that the risk of death refers to.", "clinical", "time",
        rare=True, **TIME)
    shape_recurrent: float = described(
        1.0, "Recurrence shape", "Weibull shape: at 1 the hazard is constant; above 1 it rises.",
        "control", **_SHAPE)
    shape_death: float = described(
        1.0, "Death shape", "Weibull shape: at 1 the hazard is constant; above 1 it rises.",
        "control", **_SHAPE)
    timescale: Literal["calendar", "gap"] = described(
        "calendar", "Recurrence clock", "Gap time restarts at each recurrence.", "control",
        rare=True, labels={"calendar": "Calendar time", "gap": "Gap time"})
    cap_type: Literal["none", "fixed", "poisson", "uniform"] = described(
        "none", "Cap on recurrences",
        "A limit on each patient's recurrences. A patient at the cap can still die.", "control",
        rare=True)
    cap: float | None = described(
        None, "Cap", "The cap on recurrences: its value, its mean, or its lowest value.", "control",
        rare=True, when=("cap_type", ["fixed", "poisson", "uniform"]), ge=0, le=1000)
    cap_max: int | None = described(
        None, "Highest cap", "The top of a uniform cap's range.", "control",
        rare=True, when=("cap_type", ["uniform"]), ge=0, le=1000)
    cap_observed: bool | None = described(
        None, "Cap is observed",
        "Whether the analysis knows who is at the cap. Blank: only for a fixed cap.", "control",
        rare=True, when=("cap_type", ["fixed", "poisson", "uniform"]))

    frailty_variance: float | None = described(
        None, "Frailty variance θ",
        "How much patients differ in risk: the k of a variance μ + kμ². A paper's counts give it.",
        "heterogeneity", ge=0, le=LARGEST_VARIANCE)
    frailty_association: float = described(
        1.0, "Association with death α", "Frailty acts on death to this power; 0 for no link.",
        "heterogeneity", ge=-10, le=10)
    variance_factor: float | None = described(
        None, "Variance factor",
        "A count's variance over its mean (quasi-Poisson), in place of the frailty variance.",
        "heterogeneity", rare=True, ge=1, le=1000, **UNCERTAIN)

    score_correlation: float | None = described(
        None, "Correlation of the score",
        "How well a baseline risk score predicts: its correlation with the frailty's normal score.",
        "risk", rare=True, when=("adjustment", ["strata", "score"]), ge=0, le=1, **UNCERTAIN)
    counted_events: Literal["recurrences", "total"] = described(
        "recurrences", "Events counted",
        "The events in a rate, a mean count or a target. The total includes deaths.", "methods",
        rare=True)
    # fmt: on

    @classmethod
    def needed(cls, given: Mapping[str, Any]) -> Iterable[str]:
        yield from super().needed(given)
        yield "follow_up"

    @classmethod
    def needed_for_scenario(cls, given: Mapping[str, Any]) -> Iterable[str]:
        """Yield the names of the inputs that the joint frailty model of the patients requires.

        They depend on what the user gave, such as a recurrence rate in place of a median.
        """
        has_deaths = not _no_deaths(given)
        yield "hr_recurrent"
        if has_deaths:
            yield "hr_death"
        if given.keys() & PAPER_INPUTS:
            yield from _needed_with_paper(given)
        else:
            yield from _needed_without_paper(given)
        cap_type = str(given.get("cap_type")).strip().lower()
        if cap_type in ("fixed", "poisson", "uniform"):
            yield "cap"
        if cap_type == "uniform":
            yield "cap_max"

    @property
    def entered_correlations(self) -> list[float]:
        return [] if self.score_correlation is None else [self.score_correlation]

    @property
    def event(self) -> EventWords:
        return EventWords.named(self.event_name) if self.event_name.strip() else super().event

    @property
    def has_deaths(self) -> bool:
        return 0 not in (self.death_risk, self.earlier_deaths)

    @property
    def death_ratio(self) -> float:
        """The hazard ratio for death as entered; 1 if there is none, or if nobody dies."""
        return self.hr_death if self.hr_death and self.has_deaths else 1.0

    @property
    def counts_deaths(self) -> bool:
        """Whether deaths add to the events that rate ratios and event targets count."""
        return self.counted_events == "total" and self.has_deaths

    @property
    def counted(self) -> Counted:
        """The kind of event that rate ratios, mean counts and event targets count."""
        return "total" if self.counts_deaths else "recurrences"

    @property
    def theta_name(self) -> str:
        """What a sentence calls θ: a trial of event rates alone knows it as the dispersion."""
        return "frailty variance θ" if self.has_deaths else "dispersion"

    @property
    def interval_events(self) -> str:
        """The events that the earlier trial's published interval is taken to count, in words."""
        if self.counts_deaths:
            return f"{self.event.many} and deaths together"
        return f"{self.event.many} alone" if self.has_deaths else self.event.many

    @property
    def cap_is_hidden(self) -> bool:
        """Whether recurrences are capped, and the analysis cannot tell who is at their cap."""
        observed = self.cap_observed
        if observed is None:
            observed = self.cap_type == "fixed"
        return self.cap_type != "none" and not observed

    def implausible_inputs(self) -> Iterator[JobWarning]:
        yield from super().implausible_inputs()
        judge = self.plausibility
        yield from judge.rate("recurrence_rate", self.recurrence_rate)
        yield from judge.median_to_event("median_recurrent", self.median_recurrent)
        yield from judge.median_to_death("median_death", self.median_death)
        yield from judge.death_risk("death_risk", self.death_risk, self.death_risk_time)

    def unused_inputs(self) -> Iterator[Unused]:
        yield from super().unused_inputs()
        if not self.has_deaths:
            names = ["shape_death", "frailty_association", "counted_events"]
            is_rate_window = self.recurrence_rate and not self.recurrence_rate_time
            if not is_rate_window:
                names.append("death_risk_time")
            yield Unused(names, "Nobody dies in this design.")
        if self.frailty_variance == 0 or self.variance_factor == 1:
            yield Unused(["frailty_association"], "Patients do not differ in their frailty.")
        if self.cap_type == "none":
            yield Unused(["cap_observed"], "There is no cap on recurrences.")

    def warnings(self) -> Iterator[JobWarning]:
        yield from super().warnings()
        if self.hr_death not in (None, self.death_ratio):
            message = "Nobody dies in this design, so the death hazard ratio plays no part."
            yield warning(None, "no_deaths", message)
        if self.has_scenario and self.is_from_paper and not self.earlier_ratio_ci:
            message = (
                f"The {self.theta_name} comes from the counts alone, so the size may be too small."
                " On two real trials, counts alone predicted a standard error that was 21% too"
                " small, because a few patients have very many events. Add the paper's 95%"
                " interval if it has one."
            )
            yield warning(None, "counts_alone", message)
        recurrence_ratio = self.hr_recurrent or 1
        if (recurrence_ratio - 1) * (self.death_ratio - 1) < 0:
            yield warning(
                None,
                "opposite_effects",
                "The two hazard ratios point in opposite directions. They offset each other in a "
                "composite or a win ratio, while the joint test counts both as evidence, harm"
                " included.",
            )

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        for usual, other in (
            ("median_recurrent", "recurrence_rate"),
            ("median_death", "death_risk"),
            ("frailty_variance", "variance_factor"),
        ):
            if getattr(self, usual) is not None and getattr(self, other) is not None:
                yield Problem(other, f"Give either this or {usual}, and leave the other blank.")
        if self.death_risk and self.death_risk < _LEAST_RISK:
            yield Problem(
                "death_risk", f"This must be at least {_LEAST_RISK:g}, or 0 for no deaths."
            )
        if self.score_predicts and (self.frailty_variance == 0 or self.variance_factor == 1):
            yield Problem(self.score_input, NO_FRAILTY_TO_PREDICT)
        yield from self._mixture_problems()
        yield from self._cap_problems()

    def _mixture_problems(self) -> Iterator[Problem]:
        """Yield a problem at each input that describes the control arm beside a paper's figures."""
        of_paper = [name for name in PAPER_INPUTS if getattr(self, name) is not None]
        if not of_paper:
            return
        for name in _in_place_of_paper(dict(self)):
            yield Problem(
                name,
                "An earlier trial's counts give the event rates and θ, so this cannot go with them."
                f" Leave it blank, or clear {listed(of_paper)}.",
            )
        if self.death_risk == 0 and self.earlier_deaths:
            message = "This says that nobody dies. Leave it blank, or set earlier_deaths to 0."
            yield Problem("death_risk", message)

    def _cap_problems(self) -> Iterator[Problem]:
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
