"""The win ratios of a pilot trial: under each rule, by level, and against the horizon."""

import numpy as np

from composize.kernels.arrays import Ints
from composize.kinds.analysis.dataset import Dataset
from composize.kinds.analysis.results import RuleWins
from composize.kinds.observed.results import HorizonWins, WinRatio
from composize.kinds.observed.win_summary import (
    Scorer,
    horizons,
    ratio_alone,
    summarise_wins,
    with_stops,
)
from composize.plans.chunks import Ledger, chunk, task_on_rows
from composize.stats.trial import Cohort, Trial
from composize.stats.winratio.inference import PairCounts, net_scores
from composize.stats.winratio.rules import RULES
from composize.stats.winratio.sweep import count_pairs

_RULES = ("lwr", "fwr", "nwr", "swr")
_HORIZONS = 12


def _scorer(cohort: Cohort, rule: str) -> Scorer:
    def between(*groups: Ints) -> PairCounts:
        return count_pairs(Trial(*map(cohort.select, groups)), RULES[rule])

    return Scorer(between, lambda group: net_scores(between(group, group).treated))


def _ratio(dataset: Dataset, cohort: Cohort) -> WinRatio:
    return ratio_alone(_scorer(cohort, "lwr"), dataset.strata, dataset.facts["treated"])


@chunk
def win_ratio_analysis(rule: str, rows: bytes) -> RuleWins:
    cohort, _, strata, facts = Dataset.unpacked(rows)
    levels = [{"name": "Death"}, {"name": "First recurrence" if rule == "swr" else "Recurrences"}]
    score = _scorer(cohort, rule)
    summary = summarise_wins(score, strata, facts["strata_labels"], facts["treated"], levels)
    wins, losses = summary.levels[0].wins, summary.levels[0].losses
    return RuleWins(**summary.given(), wins_on_death=wins, losses_on_death=losses)


@chunk
def win_ratio_on_death(rows: bytes) -> WinRatio:
    dataset = Dataset.unpacked(rows)
    return _ratio(dataset, dataset.cohort.deaths_only())


@chunk
def win_ratio_by_horizon(rows: bytes) -> list[HorizonWins]:
    dataset = Dataset.unpacked(rows)
    cohort = dataset.cohort
    return [
        HorizonWins(horizon=time, **_ratio(dataset, cohort.cut(np.full(cohort.size, time))).given())
        for time in horizons(float(cohort.end.max()), _HORIZONS)
    ]


def win_ratios(ledger: Ledger) -> dict[str, RuleWins]:
    on_death = task_on_rows(win_ratio_on_death)
    ledger.so_far(on_death)  # so that it is asked for in the same round
    found = ledger.need([task_on_rows(win_ratio_analysis, rule=rule) for rule in _RULES])
    stops = [ledger.one(on_death)]
    return {rule: with_stops(wins, stops) for rule, wins in zip(_RULES, found, strict=True)}
