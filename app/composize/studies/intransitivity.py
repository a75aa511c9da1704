"""Triplet types and reversed pairs: in a real trial, in a scenario, and in Oakes's model."""

from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from composize.stats.hierarchy.compare import HierarchyTrial
from composize.stats.power import split_total
from composize.stats.simulate import Simulator
from composize.stats.streams import stream_for
from composize.stats.trial import Arms, Trial, pooled, single_event_cohort
from composize.stats.triplets import (
    TRIPLET_TYPES,
    Comparer,
    Shares,
    between_arms,
    disagreements,
    exact_triplets,
    triplet_types,
    types_among,
)
from composize.stats.winratio.rules import RULES, SWR, compare_pairs
from composize.studies.chunks import Json, Ledger, chunk, task
from composize.studies.design.assumptions import events_per_patient, scenario_of
from composize.studies.design.inputs import Design
from composize.studies.inputs import Problem, described
from composize.studies.shared_inputs import NamedInputs


class Rankings(NamedTuple):
    """Two ways to compare the patients of one trial, whose treated patients come first."""

    arms: Arms
    ranked: Comparer
    by_first_event: Comparer | None


def recurrent_rankings(trial: Trial, rule: str) -> Rankings:
    cohort = pooled(trial)
    time, happened = cohort.first_event()
    first = single_event_cohort(time, happened, np.full(cohort.size, np.inf))
    return Rankings(
        Arms(trial.treated.size, trial.control.size),
        lambda a, b: compare_pairs(cohort, a, cohort, b, RULES[rule]),
        lambda a, b: compare_pairs(first, a, first, b, SWR),
    )


def hierarchy_rankings(trial: HierarchyTrial) -> Rankings:
    first = trial.first_event_level()
    return Rankings(trial.arms, trial.compare, first.compare if first else None)


def _summary(types: Shares, pairs: Shares | None) -> Json:
    summary = {
        "exact": types.exact,
        "triplets": types.total,
        "types": dict(zip(TRIPLET_TYPES, types.values, strict=True)),
        "types_se": dict(zip(TRIPLET_TYPES, types.se, strict=True)),
        "reversed_pairs": None,
    }
    if pairs is not None:
        summary |= {"pairs": pairs.total, "reversed_pairs": pairs.values[0]}
        summary |= {"reversed_pairs_se": pairs.se[0], "decided_by_only_one": pairs.values[1]}
    return summary


def in_trial(rankings: Rankings) -> Json | None:
    (arms, ranked, by_first_event), stream = rankings, stream_for("triplets")
    if arms.total < 3:
        return None
    ours, theirs, exact = between_arms(arms.treated, arms.total, stream)
    pairs = by_first_event and disagreements(
        ranked(ours, theirs), by_first_event(ours, theirs), exact
    )
    return _summary(triplet_types(ranked, arms.total, stream), pairs)


def in_population(rankings: Rankings, stream: int) -> Json:
    """No simulated patient is used twice, so the errors are binomial."""
    arms, ranked, by_first_event = rankings
    shuffled = np.random.default_rng(stream).permutation(arms.total)
    ours = np.arange(min(arms))
    theirs = arms.treated + ours
    pairs = by_first_event and disagreements(
        ranked(ours, theirs), by_first_event(ours, theirs), False
    )
    return _summary(types_among(ranked, *shuffled[: arms.total // 3 * 3].reshape(3, -1)), pairs)


@chunk
def scenario_intransitivity(design: Json) -> Json:
    inputs = Design.restore(design)
    scenario, stream = scenario_of(inputs), stream_for(inputs.seed, "triplets")
    patients = int(min(90_000, 2e6 / (1 + events_per_patient(scenario))))
    trial = Simulator(scenario).trial(split_total(patients, inputs.treated_share), stream)
    return in_population(recurrent_rankings(trial, inputs.win_rule), stream)


_Rates = list[Annotated[float, Field(ge=1e-6, le=1e6)]]
_EACH = "One rate for all three patients, or three separated by semicolons."


class TripletModel(NamedInputs):
    """Three patients whose event and censoring times are exponential."""

    primary_rates: _Rates = described(..., "Primary event rates", _EACH, "rates")
    secondary_rates: _Rates = described(..., "Secondary event rates", _EACH, "rates")
    censoring_rates: _Rates = described(..., "Censoring rates", _EACH, "rates")
    kappa: float = described(
        1.0, "Dependence κ", "A secondary event multiplies the primary rate by this.", "rates",
        ge=1e-6, le=1e6,
    )  # fmt: skip

    def conflicts(self) -> Iterator[Problem]:
        for name in ("primary_rates", "secondary_rates", "censoring_rates"):
            if len(getattr(self, name)) not in (1, 3):
                yield Problem(name, "Give one rate, or three.")


@chunk
def triplet_probabilities(model: Json) -> Json:
    inputs = TripletModel.restore(model)
    given = (inputs.primary_rates, inputs.secondary_rates, inputs.censoring_rates)
    exact = exact_triplets(np.array([np.resize(rates, 3) for rates in given]), inputs.kappa)
    return {
        "exact": True,
        "types": dict(zip(TRIPLET_TYPES, exact.types, strict=True)),
        "reversed_pairs": exact.pairs[0, 2] + exact.pairs[2, 0],
        "patterns": exact.patterns,
        "pair_table": exact.pairs,
    }


def plan_triplets(model: TripletModel, ledger: Ledger, result: Json) -> None:
    result.update(inputs=model.dump(), warnings=[])
    result["intransitivity"] = ledger.one(task(triplet_probabilities, model=model.dump()))
