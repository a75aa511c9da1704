"""What a sample size method must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

from composize.stats.simulate import Simulator
from composize.stats.trial import TrialModel, TrialRun
from composize.studies.chunks import Ledger
from composize.studies.design.assumptions import events_per_patient, scenario_of
from composize.studies.design.inputs import Design
from composize.studies.sizing import Sizing

# Patients in an arm of one batch of a large sample. It is fixed, so that designs share random
# numbers, and small enough for a batch to stay in the cache.
BATCH = 4096

Analysis = Callable[[TrialRun], Iterable[float]]


class Method(ABC):
    name: str

    @abstractmethod
    def size(self, design: Design, ledger: Ledger) -> Sizing: ...

    @abstractmethod
    def analysis(self, design: Design) -> Analysis:
        """Each trial's statistic over its critical value, so above 1 rejects; NaN if it fails."""

    def model(self, design: Design, null: bool) -> TrialModel:
        """What the checks simulate."""
        scenario = scenario_of(design)
        return Simulator(scenario.null() if null else scenario)

    def level(self, design: Design) -> float:
        return design.significance_level

    def events(self, design: Design) -> float:
        return 1.0 if design.uses_own_inputs(self.name) else events_per_patient(scenario_of(design))

    def trial_seconds(self, design: Design) -> Callable[[int], float]:
        """The estimated work of simulating and analysing a trial, given its size."""
        each = 1e-7 * (1.2 + 0.6 * self.events(design))
        return lambda n: 6e-5 + each * n


def batches_per_chunk(usual: int, events: float) -> int:
    """Fewer where patients have many events, so that a chunk takes about the same time."""
    return usual if events <= 8 else max(int(usual * 8 / events), 12)
