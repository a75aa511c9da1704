"""What the methods for recurrent events and death share."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar, TypeVar

from composize.assumptions.scenario.inputs import ScenarioInputs
from composize.assumptions.scenario.model import events_per_patient, explosion, scenario_of
from composize.assumptions.scenario.population import Population
from composize.formats import Fact, as_typed, count
from composize.methods.intransitivity import Intransitivity
from composize.methods.method import Method
from composize.methods.results import Events, FinalSize, MethodResult, Own
from composize.plans.chunks import Ledger
from composize.plans.inputs import Problem
from composize.stats.simulate import Simulator
from composize.stats.trial import Arms, TrialModel, TrialRun, trial_runs

# Patients in an arm of one batch of a large sample. It is fixed, so that designs share random
# numbers, and small enough for a batch to stay in the cache.
BATCH = 4096

Given = TypeVar("Given", bound=ScenarioInputs)
Peers = Mapping["ScenarioMethod", tuple[MethodResult, FinalSize]]


class ScenarioMethod(Method[Given, Own]):
    counts_events = True
    own_inputs: ClassVar[tuple[str, ...]] = ()  # given together, in place of the scenario

    @classmethod
    def needed(cls, given: Mapping[str, Any]) -> Iterable[str]:
        """The inputs that are required when it is chosen."""
        own = given.keys() & cls.own_inputs
        return cls.own_inputs if own else ScenarioInputs.needed_for_scenario(given)

    def conflicts(self) -> Iterator[Problem]:
        """Faults that matter only when it is chosen."""
        yield from ()

    @property
    def uses_own_inputs(self) -> bool:
        return any(getattr(self.design, name) is not None for name in self.own_inputs)

    @property
    def ratios(self) -> tuple[str, ...]:
        """The inputs that state its effect."""
        return ("hr_recurrent", "hr_death")

    @cached_property
    def events(self) -> float:
        return 1.0 if self.uses_own_inputs else events_per_patient(scenario_of(self.design))

    def obstacle(self) -> Problem | None:
        return explosion(self.design) if math.isinf(self.events) else None

    def expected_events(
        self, arms: Arms, details: Own, implied: Population | None
    ) -> Events | None:
        if self.uses_own_inputs or implied is None:
            return None
        counts = {}
        for name in Events.model_fields:
            control, treated = (getattr(a, f"{name}_per_patient") for a in implied.arms.values())
            if control is not None and treated is not None:
                counts[name] = arms.treated * treated + arms.control * control
        return Events(**counts)

    def intransitivity(self, ledger: Ledger) -> Intransitivity | None:
        """For a method whose comparisons a design's page examines."""
        return None

    def model(self, null: bool) -> TrialModel:
        """What the checks simulate."""
        scenario = scenario_of(self.design)
        return Simulator(scenario.null() if null else scenario)

    @abstractmethod
    def analyse(self, run: TrialRun) -> Iterable[float]:
        """The `evidence` of each trial."""

    def evidence(self, arms: Arms, null: bool, stream: int, trials: int) -> Iterable[float]:
        for run in trial_runs(self.model(null), arms, stream, trials):
            yield from self.analyse(run)

    def trial_seconds(self, n: int) -> float:
        return 6e-5 + 1e-7 * (1.2 + 0.6 * self.events) * n

    def facts(self, entry: MethodResult[Own], size: FinalSize) -> Iterator[Fact]:
        if (events := size.expected_events) and events.recurrences is not None:
            recurrences, deaths = count(events.recurrences), count(events.deaths)
            yield Fact("Events", f"{recurrences} recurrences", f"and {deaths} deaths")

    @abstractmethod
    def explanation(self, entry: MethodResult[Own], size: FinalSize, peers: Peers) -> str:
        """Why its size is what it is. `peers` are all that were sized on the shared scenario."""


def stated_ratios(design: ScenarioInputs) -> str:
    recurrent, death = as_typed(design.hr_recurrent), as_typed(design.hr_death)
    return f"hazard ratios of {recurrent} for recurrences and {death} for death"


def batches_per_chunk(usual: int, events: float) -> int:
    """Fewer where patients have many events, so that a chunk takes about the same time."""
    return usual if events <= 8 else max(int(usual * 8 / events), 12)
