"""What the win ratios of death and recurrences share: a size from a large sample of twins."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import ClassVar

from composize.assumptions.scenario.inputs import ScenarioInputs
from composize.assumptions.scenario.model import scenario_of
from composize.formats import Fact, fixed, percent
from composize.kernels.arrays import Floats
from composize.kernels.streams import stream_for
from composize.methods.results import Details, FinalSize, MethodResult
from composize.methods.scenario_method import BATCH, Given, Peers, ScenarioMethod, batches_per_chunk
from composize.methods.sizing import Sizing, sample_until_precise
from composize.plans.chunks import Ledger, chunk, task
from composize.plans.results import about
from composize.stats.power import PowerLaw
from composize.stats.sequential.pairs import TwinPairs, pair_row, pair_terms
from composize.stats.sequential.terms import Sampler
from composize.stats.simulate import Simulator
from composize.stats.trial import TrialRun
from composize.stats.winratio.inference import estimate
from composize.stats.winratio.large_sample import count_twins, standardised_effect, twin_moments
from composize.stats.winratio.rules import RULES
from composize.stats.winratio.sweep import count_run


class WinRatioDetails(Details):
    rule: str = about("The win rule.")
    win_ratio: float | None = about("The expected win ratio; from Mao's formula, to first order.")
    win: float | None = about("The chance that the treated patient wins a pair.", None)
    loss: float | None = about("The chance that they lose it.", None)
    tie: float | None = about("The chance of a tie.", None)
    decided_by_death: float | None = about("The share of pairs that death decides.", None)
    sigma_squared: float | None = about("The variance of √n times the log win ratio.", None)
    simulated_patients: int | None = about("In the sample behind the size.", None)
    zeta_squared: float | None = about("Mao's formula: the variance term ζ².", None)
    delta_death: float | None = about("Mao's formula: the weight δ of death.", None)
    delta_event: float | None = about("Mao's formula: that of the non-fatal event.", None)
    null_win: float | None = about("Mao's formula: the chance of a win with no effect.", None)


WinRatioEntry = MethodResult[WinRatioDetails]


@chunk
def win_ratio_batches(
    design: ScenarioInputs, rule: str, number: int, batches: int
) -> list[list[float]]:
    simulator = Simulator(scenario_of(design))
    streams = (stream_for(design.seed, "twins", number * batches + k) for k in range(batches))
    return [
        twin_moments(simulator.twins(BATCH, stream), RULES[rule], design.treated_share)
        for stream in streams
    ]


def _effect_on_death(death: float, recurrent: float) -> str:
    if death >= 1:
        return f", and on which the treatment {'does harm' if death > 1 else 'has no effect'}"
    if death == recurrent:
        return ""
    rank = "only" if recurrent >= 1 else "smaller" if death > recurrent else "larger"
    return f" and carries the {rank} benefit"


class WinRatio(ScenarioMethod[Given, WinRatioDetails]):
    details, ratio_name, benefit_is_above_one = WinRatioDetails, "win ratio", True
    compared: ClassVar[str]  # `after_death`, in short

    @property
    @abstractmethod
    def rule(self) -> str: ...

    @property
    @abstractmethod
    def after_death(self) -> str:
        """What the rule compares next, in words."""

    def size(self, ledger: Ledger) -> Sizing[WinRatioDetails]:
        design, law, rule = self.design, PowerLaw(0.0, self.test), self.rule
        if not (self.scenario.has_effect or self.test.log_margin):
            return Sizing(law, WinRatioDetails(rule=rule, win_ratio=1.0))
        batches = batches_per_chunk(64, self.events)
        sample = sample_until_precise(
            ledger,
            lambda k: task(win_ratio_batches, design=design, rule=rule, number=k, batches=batches),
            partial(standardised_effect, margin=self.test.margin),
            law,
        )
        win, loss, *_, on_death = sample.mean.tolist()
        lead = math.log(win / loss * self.test.margin) if sample.effect else 0.0
        details = WinRatioDetails(
            rule=rule,
            win_ratio=win / loss if loss else None,
            win=win,
            loss=loss,
            tie=max(1 - win - loss, 0.0),
            decided_by_death=on_death,
            sigma_squared=(lead / sample.effect) ** 2 if sample.effect else None,
            simulated_patients=2 * BATCH * sample.batches,
        )
        return Sizing(law._replace(effect=sample.effect), details, sample.se)

    def expected_ratio(self, details: WinRatioDetails) -> float | None:
        return details.win_ratio

    def sampler(self) -> Sampler:
        def row(dates: Sequence[float], stream: int) -> Floats:
            cuts = [
                seen and TwinPairs(seen.entered, *count_twins(seen.twins, RULES[self.rule]))
                for seen in self.twins_on(dates, BATCH, stream)
            ]
            return pair_row(cuts, BATCH, self.design.treated_share)

        return Sampler(row, batches_per_chunk(48, self.events), pair_terms)

    def analyse(self, run: TrialRun) -> Iterable[float]:
        test = self.test
        return (estimate(counts).evidence(test) for counts in count_run(run, RULES[self.rule]))

    @property
    def basis(self) -> str:
        return (
            f"Death, then {self.compared}" if self.design.has_deaths else self.compared.capitalize()
        )

    def facts(self, entry: WinRatioEntry, size: FinalSize) -> Iterator[Fact]:
        details = entry.details
        shares = f"{percent(details.win, 0)} wins, {percent(details.loss, 0)} losses"
        ratio = f"Win ratio {fixed(details.win_ratio, 3)}"
        yield Fact("Effect", ratio, "to first order" if entry.own_inputs else shares)
        yield from super().facts(entry, size)

    def explanation(self, entry: WinRatioEntry, size: FinalSize, peers: Peers) -> str:
        """The first of the win ratios says this for all."""
        if next(peer for peer in peers if isinstance(peer, WinRatio)) is not self:
            return ""
        if not self.design.has_deaths:
            ties = percent(entry.details.tie, 0)
            return f"The win ratio has only recurrences to go on, and {ties} of pairs tie."
        share = percent(entry.details.decided_by_death, 0)
        effect = _effect_on_death(self.design.death_ratio, self.design.hr_recurrent or 1)
        return f"The win ratio looks at death first, which decides {share} of pairs{effect}."

    def protocol(self, entry: WinRatioEntry, size: FinalSize) -> str:
        order = f"{'death and then on ' * self.design.has_deaths}{self.after_death}"
        return (
            "The primary analysis is the win ratio, comparing each treated patient with each"
            f" control over their shared follow-up, on {order}. The"
            f" expected win ratio is {fixed(entry.details.win_ratio)}"
            f"{', to first order' if entry.own_inputs else ''}."
        )
