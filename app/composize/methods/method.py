"""All that a sample size method says of itself. Nothing else asks which method it has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import ClassVar, Generic, Self, TypeVar

from composize.assumptions.scenario.population import Population
from composize.assumptions.trial import CONFIRMING_SIMULATIONS, TrialInputs
from composize.formats import Fact
from composize.methods.results import Details, Events, FinalSize, MethodResult, Own
from composize.methods.sizing import Sizing
from composize.plans.chunks import Ledger
from composize.plans.inputs import Problem
from composize.stats.power import Test
from composize.stats.sequential.cuts import Analysed
from composize.stats.sequential.terms import Sampler
from composize.stats.trial import Arms

Target = Callable[[Arms], int | None]  # the count at which a trial of that size ends, if any
Given = TypeVar("Given", bound=TrialInputs)
PAIRS_ESTIMAND = (
    "the chance that a treated patient fares better than a control over their shared follow-up,"
    " divided by the chance that they fare worse"
)


class Method(ABC, Generic[Given, Own]):
    """A method, applied to one design."""

    name: ClassVar[str]
    label: ClassVar[str]
    colour: ClassVar[str]
    details: ClassVar[type[Details]]
    references: ClassVar[tuple[str, ...]] = ()
    ratio_name: ClassVar[str] = "hazard ratio"
    benefit_is_above_one: ClassVar[bool] = False
    lenient_when_small: ClassVar[bool] = False  # as Wald tests are that estimate a dispersion
    counts_events: ClassVar[bool] = False  # whether its entry has `expected_events`

    def __init__(self, design: Given) -> None:
        self.design = design

    # Sizing

    @property
    def uses_own_inputs(self) -> bool:
        return False

    @property
    def test(self) -> Test:
        """As the analysis runs it."""
        return self.design.test

    @property
    def benefit_sign(self) -> int:
        """That of a beneficial log ratio."""
        return 1 if self.benefit_is_above_one else -1

    @property
    def is_joint(self) -> bool:
        """Whether its test covers several effects at once, and so has no direction."""
        return False

    @property
    def waits_for_events(self) -> bool:
        return False

    @property
    def cannot_test(self) -> Problem | None:
        """Why it does not apply to this design, if it does not. The others still answer."""
        return None

    def obstacle(self) -> Problem | None:
        """What puts this design past a limit of the method's."""
        return None

    @abstractmethod
    def size(self, ledger: Ledger) -> Sizing[Own]: ...

    def completed(self, sizing: Sizing[Own]) -> Sizing[Own]:
        """With whatever follows from the size, which looks can change."""
        return sizing

    @abstractmethod
    def expected_ratio(self, details: Own) -> float | None: ...

    def expected_events(
        self, arms: Arms, details: Own, implied: Population | None
    ) -> Events | None:
        return None

    # Interim looks

    @abstractmethod
    def sampler(self) -> Sampler:
        """For its estimate on any dates."""

    @abstractmethod
    def events_by(self, dates: Sequence[float]) -> list[float] | None:
        """Expected, for each patient that the trial is to have."""

    @abstractmethod
    def analyses_on(
        self, dates: Sequence[float], arms: Arms, stream: int, trials: int
    ) -> Iterable[list[Analysed]]:
        """For each simulated trial."""

    # Checking

    @property
    def stream(self) -> str:
        """Names its random numbers. Methods with one analysis share it, and so share their work."""
        return self.name

    @property
    def can_be_checked(self) -> bool:
        return not self.cannot_test

    @property
    def is_confirmed(self) -> bool:
        return self.design.confirm == self.name

    @property
    def check_trials(self) -> int:
        """Under each hypothesis."""
        return max(self.design.simulations, CONFIRMING_SIMULATIONS * self.is_confirmed)

    def reads(self, name: str) -> bool:
        """Whether that input bears on its patients."""
        return True

    @property
    @abstractmethod
    def benefits(self) -> list[float]:
        """The true effects that a claim of its is about. Only their signs mean anything."""

    @abstractmethod
    def with_harm(self, harm: float) -> Self:
        """For a null hypothesis: the treatment's only effect is this log ratio on every outcome."""

    @abstractmethod
    def evidence(self, arms: Arms, stream: int, trials: int) -> Iterable[float]:
        """Each trial's statistic over its critical value, positive for benefit; NaN if it fails."""

    @abstractmethod
    def trial_seconds(self, n: int) -> float:
        """The estimated work of simulating and analysing a trial."""

    def check_seconds(self, n: int) -> float:
        """The same with its looks, which see only a part of it."""
        return self.trial_seconds(n) * (1 + 0.7 * self.design.interim_looks)

    @property
    def user_grid(self) -> list[int]:
        """Further sizes to check, which the user asked for."""
        return []

    def grid_around(self, n: int) -> list[int]:
        """Further sizes to check if they asked for none."""
        return []

    # Words

    @property
    def title(self) -> str:
        return self.label

    @property
    def meaning(self) -> str:
        """Of a title that does not explain itself."""
        return ""

    @property
    @abstractmethod
    def basis(self) -> str:
        """The line under the title of its card."""

    @property
    @abstractmethod
    def analysis(self) -> str:
        """What is run on a trial, as a noun phrase."""

    @property
    @abstractmethod
    def estimand(self) -> str:
        """What that estimates, likewise."""

    @abstractmethod
    def facts(self, entry: MethodResult[Own], size: FinalSize) -> Iterator[Fact]:
        """For its card."""

    def badge(self, entry: MethodResult[Own]) -> str:
        return "Own inputs" if entry.own_inputs else ""

    @abstractmethod
    def protocol(self, entry: MethodResult[Own], size: FinalSize) -> str:
        """The opening of its protocol paragraph."""

    def assumptions(self, entry: MethodResult[Own], shared: str) -> str:
        """For its protocol paragraph. `shared` describes the scenario, if the design has one."""
        return shared
