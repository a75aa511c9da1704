"""The result of a hierarchy's design, and its plan."""

from composize.assumptions.hierarchy.inputs import HierarchyDesign
from composize.assumptions.hierarchy.model import hierarchy_of
from composize.assumptions.hierarchy.population import HierarchyPopulation, hierarchy_population
from composize.kernels.arrays import Floats
from composize.kernels.streams import stream_for
from composize.methods.hierarchy import sampled_pairs
from composize.methods.intransitivity import Intransitivity, hierarchy_rankings, in_population
from composize.methods.pipeline import size_and_check
from composize.methods.registry import HierarchyEntries, methods_of
from composize.plans.chunks import Ledger, chunk, if_ready, task
from composize.plans.results import LevelShares, Result, about
from composize.stats.hierarchy.simulate import HierarchySimulator
from composize.stats.power import split_total


class LevelDecisions(LevelShares):
    share_of_decisions: float = about("Of the pairs that any level decides.")


class HierarchyDesignResult(Result):
    design: HierarchyDesign = about("The inputs, with defaults filled in.")
    methods: HierarchyEntries = about("Each method's size and checks, by its name.")
    levels: list[LevelDecisions] | None = about("What each level is expected to decide.")
    population: HierarchyPopulation | None = about("What the inputs imply.", None)
    intransitivity: Intransitivity | None = about("How often the win ratio's pairs run in circles.")


@chunk
def planned_triplets(design: HierarchyDesign) -> Intransitivity:
    stream, arms = stream_for(design.seed, "triplets"), split_total(90_000, design.treated_share)
    trial = HierarchySimulator(hierarchy_of(design)).trial(arms, stream)
    return in_population(hierarchy_rankings(trial), stream)


def _decisions(design: HierarchyDesign, by_level: Floats) -> list[LevelDecisions]:
    decided, ties = sum(by_level.sum(axis=0)) or 1, 1 - by_level.sum(axis=1).cumsum()
    levels = []
    for level, (win, loss), tie in zip(design.levels or (), by_level, ties, strict=True):
        shares = {"win": win, "loss": loss, "share_of_decisions": (win + loss) / decided}
        levels.append(LevelDecisions(name=level.label, tie=max(tie, 0.0), **shares))
    return levels


def plan_hierarchy_design(design: HierarchyDesign, ledger: Ledger) -> HierarchyDesignResult:
    entries, warnings = size_and_check(methods_of(design), ledger)
    pairs = if_ready(sampled_pairs, design, ledger) if design.levels else None
    return HierarchyDesignResult(
        design=design,
        methods=entries,
        levels=pairs and _decisions(design, pairs.by_level),
        intransitivity=pairs and ledger.so_far(task(planned_triplets, design=design)),
        population=pairs and ledger.so_far(task(hierarchy_population, design=design)),
        warnings=[*design.warnings(), *warnings],
    )
