"""The result of a stress test."""

from typing import Literal

from composize.assumptions.scenario.population import Population
from composize.kinds.questions.cells import QuestionResult
from composize.methods.registry import AnyEntries
from composize.methods.results import Duration
from composize.plans.records import Json, Record
from composize.plans.results import about
from composize.stats.monte_carlo import Rate

Effect = Literal["benefit", "none", "harm", "mixed"]


class Claimed(Record):
    """One method's trials under one scenario."""

    power: float | None = about(
        "The share that claim benefit, or non-inferiority, whether or not there is any."
    )
    power_ci: list[float] | None = about("Its 95% interval.")
    power_se: float | None = about("Its Monte Carlo standard error.", None)
    false_claim: bool | None = about("Whether that claim is false, so that this is no power.", None)
    effect: Effect | None = about(
        "What the treatment does: good to an outcome that is tested, harm to any, both or neither.",
        None,
    )
    simulations: int | None = about("Trials.", None)
    failed: int | None = about("Analyses that gave no result. They claim nothing.", None)
    duration: Duration | None = about("If the trial ends at a count.", None)
    reason: str | None = about("Why there is no figure.", None)

    @property
    def rate(self) -> Rate:
        trials = self.simulations or 0
        return Rate(round((self.power or 0) * trials), trials)


class Stressed(Record):
    label: str = about("The scenario's name.")
    inputs: Json = about("Those that differ from the design's.")
    methods: dict[str, Claimed] = about("Each method's trials, by its name.")


class Held(Record):
    """What a method's trials keep under every scenario, with the bounds of any looks."""

    n: int = about("The total.")
    n_treated: int = about("In the treated arm.")
    n_control: int = about("In the control arm.")
    events_target: int | None = about("The count to end at, if the trial ends at one.")
    as_planned: Claimed | None = about("Its trials when nothing changes.")


class StressResult(QuestionResult):
    n: int | None = about("The common size; null for each method's own.")
    scenarios: list[Stressed] = about("In the order given.")
    sizes: dict[str, Held] = about("By method, for those that can be simulated.")
    methods: AnyEntries = about("The design's own sizes and checks, with no grid.")
    population: Population | None = about("What the design implies for the patients.")
    held_inputs: dict[str, float] = about(
        "Inputs that the design solved for. A scenario keeps each, unless it restates it.", {}
    )
