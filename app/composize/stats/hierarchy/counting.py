"""Every patient's wins and losses down a hierarchy.

Margins and missing values make ties intransitive, so there is no one order to sweep along. Each
level is ranked once, and then settles its pairs 512 at a time. Opponents are taken a stripe of
such blocks at a time, which keeps memory linear.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from composize.kernels.arrays import Ints
from composize.kernels.bit_sets import MEMBERS, WORDS
from composize.stats.hierarchy.blocks import Meeting, Tally
from composize.stats.hierarchy.compare import HierarchyTrial, Level, RangeLevel
from composize.stats.hierarchy.histories import (
    CountRule,
    RankedHistories,
    rank_histories,
    settle_histories,
)
from composize.stats.hierarchy.ranges import RankedRanges, rank_ranges, settle_ranges
from composize.stats.winratio.inference import PairCounts, net_scores

_STRIPE_SETS = 1 << 13
_Settler = Callable[[Meeting, Tally], None]


def _ranked(level: Level) -> _Settler:
    if isinstance(level, RangeLevel):
        return partial(settle_ranges, RankedRanges(*rank_ranges(level.low, level.high)))
    cohort = level.cohort
    rule = CountRule(int(min(level.margin, len(cohort.times))), level.direction, level.tie_break)
    ranked = RankedHistories(cohort.first, *rank_histories(cohort, rule.margin), rule)
    return partial(settle_histories, ranked)


def _scores(levels: Sequence[_Settler], meeting: Meeting) -> Ints:
    """[level, our patient], packed as in a Tally."""
    ours = meeting.stop - meeting.start
    scores = np.zeros((len(levels), ours), np.int64)
    width = MEMBERS * max(_STRIPE_SETS // max(ours, 1), 1)
    for start in range(meeting.their_start, meeting.their_stop, width):
        stop = min(start + width, meeting.their_stop)
        settled = np.zeros(WORDS * ours * math.ceil((stop - start) / MEMBERS), np.int64)
        for level, own in zip(levels, scores, strict=True):
            level(Meeting(meeting.start, meeting.stop, start, stop), Tally(settled, own))
    return scores


def _unpacked(scores: Ints) -> Ints:
    """With a last axis of (wins, losses)."""
    return scores.astype("<i8", copy=False).view("<i4").reshape(*scores.shape, 2)


def count_hierarchy(trial: HierarchyTrial) -> PairCounts:
    levels, treated, total = list(map(_ranked, trial.levels)), trial.arms.treated, trial.arms.total
    ours = _scores(levels, Meeting(0, treated, treated, total))
    theirs = _scores(levels, Meeting(treated, total, 0, treated))
    wins, losses = (ours[:-1] & 0xFFFFFFFF).sum(axis=1), (ours[:-1] >> 32).sum(axis=1)
    upper = tuple(zip(wins.tolist(), losses.tolist(), strict=True))
    return PairCounts(_unpacked(ours.sum(axis=0)), _unpacked(theirs.sum(axis=0)), upper)


def net_within(trial: HierarchyTrial, patients: Ints) -> Ints:
    """Each one's wins less losses against the others."""
    levels = [_ranked(level.select(patients)) for level in trial.levels]
    scores = _scores(levels, Meeting(0, len(patients), 0, len(patients)))
    return net_scores(_unpacked(scores.sum(axis=0)))
