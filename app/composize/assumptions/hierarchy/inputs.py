"""The inputs of a hierarchy's design: each level by arm, in clinical terms."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from composize.assumptions.hierarchy.levels import (
    COUNTS,
    MEASURES,
    TYPE_LABELS,
    LevelInputs,
    count_warning,
    for_types,
    with_levels_read,
)
from composize.assumptions.trial import ACCRUAL_INPUTS, RATIO, TIME, UNCERTAIN, TrialInputs
from composize.assumptions.unused import Unused
from composize.datasets.numbers import quoted
from composize.kernels.arrays import Floats
from composize.plans.inputs import Problem, described
from composize.plans.limits import MAX_LEVELS
from composize.plans.records import Json
from composize.plans.results import JobWarning, warning

MAX_LEVEL_EVENTS = 50
_Probabilities = list[Annotated[float, Field(ge=0, le=1)]]
_TIMED: Json = {"when": for_types("time_to_event")}
_COUNTED: Json = {"when": for_types(*COUNTS)}
_BINARY: Json = {"when": for_types("binary")}
_ORDINAL: Json = {"when": for_types("ordinal"), "min_length": 2, "max_length": 100}
_NORMAL: Json = {"when": for_types("continuous"), "le": 1e12}
_RISK: Json = {"ge": 0, "lt": 1}
_TIMING = ("accrual", "max_follow_up", "dropout_per_year", "treated_dropout_per_year")
# The ways to state each type's treatment effect. Exactly one must be given.
EFFECTS = {
    "time_to_event": ("hazard_ratio", "treated_risk"),
    "recurrent": ("rate_ratio", "treated_rate"),
    "count": ("rate_ratio", "treated_rate"),
    "binary": ("treated_probability", "odds_ratio"),
    "ordinal": ("treated_probabilities", "odds_ratio"),
}


class PlannedLevel(LevelInputs):
    HOME: ClassVar = "a level of a hierarchy"

    # fmt: off
    REQUIRED_BY_TYPE: ClassVar = {
        "time_to_event": ("control_risk", "risk_time"),
        "recurrent": ("control_rate",),
        "count": ("control_rate",),
        "binary": ("control_probability",),
        "ordinal": ("control_probabilities",),
        "continuous": ("control_mean", "treated_mean", "sd"),
    }

    control_risk: float | None = described(
        None, "Control risk", "Kaplan–Meier, with other deaths as censoring.", **_RISK, **_TIMED,
        **UNCERTAIN)
    risk_time: float | None = described(
        None, "Risk by", "The time that the risks refer to.", unit="time", **TIME, **_TIMED)
    hazard_ratio: float | None = described(
        None, "Hazard ratio", "After any early period.", **RATIO, **_TIMED)
    treated_risk: float | None = described(
        None, "Treated risk", "In place of the hazard ratio.", **_RISK, **_TIMED)
    early_period: float | None = described(
        None, "Early period", "Optional: a time with its own risk.", unit="time", **TIME, **_TIMED)
    early_control_risk: float | None = described(
        None, "Early control risk", "Within the early period.", **_RISK, **_TIMED)
    early_treated_risk: float | None = described(
        None, "Early treated risk", "Within the early period.", **_RISK, **_TIMED)

    control_rate: float | None = described(
        None, "Control rate", "Among the living. 13.7 per 100 patient-years is 0.137.",
        unit="per patient-year", gt=0, le=1000, **_COUNTED, **UNCERTAIN)
    rate_ratio: float | None = described(
        None, "Rate ratio", "Treated against control.", **RATIO, **_COUNTED)
    treated_rate: float | None = described(
        None, "Treated rate", "In place of the ratio.", unit="per patient-year", gt=0, le=1000,
        **_COUNTED)
    dispersion: float | None = described(
        None, "Dispersion",
        "The k of a variance μ + kμ². Blank: 0, which is Poisson, and rarely true of patients.",
        ge=0, le=10, **_COUNTED)

    control_probability: float | None = described(
        None, "Control probability", "Of a yes, among those assessed.", ge=0, le=1, **_BINARY,
        **UNCERTAIN)
    treated_probability: float | None = described(
        None, "Treated probability", "Of a yes, among those assessed.", ge=0, le=1, **_BINARY)
    control_probabilities: _Probabilities | None = described(
        None, "Control probabilities", "Lowest category first, separated by semicolons.",
        **_ORDINAL)
    treated_probabilities: _Probabilities | None = described(
        None, "Treated probabilities", "In the same order.", **_ORDINAL)
    odds_ratio: float | None = described(
        None, "Odds ratio", "In place of those: of a yes, or of a better category.",
        when=for_types("binary", "ordinal"), **RATIO)

    control_mean: float | None = described(
        None, "Control mean", "Normal, among those assessed.", ge=-1e12, **_NORMAL)
    treated_mean: float | None = described(
        None, "Treated mean", "Normal, among those assessed.", ge=-1e12, **_NORMAL)
    sd: float | None = described(
        None, "Standard deviation", "In the control arm.", ge=1e-12, **_NORMAL, **UNCERTAIN)
    treated_sd: float | None = described(
        None, "Treated SD", "Blank: the same.", ge=1e-12, **_NORMAL)

    assessed_at: float | None = described(
        None, "Assessed at", "Blank: at the end of the shortest follow-up.", unit="time",
        when=for_types(*MEASURES), **TIME)
    missing: float = described(
        0.0, "Missing", "The chance of no value, though alive and followed.",
        when=for_types(*MEASURES), **_RISK)
    fatal: bool = described(
        False, "Fatal", "The event is a death, and ends later observation.",
        when=for_types("time_to_event", "binary"))
    # fmt: on

    @field_validator("dispersion")
    @classmethod
    def _zero_is_blank(cls, dispersion: float | None, info: ValidationInfo) -> float | None:
        """A level that has no counts may still be sent a 0, as stored results hold one."""
        return dispersion if info.data.get("type") in COUNTS else dispersion or None

    @classmethod
    def needed(cls, given: Mapping[str, Any]) -> Iterable[str]:
        yield from super().needed(given)
        early = ("early_period", "early_control_risk", "early_treated_risk")
        yield from early if any(name in given for name in early) else ()

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        ways = EFFECTS.get(self.type)
        if ways and sum(getattr(self, name) is not None for name in ways) != 1:
            yield Problem(ways[0], f"Give either this or {ways[1]}.")
        for name in ("control_probabilities", "treated_probabilities"):
            chances = getattr(self, name)
            if chances and not math.isclose(sum(chances), 1, abs_tol=0.0015):
                yield Problem(
                    name, f"The probabilities sum to {sum(chances):.4g}, and must sum to 1."
                )
            elif chances and len(chances) != len(self.control_probabilities or chances):
                yield Problem(name, "Both arms need the same number of categories.")
        if self.fatal and self.direction != (1 if self.type == "time_to_event" else -1):
            yield Problem("better", "A death cannot be the better outcome.")
        if self.early_period and self.risk_time and self.early_period >= self.risk_time:
            yield Problem("early_period", "This must end before the time that the risks refer to.")
        for arm in ("control", "treated"):
            early, total = getattr(self, f"early_{arm}_risk"), getattr(self, f"{arm}_risk")
            if early is not None and total is not None and early > total:
                yield Problem(
                    f"early_{arm}_risk", f"This cannot exceed {arm}_risk, which includes it."
                )

    @property
    def label(self) -> str:
        return self.name or TYPE_LABELS[self.type]

    @property
    def rates_per_year(self) -> tuple[float, float]:
        control = self.control_rate or 0.0
        return self.treated_rate or control * (self.rate_ratio or 1), control


class HierarchyDesign(TrialInputs):
    """Either `levels`, or `win_ratio` and `ties` for Yu and Ganju's formula alone."""

    HOME: ClassVar = "a hierarchy"

    # fmt: off
    levels: list[PlannedLevel] | None = described(
        None, "Levels", "The most important first.", "levels", min_length=1, max_length=MAX_LEVELS)
    correlation: list[Annotated[float, Field(ge=-1, le=1)]] = described(
        [0.0], "Correlation between levels",
        "Positive if good outcomes go together. One value, or one for each pair: 1–2; 1–3; 2–3…"
        " Beside a fatal level it can have no effect, as the others are entered for survivors.",
        "dependence", min_length=1, max_length=MAX_LEVELS**2)
    win_ratio: float | None = described(
        None, "Win ratio", "For the formula alone, in place of levels.", "formula", **RATIO)
    ties: float | None = described(
        None, "Ties", "The chance that a pair is tied.", "formula", **_RISK, **UNCERTAIN)
    win_test: Literal["wald", "finkelstein_schoenfeld"] = described(
        "wald", "Test", "The analysis that is sized and checked.", "test",
        labels={"wald": "Win ratio's Wald", "finkelstein_schoenfeld": "Finkelstein–Schoenfeld"})
    # fmt: on

    @classmethod
    def prepared(cls, given: dict[str, Any]) -> dict[str, Any]:
        matrix = given.get("correlation")
        if isinstance(matrix, list) and matrix and all(isinstance(row, list) for row in matrix):
            given = given | {"correlation": [value for row in matrix for value in row]}
        return with_levels_read(given)

    @classmethod
    def needed(cls, given: Mapping[str, Any]) -> Iterable[str]:
        yield from super().needed(given)
        yield from ("win_ratio", "ties") if "win_ratio" in given or "ties" in given else ("levels",)

    @property
    def correlation_matrix(self) -> Floats:
        """`correlation` is one value, the upper triangle by rows, or the whole matrix."""
        size = len(self.levels or ())
        if size > 1 and len(self.correlation) == size**2:
            return np.reshape(self.correlation, (size, size))
        upper = np.zeros((size, size))
        upper[np.triu_indices(size, 1)] = self.correlation
        return upper + upper.T + np.eye(size)

    def assessment_time(self, level: PlannedLevel) -> float:
        """Return when a measure is assessed, since entry. It is 0 in a trial that has no times."""
        return level.assessed_at or self.censoring.shortest

    def implausible_inputs(self) -> Iterator[JobWarning]:
        yield from super().implausible_inputs()
        judge = self.plausibility
        for level in self.levels or ():
            of = f"of {quoted(level.label)}"
            for arm in ("control", "treated"):
                yield from judge.rate(f"{arm}_rate {of}", getattr(level, f"{arm}_rate"))
                if level.fatal:
                    name = f"{arm}_probability" if level.type == "binary" else f"{arm}_risk"
                    yield from judge.death_risk(
                        f"{name} {of}", getattr(level, name), level.risk_time
                    )

    def _only_survivors_are_measured(self) -> bool:
        """Whether the levels are a death, and then one measure that no later death can overrule."""
        if not (self.levels and len(self.levels) == 2):
            return False
        death, measure = self.levels
        if not (death.fatal and measure.type in MEASURES and not (death.margin or measure.fatal)):
            return False
        return death.type == "binary" or self.assessment_time(measure) >= self.censoring.longest

    def unused_inputs(self) -> Iterator[Unused]:
        if not self.levels:
            names = ["follow_up", "follow_up_type", *ACCRUAL_INPUTS, *_TIMING[1:]]
            reason = "The formula alone reads only the win ratio and the share of ties."
            yield Unused([*names, "correlation", "win_test"], reason)
            return
        yield from super().unused_inputs()
        last_visit = max(map(self.assessment_time, self.levels))
        all_measures = all(level.type in MEASURES for level in self.levels)
        if all_measures and last_visit <= self.censoring.shortest and not self.interim_looks:
            reason = (
                "Every level is assessed within the shortest follow-up, and there are no looks."
            )
            yield Unused(ACCRUAL_INPUTS, reason)
        if len(self.levels) == 1:
            yield Unused(["correlation"], "There is only one level.")
        if self._only_survivors_are_measured():
            reason = (
                "Only pairs of survivors are compared on the second level, and its figures are"
                " already those of survivors."
            )
            yield Unused(["correlation"], reason)

    def warnings(self) -> Iterator[JobWarning]:
        yield from super().warnings()
        levels, censoring = self.levels or [], self.censoring
        for level in levels:
            if level.type in COUNTS and level.dispersion is None:
                message = (
                    f"The level {quoted(level.label)} has no dispersion, so its counts are taken"
                    " as Poisson, with every patient at the same risk. Real counts nearly always"
                    " vary more, and can need several times as many patients. Give the dispersion"
                    " from an earlier trial, or 0 if you mean Poisson counts."
                )
                yield warning(None, "dispersion_blank", message)
        dropouts = {censoring.dropout(arm) for arm in (True, False)}
        if self.win_test != "wald" and len(dropouts) > 1:
            message = (
                "The Finkelstein–Schoenfeld test assumes that the arms are followed alike. With"
                " different dropout it may not hold its level: see the simulated type I error."
            )
            yield warning(None, "unequal_dropout", message)
        timed_deaths = [level for level in levels if level.fatal and level.type == "time_to_event"]
        # A margin on the time of death lets through pairs who were followed for unequal times.
        staggered = censoring.spread or (self.interim_looks and self.accrual)
        unequal = staggered or any(dropouts) or any(d.margin for d in timed_deaths)
        for k, level in enumerate(levels):
            if level.type != "count":
                continue
            if unequal:
                yield count_warning(level.label, "which differs between patients")
            if any(below.fatal for below in levels[k + 1 :]):
                message = (
                    f"The count {quoted(level.label)} is ranked above death. A patient who dies"
                    " early has had less time for events, and can beat a survivor for that alone."
                    " Rank death first, or use the type recurrent."
                )
                yield warning(None, "count_above_death", message)

    def conflicts(self) -> Iterator[Problem]:
        yield from super().conflicts()
        if self.noninferiority_margin and self.win_test != "wald":
            yield Problem("win_test", "This tests for no difference. A margin needs the Wald test.")
        if not self.levels:
            if self.interim_looks:
                yield Problem(
                    self.looks_field,
                    "The formula alone cannot take looks: a win ratio and its ties do not say how"
                    " the looks are correlated. Describe the levels.",
                )
            return
        if self.win_ratio is not None:
            yield Problem("win_ratio", "Give either this and ties, or levels.")
        yield from self._correlation_conflicts(len(self.levels))
        timed = any(level.type not in MEASURES or level.assessed_at for level in self.levels)
        if self.follow_up is None and (timed or any(getattr(self, name) for name in _TIMING)):
            yield Problem("follow_up", "This is required where time matters.")
            return
        longest = self.censoring.longest
        for k, level in enumerate(self.levels):
            if (level.assessed_at or 0) > longest:
                yield Problem(f"levels.{k}.assessed_at", f"Nobody is followed beyond {longest:g}.")
            if max(level.rates_per_year) * longest / self.year > MAX_LEVEL_EVENTS:
                message = f"The limit is {MAX_LEVEL_EVENTS} events a patient at one level."
                yield Problem(f"levels.{k}.control_rate", message)

    def _correlation_conflicts(self, size: int) -> Iterator[Problem]:
        pairs = size * (size - 1) // 2
        if len(self.correlation) not in (1, pairs, size**2):
            yield Problem(
                "correlation", f"Give one correlation, or one for each of the {pairs} pairs."
            )
            return
        matrix = self.correlation_matrix
        if (matrix != matrix.T).any() or (np.diag(matrix) != 1).any():
            yield Problem(
                "correlation", "A correlation matrix is symmetric, with 1 on its diagonal."
            )
        elif np.linalg.eigvalsh(matrix)[0] < 1e-6:
            yield Problem(
                "correlation",
                f"This correlation is impossible for {size} levels: the matrix is not positive "
                f"definite. A common value must lie above {-1 / (size - 1):.3g} and below 1.",
            )
