"""What a hierarchy's methods share: one large sample of twins, and one analysis to check."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import ClassVar, NamedTuple, Self

import numpy as np

from composize.assumptions.hierarchy.effects import with_harm
from composize.assumptions.hierarchy.inputs import HierarchyDesign, PlannedLevel
from composize.assumptions.hierarchy.model import hierarchy_of
from composize.formats import Fact, fixed, percent
from composize.kernels.arrays import Floats, Ints
from composize.kernels.streams import stream_for
from composize.methods.method import Method
from composize.methods.results import Details, FinalSize, MethodResult
from composize.methods.sizing import Sample, sample_law, sample_until_precise
from composize.plans.chunks import Ledger, chunk, task
from composize.plans.results import about
from composize.stats.hierarchy.compare import HierarchyTrial, count_hierarchy, net_within
from composize.stats.hierarchy.simulate import HierarchySimulator
from composize.stats.power import PowerLaw
from composize.stats.trial import Arms
from composize.stats.winratio.inference import estimate
from composize.stats.winratio.intervals import finkelstein_schoenfeld_z, stratum_of
from composize.stats.winratio.large_sample import (
    batch_moments,
    permutation_variance,
    standardised_effect,
)

# Pairs grow with the square of a batch, so batches are small, and are reported in groups.
_TWINS, _GROUP, _GROUPS_PER_CHUNK = 512, 16, 24
_MOMENTS = 6  # those of `batch_moments`, and the Finkelstein–Schoenfeld variance if it is needed


class HierarchyDetails(Details):
    win_ratio: float | None = about("The expected win ratio.")
    ties: float = about("The chance that a pair is tied.")
    win: float | None = about("The chance that the treated patient wins it.", None)
    loss: float | None = about("The chance that they lose it.", None)
    simulated_patients: int | None = about("In the sample behind the size.", None)


HierarchyEntry = MethodResult[HierarchyDetails]


class SampledPairs(NamedTuple):
    law: PowerLaw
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
    per_pair += sum(2.0 for level in levels if level.tie_rule)
    # Finkelstein–Schoenfeld compares patients within their own arm too.
    balance = (
        design.treated_share * (1 - design.treated_share) if design.win_test == "wald" else 0.7
    )
    linear = len(levels) * (1e-4 + 1e-7 * n) + 2e-7 * n * sum(events)
    return linear + 1e-9 * per_pair * balance * n**2


def _within_arms(trial: HierarchyTrial) -> list[Ints]:
    arms = np.split(np.arange(trial.arms.total), [trial.arms.treated])
    return [net_within(trial, patients) for patients in arms]


def _difference_terms(moments: Floats) -> Floats:
    """For `law_of`: Finkelstein–Schoenfeld tests wins less losses."""
    win, loss, of_win, both, of_loss, pooled = np.moveaxis(moments[..., :_MOMENTS], -1, 0)
    return np.stack([win - loss, pooled, of_win - 2 * both + of_loss], axis=-1)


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
        outcomes, share, pooled = by_level.sum(axis=0), design.treated_share, 0.0
        if design.win_test != "wald":
            pooled = permutation_variance(counts, _within_arms(twins), outcomes, share)
        return np.r_[batch_moments(counts, outcomes, share), pooled, shares.ravel()]

    means = []
    for position in range(number * groups, (number + 1) * groups):
        group = simulator.twins(_GROUP * _TWINS, stream_for(design.seed, "twins", position))
        means.append(np.mean([batch(group, k * _TWINS) for k in range(_GROUP)], axis=0))
    return means


def sampled_pairs(design: HierarchyDesign, ledger: Ledger) -> SampledPairs:
    seconds = _GROUP * _trial_seconds(design, 2 * _TWINS)
    groups = min(max(int(0.7 / seconds), 8), _GROUPS_PER_CHUNK)
    test, part = design.test, partial(task, hierarchy_batches, design=design, groups=groups)
    if design.win_test == "wald":
        effect = partial(standardised_effect, margin=test.margin)
        sample = sample_until_precise(ledger, lambda k: part(number=k), effect, PowerLaw(0.0, test))
        law = PowerLaw(sample.effect, test)
    else:
        law, sample = sample_law(ledger, lambda k: part(number=k), _difference_terms, test)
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
    return SampledPairs(law, sample, by_level, exact is not None, details)


class HierarchyMethod(Method[HierarchyDesign, HierarchyDetails]):
    details, stream = HierarchyDetails, "hierarchy"
    ratio_name, benefit_is_above_one = "win ratio", True
    needs_levels: ClassVar[bool] = True
    rests_on: ClassVar[str]  # for the protocol

    @property
    def can_be_checked(self) -> bool:
        return bool(self.design.levels)

    def with_harm(self, harm: float) -> Self:
        return type(self)(with_harm(self.design, harm))

    def evidence(self, arms: Arms, stream: int, trials: int) -> Iterable[float]:
        simulator, test = HierarchySimulator(hierarchy_of(self.design)), self.test
        for k in range(trials):
            trial = simulator.trial(arms, stream_for(stream, k))
            counts = count_hierarchy(trial)
            if self.design.win_test == "wald":
                yield estimate(counts).evidence(test)
            else:
                z = finkelstein_schoenfeld_z([stratum_of(counts, *_within_arms(trial))])
                yield math.nan if z is None else test.evidence(z)

    def trial_seconds(self, n: int) -> float:
        return _trial_seconds(self.design, n)

    def facts(self, entry: HierarchyEntry, size: FinalSize) -> Iterator[Fact]:
        ratio, ties = fixed(entry.details.win_ratio, 3), percent(entry.details.ties)
        yield Fact("Effect", f"Win ratio {ratio}", f"{ties} of pairs tied")

    def protocol(self, entry: HierarchyEntry, size: FinalSize) -> str:
        order = ", then ".join(map(_named, self.design.levels or ()))
        ranking = f" on this hierarchy: {order}. Under the assumptions below,"
        test = "Wald test" if self.design.win_test == "wald" else "Finkelstein–Schoenfeld test"
        return (
            "The primary analysis is the win ratio, comparing each treated patient with each"
            f" control{f'{ranking} the' if order else '. The'} expected win ratio is"
            f" {fixed(entry.details.win_ratio)}, with {percent(entry.details.ties)} of pairs tied."
            f" Significance is judged by the {test}. The large-sample calculation rests on"
            f" {self.rests_on}."
        )


def _named(level: PlannedLevel) -> str:
    return (
        f"{level.label} (equal counts won by {level.tie_rule})" if level.tie_rule else level.label
    )
