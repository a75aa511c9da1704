"""What a method says of itself on a page and in a protocol.

Nothing here states a fact about a particular analysis. An inherited sentence is computed from the
method's own words and figures, or is empty, so that it cannot be false of a new method.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from composize.assumptions.scenario.inputs import ScenarioInputs
from composize.formats import Fact, as_typed, count, fixed, listed
from composize.methods.results import Events, FinalSize, MethodResult
from composize.stats.estimators.estimator import Estimator

if TYPE_CHECKING:
    from composize.methods.base.method import Method
    from composize.methods.base.scenario import ScenarioMethod

# The methods of a design that were sized on its shared patients, each with its entry and its size.
Peers = Mapping["Method", tuple[MethodResult, FinalSize]]
PAIRS_ESTIMAND = (
    "the chance that a treated patient fares better than a control over their shared follow-up,"
    " divided by the chance that they fare worse"
)
PAIRS_WITHIN_STRATA = (
    "Only patients of the same stratum are compared. The strata's shares of pairs won and lost are"
    " averaged, with weights in proportion to their numbers of patients, and a stratum that lacks"
    " an arm is left out."
)
GHOSH_LIN = (
    "Ghosh D, Lin DY. Nonparametric analysis of recurrent events and death. Biometrics"
    " 2000;56(2):554–562."
)
MAO_KIM_LI = (
    "Mao L, Kim K, Li Y. On recurrent-event win ratio. Stat Methods Med Res 2022;31(6):1120–1134."
)
KOCH = (
    "Koch GG, Tangen CM, Jung JW, Amara IA. Issues for covariance analysis of dichotomous and"
    " ordered categorical data from randomized clinical trials and non-parametric strategies for"
    " addressing them. Stat Med 1998;17(15–16):1863–1892."
)


class Wording(ABC):
    """The name, colour, sentences and references of one method, as applied to one design."""

    label: ClassVar[str]
    colour: ClassVar[str]
    references: ClassVar[tuple[str, ...]] = ()
    family: ClassVar[str] = ""  # shared by methods that explain some things only once between them
    # For a method that needs a least follow-up, a clause that says what goes wrong with less.
    short_follow_up_clause: ClassVar[str] = ""

    def __init__(self, method: "Method") -> None:
        self.method = method

    @property
    def title(self) -> str:
        """The method's name on a page, which may depend on the design."""
        return self.label

    @property
    def sources(self) -> tuple[str, ...]:
        """The references for the method as it is applied to this design."""
        return self.references

    @property
    def meaning(self) -> str:
        """A few words shown under a method's title to explain it, or "" if it needs none."""
        return ""

    @property
    @abstractmethod
    def ratio_name(self) -> str:
        """The name of the ratio that the method estimates, such as "hazard ratio"."""

    @property
    @abstractmethod
    def basis(self) -> str:
        """One line, shown with a method's sample size, that says what the size is based on."""

    @property
    @abstractmethod
    def analysis(self) -> str:
        """The analysis that is run on a trial, as a noun phrase for the protocol.

        It leaves any strata or adjustment to `full_analysis`.
        """

    @property
    @abstractmethod
    def estimand(self) -> str:
        """The quantity that the analysis estimates, as a noun phrase for the protocol.

        It leaves any strata to `full_estimand`.
        """

    @property
    def is_stratified(self) -> bool:
        """Whether the analysis allows for strata. With only one stratum, it is the plain one."""
        return self.method.adjustment == "strata" and len(self.method.design.strata) > 1

    @property
    def is_adjusted(self) -> bool:
        """Whether the analysis adjusts its estimate for a baseline risk score."""
        return self.method.adjustment == "score"

    @property
    def _estimator(self) -> Estimator | None:
        """The method's plain estimator, or None for a hierarchy's own test, which has none."""
        estimator: Estimator | None = getattr(self.method, "estimator", None)
        return estimator.unmodified if estimator else None

    @property
    def has_strata_as_covariates(self) -> bool:
        """Whether the analysis allows for its strata by Koch's adjustment, and not within them."""
        estimator = self._estimator
        return self.is_stratified and estimator is not None and not estimator.most_strata

    @property
    def uses_koch(self) -> bool:
        """Whether the estimate has Koch's adjustment, which leaves the estimand as it is."""
        return self.is_adjusted or self.has_strata_as_covariates

    @property
    def ignores_baseline_risk(self) -> bool:
        """Whether the analysis is the plain one, although the design asks for strata or a score."""
        design = self.method.design
        is_asked_for = design.adjustment != "none" and len(design.strata) != 1
        return is_asked_for and self.method.adjustment == "none"

    @property
    def adjustment_clause(self) -> str:
        """A clause such as ", stratified by baseline risk", to follow an analysis's name; or ""."""
        if self.has_strata_as_covariates:
            return ", adjusted for strata of baseline risk"
        if self.is_stratified:
            return ", stratified by baseline risk"
        if self.is_adjusted:
            return ", adjusted for a baseline risk score"
        if self.ignores_baseline_risk:
            return ", neither stratified nor adjusted"
        return ""

    @property
    def within_strata(self) -> str:
        """A protocol's sentences on how a stratified analysis uses its strata."""
        return ""

    @property
    def allows_for_small_strata(self) -> bool:
        """Whether a stratified test has the variance of `stats/estimators/within_strata.py`."""
        estimator = self._estimator
        return estimator is not None and not estimator.holds_level_in_small_strata

    @property
    def full_analysis(self) -> str:
        """The analysis that is run on a trial, with any strata or adjustment, as a noun phrase."""
        return f"{self.analysis}{self.adjustment_clause}"

    @property
    def full_estimand(self) -> str:
        """The quantity that the analysis estimates, with any strata, as a noun phrase."""
        if self.is_stratified and not self.uses_koch:
            return f"{self.estimand}, within strata of baseline risk"
        return self.estimand

    @property
    def counted_events(self) -> str | None:
        """The name of the one kind of event that the method counts, if it counts one kind."""
        return None

    def z_definition(self, margin: float | None) -> str:
        """Define the Wald statistic for a protocol, so that a positive z favours treatment.

        A method whose estimator has another test must define that one.
        """
        log_ratio = f"ln({self.ratio_name})"
        if self.method.benefit_is_above_one:
            numerator = f"({log_ratio} + ln {as_typed(margin)})" if margin else log_ratio
        else:
            numerator = f"(ln {as_typed(margin)} − {log_ratio})" if margin else f"−{log_ratio}"
        return f"{numerator}/SE, where {self._standard_error_clause(log_ratio)}"

    def _standard_error_clause(self, log_ratio: str) -> str:
        """Return a clause that defines SE, the standard error in a protocol's Wald statistic."""
        if self.uses_koch:
            kind = "adjusted"
        elif self.is_stratified:
            kind = "stratified"
        else:
            kind = "estimated"
        if self._estimator and self._estimator.needs_small_sample_factor:
            influences = "residuals" if self.uses_koch else "influences"
            return (
                f"SE² is the variance of the {kind} {log_ratio} times the small-sample factor"
                f" m/(m − 1), with m = (Σψ²)²/Σψ⁴ for the patients' {influences} ψ"
            )
        if self.uses_koch:
            return f"{log_ratio} and its standard error SE are both adjusted"
        return f"SE is the standard error of the {kind} {log_ratio}"

    @property
    def looks_advice(self) -> str:
        """A sentence to follow a refusal of interim looks, if the method has one of its own."""
        return ""

    def effect_fact(self, entry: MethodResult) -> Fact:
        """Return the labelled fact, shown beside a sample size, that gives the expected ratio."""
        ratio = fixed(self.method.expected_ratio(entry.details), 3)
        return Fact("Effect", f"{self.ratio_name[0].upper()}{self.ratio_name[1:]} {ratio}")

    def facts(self, entry: MethodResult, size: FinalSize) -> Iterator[Fact]:
        """Yield the labelled facts, such as the effect, shown beside a method's sample size."""
        yield self.effect_fact(entry)

    def badge(self, entry: MethodResult) -> str:
        """Return a tag such as "Own inputs" for a sample size found in an unusual way, or ""."""
        return "Own inputs" if entry.own_inputs else ""

    def explanation(self, entry: MethodResult, size: FinalSize, peers: Peers) -> str:
        """Return a few sentences on why the method's sample size is what it is, or else ""."""
        return ""

    def family_among(self, peers: Peers) -> list["Method"]:
        """Return the sized methods of this one's family, such as win ratios, in display order."""
        return [peer for peer in peers if peer.words.family == self.family]

    def events_sentence(self, entry: MethodResult, expected: Events, required: int | None) -> str:
        """Return a protocol's sentence on the events of a trial that has no event target, or "".

        `required` is given where a method is sized in events, and the protocol is about that size.
        """
        return ""

    def effect_sentence(self, entry: MethodResult) -> str:
        """Return a protocol's sentence on the effect that the analysis is expected to find."""
        ratio = fixed(self.method.expected_ratio(entry.details), 3)
        return f"The expected {self.ratio_name} is {ratio}."

    def analysis_sentences(self, entry: MethodResult) -> str:
        """Return a protocol's sentences on how the trial is analysed."""
        return f"The primary analysis is {self.full_analysis}."

    def _koch_sentences(self) -> str:
        """Return a protocol's sentences on the adjustment of `stats/adjustment.py`.

        Its factor for p fitted slopes is (n − 2)(n − 3)/((n − 2 − p)(n − 3 − p)).
        """
        log_ratio = f"ln({self.ratio_name})"
        difference = "the difference between the arms' mean scores"
        correction = "The slope times the observed difference is"
        factor = "(n − 2)/(n − 4)"
        slopes = len(self.method.design.strata) - 1 if self.is_stratified else 1
        if self.is_stratified:
            difference = "the difference between the arms' shares of each stratum but one"
        if slopes > 1:
            correction = "The sum of the slopes times the observed differences is"
            factor = f"(n − 2)(n − 3)/((n − {slopes + 2})(n − {slopes + 3}))"
        return (
            "The adjustment is the randomisation-based one of Koch et al. (1998). Each patient's"
            f" influence on the unadjusted {log_ratio} is regressed on their influence on"
            f" {difference}, with both centred within arms. {correction} subtracted from"
            f" {log_ratio}. The variance is the residual sum of squares, multiplied by {factor} for"
            " the n patients analysed."
        )

    def adjustment_sentences(self) -> str:
        """Return a protocol's sentences on how the analysis allows for baseline risk, or ""."""
        if self.uses_koch:
            return self._koch_sentences()
        if self.is_stratified and self.allows_for_small_strata:
            strata = len(self.method.design.strata)
            return (
                f"{self.within_strata} The test uses the robust variance, which is the sum of the"
                " patients' squared influences on the estimate. To allow for the strata, that is"
                f" multiplied by (1/(n₁ − {strata}) + 1/(n₀ − {strata}))/(1/n₁ + 1/n₀), where n₁"
                " treated patients and n₀ controls are analysed."
            )
        return self.within_strata if self.is_stratified else ""

    def estimand_sentences(self) -> str:
        """Return a protocol's sentences on the estimand, and on what adjustment does to it."""
        text = f"The estimand is {self.full_estimand}."
        if self.uses_koch:
            return f"{text} Adjustment leaves it as it is, and is for precision alone."
        if self.is_stratified and self.method.design.score_predicts:
            return (
                f"{text} Stratifying can change the estimand, usually only a little, because it"
                " compares patients of similar risk."
            )
        return text

    def calculation_sentence(self, entry: MethodResult) -> str:
        """Return a protocol's sentence on how the size was calculated, or "" if it needs none."""
        return ""

    def assumptions(self, entry: MethodResult, shared: str) -> str:
        """Return a protocol's sentences on what the method assumes about the patients.

        `shared` holds those on the patients that a design's methods share, and is the default.
        """
        return shared


class StudyTable(NamedTuple):
    """The heading and the note of a table of estimators in a simulation study's report."""

    heading: str
    note: str = ""


class ScenarioWording(Wording):
    """What a method for recurrent events and death says of itself on a page and in a protocol."""

    method: "ScenarioMethod"

    @property
    def counted_events(self) -> str:
        recurrences = self.method.design.event.many
        names = {
            "first": "first events",
            "recurrences": recurrences,
            "total": f"{recurrences} and deaths",
        }
        return names[self.method.counted]

    def facts(self, entry: MethodResult, size: FinalSize) -> Iterator[Fact]:
        yield from super().facts(entry, size)
        events = size.expected_events
        if events is None or events.recurrences is None:
            return
        recurrences = events.recurrences
        if size.events_target and self.method.counted == "recurrences":
            recurrences = size.events_target  # which is that expectation, rounded up
        deaths = f"and {count(events.deaths)} deaths" if self.method.design.has_deaths else ""
        yield Fact("Events", f"{count(recurrences)} {self.method.design.event.many}", deaths)

    def events_sentence(self, entry: MethodResult, expected: Events, required: int | None) -> str:
        design = self.method.design
        counts = []
        if expected.recurrences is not None:
            counts.append(counted(expected.recurrences, *design.event))
        if expected.deaths is not None and design.has_deaths:
            counts.append(counted(expected.deaths, "death", "deaths"))
        return f"They are expected to have about {listed(counts)}." if counts else ""

    @classmethod
    def upload_label(cls, name: str) -> str:
        """Return the label of one of the method's estimators in the analysis of uploaded data."""
        return cls.label

    def study_label(self, name: str) -> str:
        """Return the label of one of the method's estimators in a simulation study's table."""
        return self.label

    @property
    def study_table(self) -> StudyTable:
        """The heading and note of this method's table in a simulation study's report."""
        return StudyTable(self.title, f"This estimates {self.estimand}.")


def counted(number: float, one: str, many: str) -> str:
    """Write a number of things as a whole one, with their name in the singular or the plural."""
    return f"{count(number)} {one if round(number) == 1 else many}"


def per_hundred(rate: float) -> str:
    """Write a rate per patient-year as the number of events in 100 patient-years."""
    return f"{100 * rate:,.6g}"


def stated_ratios(design: ScenarioInputs, found: Mapping[str, float | None] | None = None) -> str:
    """Put a design's hazard ratios in words: those entered, or those `found` in their place.

    If nobody dies, there is only one, and it is called a rate ratio.
    """

    def stated(name: str) -> str:
        return str(fixed(found.get(name), 3)) if found else as_typed(getattr(design, name))

    for_recurrences = f"{stated('hr_recurrent')} for {design.event.many}"
    if not design.has_deaths:
        return f"a rate ratio of {for_recurrences}"
    return f"hazard ratios of {for_recurrences} and {stated('hr_death')} for death"
