"""Inputs that every kind of design has: the trial's timing, and the test."""

import math
from collections.abc import Iterator
from typing import Literal

from composize.plans.inputs import NamedInputs, Problem, described
from composize.plans.limits import MAX_N, MAX_SIMULATIONS
from composize.plans.records import Json
from composize.plans.results import JobWarning
from composize.stats.power import Test
from composize.stats.scenario import Censoring

TimeUnit = Literal["days", "weeks", "months", "years"]
PER_YEAR: dict[str, float] = {"days": 365.25, "weeks": 365.25 / 7, "months": 12.0, "years": 1.0}
SHORTEST_TIME, LONGEST_TIME = 1e-6, 1e9
DEFAULT_SIMULATIONS = 2000
RATIO: Json = {"ge": 0.01, "le": 100, "uncertain": "ratio"}
TIME: Json = {"ge": SHORTEST_TIME, "le": LONGEST_TIME}
UNCERTAIN: Json = {"uncertain": "level"}


class TimedInputs(NamedInputs):
    time_unit: TimeUnit = described(
        "months", "Time unit", "The unit of every time. A year is 365.25 days.", "name"
    )

    @property
    def year(self) -> float:
        """A year, in the time unit."""
        return PER_YEAR[self.time_unit]

    def rate_of(self, risk_per_year: float) -> float:
        return -math.log1p(-risk_per_year) / self.year


class TrialInputs(TimedInputs):
    accrual: float = described(
        0.0, "Accrual", "Patients enter evenly over this time.", "trial", "time",
        ge=0, le=LONGEST_TIME,
    )  # fmt: skip
    follow_up: float | None = described(
        None, "Follow-up", "How long the last patient to enter is followed.", "trial", "time",
        ge=0, le=LONGEST_TIME,
    )  # fmt: skip
    follow_up_type: Literal["common_end", "fixed"] = described(
        "common_end", "Follow-up ends", "For all on one date, or after the same time for each.",
        "trial", labels={"common_end": "On one date", "fixed": "After a fixed time"},
    )  # fmt: skip
    dropout_per_year: float = described(
        0.0, "Dropout", "The chance of dropping out within a year.", "trial", "per year",
        ge=0, lt=1,
    )  # fmt: skip
    allocation_ratio: float = described(
        1.0, "Allocation ratio", "Treated patients for each control.", "trial",
        rare=True, ge=0.05, le=20,
    )  # fmt: skip
    inflation: float = described(
        0.0, "Extra allowance", "A flat addition to each arm, such as 5%.", "trial",
        rare=True, ge=0, le=1,
    )  # fmt: skip
    significance_level: float = described(
        0.05, "Significance level", "The type I error to allow.", "test", ge=1e-8, lt=0.5
    )
    power: float = described(
        0.8, "Power", "The chance of a significant result.", "test", gt=0, le=0.9999
    )
    sides: Literal[1, 2] = described(
        2, "Sides", "A one-sided test looks for benefit.", "test",
        labels={"1": "One-sided", "2": "Two-sided"},
    )  # fmt: skip
    n: int | None = described(
        None, "Planned size", "Optional: also get the power at this total.", "test", "patients",
        ge=4, le=MAX_N,
    )  # fmt: skip
    simulations: int = described(
        DEFAULT_SIMULATIONS, "Simulated trials", "For each check and hypothesis; 0 skips checks.",
        "test", rare=True, ge=0, le=MAX_SIMULATIONS,
    )  # fmt: skip
    seed: int = described(
        1, "Seed", "The same seed gives the same result.", "test", rare=True, ge=0, lt=2**53
    )

    @property
    def treated_share(self) -> float:
        return self.allocation_ratio / (1 + self.allocation_ratio)

    @property
    def test(self) -> Test:
        return Test(self.significance_level, self.sides, self.power)

    @property
    def censoring(self) -> Censoring:
        spread = self.accrual if self.follow_up_type == "common_end" else 0.0
        return Censoring(self.follow_up or 0.0, spread, self.rate_of(self.dropout_per_year))

    def warnings(self) -> Iterator[JobWarning]:
        """What holds for every method."""
        yield from ()

    def conflicts(self) -> Iterator[Problem]:
        if self.follow_up is not None and self.censoring.longest < SHORTEST_TIME:
            yield Problem("follow_up", "This must be above 0, or nobody is followed.")
        if self.power <= self.test.joint_level:
            yield Problem(
                "power", f"This must be above {self.test.joint_level:g}, the test's level."
            )
