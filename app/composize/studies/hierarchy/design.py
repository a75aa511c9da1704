"""Size a trial of a hierarchy: Yu and Ganju's formula beside the simulation-based size."""

from collections.abc import Callable, Iterator

import numpy as np

from composize.datasets.numbers import quoted
from composize.stats.arrays import Floats
from composize.stats.hierarchy.compare import HierarchyTrial, count_hierarchy
from composize.stats.hierarchy.model import yu_ganju_effect
from composize.stats.hierarchy.simulate import HierarchySimulator
from composize.stats.power import PowerLaw, split_total
from composize.stats.streams import stream_for
from composize.stats.trial import Arms
from composize.stats.winratio.inference import estimate
from composize.stats.winratio.large_sample import batch_moments, standardised_effect
from composize.studies.checks import Checker, TrialBatch, check_method, too_much_work
from composize.studies.chunks import Json, Ledger, chunk, side_by_side, task, together
from composize.studies.hierarchy.assumptions import hierarchy_of
from composize.studies.hierarchy.design_inputs import HierarchyDesign
from composize.studies.hierarchy.levels import count_warning
from composize.studies.hierarchy.population import hierarchy_population
from composize.studies.inputs import Problem
from composize.studies.intransitivity import hierarchy_rankings, in_population
from composize.studies.sizing import (
    NOTHING_TO_COMPARE,
    Sample,
    Sizing,
    method_result,
    sample_until_precise,
    warning,
)

HIERARCHY_METHOD_LABELS = {"yu_ganju": "Yu–Ganju formula", "simulation": "Simulation"}
# Pairs grow with the square of a batch, so batches are small, and are reported in groups.
_TWINS, _GROUP, _GROUPS_PER_CHUNK = 512, 16, 24
_MOMENTS = 5


def _trial_seconds(design: HierarchyDesign) -> Callable[[int], float]:
    levels, years = design.levels or [], design.censoring.longest / design.year
    events = [max(level.rates_per_year) * years for level in levels]
    per_pair = sum(
        1.5 + count if level.type == "recurrent" else 0.5
        for level, count in zip(levels, events, strict=True)
    )
    balance = design.treated_share * (1 - design.treated_share)
    return lambda n: (
        len(levels) * (1e-4 + 1e-7 * n) + 2e-7 * n * sum(events) + 1e-9 * per_pair * balance * n**2
    )


@chunk
def hierarchy_batches(design: Json, number: int, groups: int) -> list[Floats]:
    """For each group of batches: the moments, then each level's win and loss probabilities."""
    inputs = HierarchyDesign.restore(design)
    simulator, everyone = HierarchySimulator(hierarchy_of(inputs)), np.arange(_TWINS)

    def batch(group: HierarchyTrial, start: int) -> Floats:
        twins = group.against(start + everyone, group.arms.treated + start + everyone)
        counts, by_level = (
            count_hierarchy(twins),
            twins.compare_by_level(everyone, _TWINS + everyone),
        )
        own = np.stack([(by_level > 0).sum(axis=1), (by_level < 0).sum(axis=1)], axis=1)
        shares = (counts.by_level() - own) / (_TWINS * (_TWINS - 1))
        return np.append(batch_moments(counts, by_level.sum(axis=0), inputs.treated_share), shares)

    means = []
    for position in range(number * groups, (number + 1) * groups):
        group = simulator.twins(_GROUP * _TWINS, stream_for(inputs.seed, "twins", position))
        means.append(np.mean([batch(group, k * _TWINS) for k in range(_GROUP)], axis=0))
    return means


@chunk
def hierarchy_trials(design: Json, batch: list[int]) -> list[int]:
    inputs, trials = HierarchyDesign.restore(design), TrialBatch(*batch)  # type: ignore[arg-type]
    simulator, test = HierarchySimulator(hierarchy_of(inputs), trials.null), inputs.test

    def analyse(arms: Arms, stream: int, count: int) -> Iterator[float]:
        for k in range(count):
            trial = simulator.trial(arms, stream_for(stream, k))
            yield test.evidence(estimate(count_hierarchy(trial)).z)

    return trials.tally((inputs.seed, "hierarchy"), analyse)


@chunk
def planned_triplets(design: Json) -> Json:
    inputs = HierarchyDesign.restore(design)
    stream, arms = stream_for(inputs.seed, "triplets"), split_total(90_000, inputs.treated_share)
    trial = HierarchySimulator(hierarchy_of(inputs)).trial(arms, stream)
    return in_population(hierarchy_rankings(trial), stream)


def hierarchy_excesses(design: HierarchyDesign) -> Iterator[Problem]:
    if design.levels and design.n:
        seconds = 2 * design.simulations * _trial_seconds(design)(design.n)
        if message := too_much_work(seconds):
            yield Problem("simulations", message)


def _formula(
    design: HierarchyDesign, win_ratio: float | None, ties: float, error: float = 0
) -> Sizing:
    effect = yu_ganju_effect(np.array(win_ratio or 1.0), np.array(ties), design.treated_share)
    details = {"win_ratio": win_ratio, "ties": ties}
    return Sizing(
        PowerLaw(float(effect), design.test),
        details,
        error,
        own_inputs=not design.levels,
        impossible="" if win_ratio else NOTHING_TO_COMPARE,
    )


def _sample(design: HierarchyDesign, ledger: Ledger) -> Sample:
    inputs, seconds = design.dump(), _GROUP * _trial_seconds(design)(2 * _TWINS)
    groups = min(max(int(0.7 / seconds), 8), _GROUPS_PER_CHUNK)
    return sample_until_precise(
        ledger,
        lambda k: task(hierarchy_batches, design=inputs, number=k, groups=groups),
        standardised_effect,
        PowerLaw(0.0, design.test),
    )


def _size_levels(design: HierarchyDesign, ledger: Ledger, result: Json) -> dict[str, Sizing]:
    sample, exact = _sample(design, ledger), hierarchy_of(design).exact_by_level()
    by_level = sample.mean[_MOMENTS:].reshape(-1, 2) if exact is None else exact
    win, loss = by_level.sum(axis=0).tolist()
    win_ratio, ties = win / loss if win and loss else None, max(1 - win - loss, 0.0)
    result["levels"] = [
        {"name": level.label, "win": won, "loss": lost}
        | {"tie": max(tie, 0.0), "share_of_decisions": (won + lost) / (win + loss or 1)}
        for level, (won, lost), tie in zip(
            design.levels or (), by_level, 1 - by_level.sum(axis=1).cumsum(), strict=True
        )
    ]
    details = {"win_ratio": win_ratio, "win": win, "loss": loss, "ties": ties}
    details["simulated_patients"] = 2 * _TWINS * _GROUP * sample.batches
    # Both sizes inherit nearly all of their noise from the same estimate of ln WR.
    formula_error = sample.se
    if sample.effect:
        formula_error *= abs(_formula(design, win_ratio, ties).law.effect / sample.effect)
    return {
        "yu_ganju": _formula(design, win_ratio, ties, formula_error if exact is None else 0),
        "simulation": Sizing(PowerLaw(sample.effect, design.test), details, sample.se),
    }


def _count_warnings(design: HierarchyDesign) -> Iterator[Json]:
    levels, censoring = design.levels or [], design.censoring
    timed_deaths = [level for level in levels if level.fatal and level.type == "time_to_event"]
    # A margin on the time of death lets through pairs who were followed for different times.
    unequal = censoring.spread or censoring.dropout_rate or any(d.margin for d in timed_deaths)
    for k, level in enumerate(levels):
        if level.type != "count":
            continue
        if unequal:
            yield count_warning(level.label, "which differs between patients")
        if any(below.fatal for below in levels[k + 1 :]):
            message = (
                f"The count {quoted(level.label)} is ranked above death. A patient who dies early"
                " has had less time for events, and can beat a survivor for that alone. Rank death"
                " first, or use the type recurrent."
            )
            yield warning(None, "count_above_death", message)


def plan_hierarchy_design(design: HierarchyDesign, ledger: Ledger, result: Json) -> None:
    inputs = design.dump()
    result.update(design=inputs, methods={}, warnings=list(_count_warnings(design)))
    result.update(levels=None, population=None, intransitivity=None)
    sizes_end = 0.2 if design.simulations else 0.95
    ledger.stage(0, sizes_end)
    if design.levels:
        sizings = _size_levels(design, ledger, result)
    else:
        sizings = {"yu_ganju": _formula(design, design.win_ratio, design.ties or 0)}
    for name, sizing in sizings.items():
        result["methods"][name], warnings = method_result(name, sizing, design)
        result["warnings"] += warnings
    if not design.levels:
        return

    def check(name: str) -> None:
        checker = Checker(
            name,
            design,
            ledger,
            lambda batch: task(hierarchy_trials, design=inputs, batch=list(batch)),
            _trial_seconds(design),
            design.simulations,
        )
        result["warnings"] += check_method(
            checker, result["methods"][name], design.significance_level
        )

    ledger.stage(sizes_end, 1)
    together(
        lambda: side_by_side(check, sizings if design.simulations else ()),
        lambda: result.update(intransitivity=ledger.one(task(planned_triplets, design=inputs))),
        lambda: result.update(population=ledger.one(task(hierarchy_population, design=inputs))),
    )
