"""What a hierarchy's methods share: one large sample of twins, and one analysis to check."""

from collections.abc import Iterable, Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from composize.assumptions.hierarchy.inputs import HierarchyDesign
from composize.assumptions.hierarchy.model import hierarchy_of
from composize.formats import Fact, fixed, percent
from composize.kernels.arrays import Floats
from composize.kernels.streams import stream_for
from composize.methods.method import Method
from composize.methods.results import Details, FinalSize, MethodResult
from composize.methods.sizing import Sample, sample_until_precise
from composize.plans.chunks import Ledger, chunk, task
from composize.plans.results import about
from composize.stats.hierarchy.compare import HierarchyTrial, count_hierarchy
from composize.stats.hierarchy.simulate import HierarchySimulator
from composize.stats.power import PowerLaw
from composize.stats.trial import Arms
from composize.stats.winratio.inference import estimate
from composize.stats.winratio.large_sample import batch_moments, standardised_effect

# Pairs grow with the square of a batch, so batches are small, and are reported in groups.
_TWINS, _GROUP, _GROUPS_PER_CHUNK = 512, 16, 24
_MOMENTS = 5


class HierarchyDetails(Details):
    win_ratio: float | None = about("The expected win ratio.")
    ties: float = about("The chance that a pair is tied.")
    win: float | None = about("The chance that the treated patient wins it.", None)
    loss: float | None = about("The chance that they lose it.", None)
    simulated_patients: int | None = about("In the sample behind the size.", None)


HierarchyEntry = MethodResult[HierarchyDetails]


class SampledPairs(NamedTuple):
    sample: Sample
    by_level: Floats  # [level, (win, loss)]
    exact: bool  # whether those come from a formula, and not from the sample
    details: HierarchyDetails


def _trial_seconds(design: HierarchyDesign, n: int) -> float:
    levels, years = design.levels or [], design.censoring.longest / design.year
    events = [max(level.rates_per_year) * years for level in levels]
    per_pair = sum(
        1.5 + count if level.type == "recurrent" else 0.5
        for level, count in zip(levels, events, strict=True)
    )
    balance = design.treated_share * (1 - design.treated_share)
    linear = len(levels) * (1e-4 + 1e-7 * n) + 2e-7 * n * sum(events)
    return linear + 1e-9 * per_pair * balance * n**2


@chunk
def hierarchy_batches(design: HierarchyDesign, number: int, groups: int) -> list[Floats]:
    """For each group of batches: the moments, then each level's win and loss probabilities."""
    simulator, everyone = HierarchySimulator(hierarchy_of(design)), np.arange(_TWINS)

    def batch(group: HierarchyTrial, start: int) -> Floats:
        twins = group.against(start + everyone, group.arms.treated + start + everyone)
        counts = count_hierarchy(twins)
        by_level = twins.compare_by_level(everyone, _TWINS + everyone)
        own = np.stack([(by_level > 0).sum(axis=1), (by_level < 0).sum(axis=1)], axis=1)
        shares = (counts.by_level() - own) / (_TWINS * (_TWINS - 1))
        return np.append(batch_moments(counts, by_level.sum(axis=0), design.treated_share), shares)

    means = []
    for position in range(number * groups, (number + 1) * groups):
        group = simulator.twins(_GROUP * _TWINS, stream_for(design.seed, "twins", position))
        means.append(np.mean([batch(group, k * _TWINS) for k in range(_GROUP)], axis=0))
    return means


def sampled_pairs(design: HierarchyDesign, ledger: Ledger) -> SampledPairs:
    seconds = _GROUP * _trial_seconds(design, 2 * _TWINS)
    groups = min(max(int(0.7 / seconds), 8), _GROUPS_PER_CHUNK)
    sample = sample_until_precise(
        ledger,
        lambda k: task(hierarchy_batches, design=design, number=k, groups=groups),
        standardised_effect,
        PowerLaw(0.0, design.test),
    )
    exact = hierarchy_of(design).exact_by_level()
    by_level = sample.mean[_MOMENTS:].reshape(-1, 2) if exact is None else exact
    win, loss = by_level.sum(axis=0).tolist()
    details = HierarchyDetails(
        win_ratio=win / loss if win and loss else None,
        ties=max(1 - win - loss, 0.0),
        win=win,
        loss=loss,
        simulated_patients=2 * _TWINS * _GROUP * sample.batches,
    )
    return SampledPairs(sample, by_level, exact is not None, details)


class HierarchyMethod(Method[HierarchyDesign, HierarchyDetails]):
    details, stream = HierarchyDetails, "hierarchy"
    needs_levels: ClassVar[bool] = True
    rests_on: ClassVar[str]  # for the protocol

    @property
    def can_be_checked(self) -> bool:
        return bool(self.design.levels)

    def evidence(self, arms: Arms, null: bool, stream: int, trials: int) -> Iterable[float]:
        simulator, test = HierarchySimulator(hierarchy_of(self.design), null), self.test
        for k in range(trials):
            trial = simulator.trial(arms, stream_for(stream, k))
            yield test.evidence(estimate(count_hierarchy(trial)).z)

    def trial_seconds(self, n: int) -> float:
        return _trial_seconds(self.design, n)

    def facts(self, entry: HierarchyEntry, size: FinalSize) -> Iterator[Fact]:
        ratio, ties = fixed(entry.details.win_ratio, 3), percent(entry.details.ties)
        yield Fact("Effect", f"Win ratio {ratio}", f"{ties} of pairs tied")

    def protocol(self, entry: HierarchyEntry, size: FinalSize) -> str:
        order = ", then ".join(level.label for level in self.design.levels or ())
        ranking = f" on this hierarchy: {order}. Under the assumptions tabulated for each level,"
        return (
            "The primary analysis is the win ratio, comparing each treated patient with each"
            f" control{f'{ranking} the' if order else '. The'} expected win ratio is"
            f" {fixed(entry.details.win_ratio)}, with {percent(entry.details.ties)} of pairs tied."
            f" The large-sample calculation rests on {self.rests_on}."
        )
