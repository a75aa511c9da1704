"""What a hierarchy's methods share: one large sample of twins, and one analysis to check."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import ClassVar, NamedTuple, Self

import numpy as np

from composize.assumptions.hierarchy.effects import level_benefit, own_spreads, with_harm
from composize.assumptions.hierarchy.inputs import HierarchyDesign
from composize.assumptions.hierarchy.model import hierarchy_of
from composize.assumptions.hierarchy.planned_level import PlannedLevel
from composize.formats import Fact, fixed, percent
from composize.kernels.arrays import Floats, Ints
from composize.kernels.streams import independent_draws, stream_for
from composize.methods.method import PAIRS_ESTIMAND, Method
from composize.methods.nulls import NO_EFFECT, Harmed, Null, NullHypothesis
from composize.methods.results import Details, FinalSize, MethodResult
from composize.methods.sizing import Sample, sample_law, sample_until_precise
from composize.plans.chunks import Ledger, chunk, task
from composize.plans.results import about
from composize.stats.follow_up import entry_dates
from composize.stats.hierarchy.compare import HierarchyTrial
from composize.stats.hierarchy.counting import count_hierarchy, net_within
from composize.stats.hierarchy.cuts import StaggeredLevels, events_each
from composize.stats.hierarchy.simulate import HierarchySimulator
from composize.stats.power import PowerLaw
from composize.stats.sequential.cuts import Analysed
from composize.stats.sequential.pairs import TwinPairs, pair_row, pair_terms
from composize.stats.sequential.terms import Sampler
from composize.stats.trial import Arms
from composize.stats.winratio.inference import PairCounts, estimate
from composize.stats.winratio.intervals import finkelstein_schoenfeld_z, stratum_of
from composize.stats.winratio.large_sample import (
    batch_moments,
    permutation_variance,
    standardised_effect,
)

# Pairs grow with the square of a batch, so batches are small, and are reported in groups.
_TWINS, _LARGEST_GROUP, _GROUPS_PER_CHUNK = 2048, 16, 10
_EVENT_TWINS = 1 << 16  # behind the events expected at each look
_MOMENTS = 6  # those of `batch_moments`, and the Finkelstein–Schoenfeld variance if it is needed
_ALIKE_ON_AVERAGE = "A win ratio of 1 and each arm's own spread"
_HARM_LABELS = {
    "all": "Equal harm at every level",
    "top_level": "Harm at the top level alone",
    "other_levels": "Harm below the top level alone",
}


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
        (1 + count) * (3 if level.tie_rule else 2) if level.type == "recurrent" else 1
        for level, count in zip(levels, events, strict=True)
    )
    # Finkelstein–Schoenfeld compares patients within their own arm too.
    passes = 1 if design.win_test == "wald" else 2
    linear = len(levels) * 8e-5 + 4e-8 * n * (len(levels) + sum(events))
    return passes * (linear + 7e-12 * per_pair * n**2)


def _group(design: HierarchyDesign) -> int:
    """The batches in one. Fewer where they are slow, so that a chunk takes about the same time."""
    affordable = 1 / (_GROUPS_PER_CHUNK * _trial_seconds(design, 2 * _TWINS))
    return min(1 << max(int(math.log2(affordable)), 1), _LARGEST_GROUP)


def _within_arms(trial: HierarchyTrial) -> list[Ints]:
    arms = np.split(np.arange(trial.arms.total), [trial.arms.treated])
    return [net_within(trial, patients) for patients in arms]


def _difference_terms(moments: Floats) -> Floats:
    """For `law_of`: Finkelstein–Schoenfeld tests wins less losses."""
    win, loss, of_win, both, of_loss, pooled = np.moveaxis(moments[..., :_MOMENTS], -1, 0)
    return np.stack([win - loss, pooled, of_win - 2 * both + of_loss], axis=-1)


def _twin_pairs(
    design: HierarchyDesign, group: HierarchyTrial, ours: Ints, theirs: Ints
) -> tuple[PairCounts, float]:
    """One batch's treated against another's controls, with any pooled variance."""
    trial = group.against(ours, group.arms.treated + theirs)
    counts = count_hierarchy(trial)
    if design.win_test == "wald":
        return counts, 0.0
    return counts, permutation_variance(counts, _within_arms(trial), design.treated_share)


@chunk
def hierarchy_batches(design: HierarchyDesign, number: int) -> list[Floats]:
    """For each group of batches: the moments, then each level's win and loss probabilities."""
    simulator, batches = HierarchySimulator(hierarchy_of(design)), _group(design)
    patients = np.arange(batches * _TWINS).reshape(batches, -1)

    def batch(group: HierarchyTrial, k: int) -> Floats:
        counts, pooled = _twin_pairs(design, group, patients[k], patients[k ^ 1])
        moments = batch_moments(counts, design.treated_share)
        return np.r_[moments, pooled, counts.by_level().ravel() / counts.pairs]

    means = []
    for position in range(number * _GROUPS_PER_CHUNK, (number + 1) * _GROUPS_PER_CHUNK):
        group = simulator.twins(batches * _TWINS, stream_for(design.seed, "twins", position))
        means.append(np.mean([batch(group, k) for k in range(batches)], axis=0))
    return means


def sampled_pairs(design: HierarchyDesign, ledger: Ledger) -> SampledPairs:
    test = design.test
    part = partial(task, hierarchy_batches, design=design)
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
        simulated_patients=2 * _TWINS * _group(design) * sample.batches,
    )
    return SampledPairs(law, sample, by_level, exact is not None, details)


def _staggered_twins(design: HierarchyDesign, stream: int) -> StaggeredLevels:
    model, size = hierarchy_of(design), _group(design) * _TWINS
    simulator = HierarchySimulator(model)
    patients = simulator.twin_draws(size, stream)
    entry = np.tile(entry_dates(design.calendar, patients), 2)
    return StaggeredLevels(
        model.levels, simulator.observed_twins(patients), entry, Arms(size, size)
    )


def _look_row(design: HierarchyDesign, dates: Sequence[float], stream: int) -> Floats:
    """The mean `pair_row` of one group of batches."""
    whole, simulator = _staggered_twins(design, stream), HierarchySimulator(hierarchy_of(design))

    def batches(date: float) -> Iterator[TwinPairs | None]:
        group = simulator.compared(*whole.on(date))
        entered = (whole.entry[: whole.arms.treated] < date).reshape(-1, _TWINS)
        patients = np.split(np.arange(entered.sum()), entered.sum(axis=1).cumsum()[:-1])
        for k, ours in enumerate(patients):
            if min(len(ours), len(theirs := patients[k ^ 1])) < 2:
                yield None
            else:
                yield TwinPairs(
                    (entered[k], entered[k ^ 1]), *_twin_pairs(design, group, ours, theirs)
                )

    cuts = zip(*map(batches, dates), strict=True)
    return np.asarray(np.mean([pair_row(c, _TWINS, design.treated_share) for c in cuts], axis=0))


class HierarchyMethod(Method[HierarchyDesign, HierarchyDetails]):
    details, stream = HierarchyDetails, "hierarchy"
    ratio_name, benefit_is_above_one = "win ratio", True
    needs_levels: ClassVar[bool] = True
    rests_on: ClassVar[str]  # for the protocol

    @property
    def can_be_checked(self) -> bool:
        return bool(self.design.levels)

    @property
    def benefits(self) -> list[float]:
        if self.design.win_ratio:
            return [math.log(self.design.win_ratio)]
        levels = self.design.levels or ()
        return [each for level in levels for each in level_benefit(level, self.design)]

    @property
    def ways_to_harm(self) -> tuple[Harmed, ...]:
        several = len(self.design.levels or ()) > 1
        return ("all", "top_level", "other_levels") if several else ("all",)

    @property
    def harm_to_balance(self) -> Harmed | None:
        """The pairs that tie above a correlated level are not average at it. So if one arm is the
        more spread there, it leads or lags among those pairs, although the means are equal."""
        matrix = self.design.correlation_matrix
        is_correlated = (matrix != np.eye(len(matrix))).any()
        return "levels_with_spreads" if is_correlated and any(own_spreads(self.design)) else None

    def _level_harms(self, null: Null) -> list[float]:
        if null.harmed == "levels_with_spreads":
            return [null.harm if differs else 0.0 for differs in own_spreads(self.design)]
        top = 0.0 if null.harmed == "other_levels" else null.harm
        other = 0.0 if null.harmed == "top_level" else null.harm
        return [top] + [other] * (len(self.design.levels or ()) - 1)

    def under_null(self, null: Null) -> Self:
        return type(self)(with_harm(self.design, self._level_harms(null)))

    def null_hypothesis(self, null: Null) -> NullHypothesis:
        if self.test.log_margin:
            label = (
                _HARM_LABELS[null.harmed] if len(self.ways_to_harm) > 1 else "Harm to the outcome"
            )
        else:
            label = _ALIKE_ON_AVERAGE if any(own_spreads(self.design)) else NO_EFFECT
        return NullHypothesis(label=label, level_ratios=np.exp(self._level_harms(null)).tolist())

    def expected_ratio(self, details: HierarchyDetails) -> float | None:
        return details.win_ratio

    def sampler(self) -> Sampler:
        terms = partial(pair_terms, of_difference=self.design.win_test != "wald")
        return Sampler(partial(_look_row, self.design), _GROUPS_PER_CHUNK, terms)

    def events_by(self, dates: Sequence[float]) -> list[float] | None:
        share, found = self.design.treated_share, np.zeros(len(dates))
        groups = _EVENT_TWINS // (_group(self.design) * _TWINS)
        for number in range(groups):
            whole = _staggered_twins(self.design, stream_for(self.design.seed, "events", number))
            for k, (observed, arms) in enumerate(map(whole.on, dates)):
                if (events := events_each(observed)) is None:
                    return None
                found[k] += np.repeat([share, 1 - share], arms) @ events / whole.arms.treated
        return [float(each) for each in found / groups]

    def _evidence_of(self, trial: HierarchyTrial) -> float:
        counts = count_hierarchy(trial)
        if self.design.win_test == "wald":
            return estimate(counts).evidence(self.test)
        z = finkelstein_schoenfeld_z([stratum_of(counts, *_within_arms(trial))])
        return math.nan if z is None else self.test.evidence(z)

    def evidence(self, arms: Arms, stream: int, trials: int) -> Iterable[float]:
        simulator = HierarchySimulator(hierarchy_of(self.design))
        return map(self._evidence_of, simulator.trials(arms, stream, trials))

    def analyses_on(
        self, dates: Sequence[float], arms: Arms, stream: int, trials: int
    ) -> Iterable[list[Analysed]]:
        model, calendar = hierarchy_of(self.design), self.design.calendar
        simulator = HierarchySimulator(model)

        def analysed(whole: StaggeredLevels, date: float) -> Analysed:
            observed, entered = whole.on(date)
            if min(entered) < 2:
                return Analysed(math.nan, entered.total, date)
            evidence = self._evidence_of(simulator.compared(observed, entered))
            return Analysed(evidence, entered.total, date)

        for numbers in (stream_for(stream, k) for k in range(trials)):
            entry = entry_dates(calendar, independent_draws(arms.total, numbers))
            whole = StaggeredLevels(model.levels, simulator.observed(arms, numbers), entry, arms)
            yield [analysed(whole, date) for date in dates]

    def trial_seconds(self, n: int) -> float:
        return _trial_seconds(self.design, n)

    def facts(self, entry: HierarchyEntry, size: FinalSize) -> Iterator[Fact]:
        ratio, ties = fixed(entry.details.win_ratio, 3), percent(entry.details.ties)
        yield Fact("Effect", f"Win ratio {ratio}", f"{ties} of pairs tied")

    @property
    def _order(self) -> str:
        return ", then ".join(map(_named, self.design.levels or ()))

    @property
    def _test_name(self) -> str:
        return "Wald test" if self.design.win_test == "wald" else "Finkelstein–Schoenfeld test"

    @property
    def analysis(self) -> str:
        return f"the {self._test_name}, over all pairs of patients, on {self._order}"

    @property
    def estimand(self) -> str:
        return PAIRS_ESTIMAND

    def z_definition(self, margin: float | None) -> str:
        if self.design.win_test == "wald":
            return super().z_definition(margin)
        return "(wins − losses)/SE, where SE is the permutation standard error of that difference"

    def protocol(self, entry: HierarchyEntry, events_required: int | None) -> str:
        order, test = self._order, self._test_name
        ranking = f" on this hierarchy: {order}. Under the assumptions below,"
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
