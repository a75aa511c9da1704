"""The pairs of a range level. A patient beats those whose high lies below their own low."""

from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats, Ints
from composize.kernels.bit_sets import MEMBERS
from composize.kernels.jit import kernel
from composize.kernels.sorting import sort_together
from composize.stats.hierarchy.blocks import (
    Meeting,
    Tally,
    between,
    blocks_of,
    new_stretches,
    select_block,
    settle,
)


class RankedRanges(NamedTuple):
    """An open end decides nothing, and has no place in its order."""

    by_low: Ints
    by_high: Ints
    passed: Ints  # [patient, (the highs below their low, the lows up to their high)]


@kernel
def rank_ranges(low: Floats, high: Floats) -> tuple[Ints, Ints, Ints]:
    size, found = len(low), np.uint64(0)
    values, marks = np.empty(2 * size + 1), np.empty(2 * size + 1, np.int32)
    for is_high, ends in enumerate((low, high)):  # the sort is stable, so a low precedes its equal
        for i in range(size):
            values[found], marks[found] = ends[i], 2 * i + is_high
            found += np.uint64(abs(ends[i]) < np.inf)
    sort_together(values[: np.int64(found)], marks[: np.int64(found)])
    orders, passed = np.empty(2 * size, np.int32), np.empty(2 * size, np.int32)
    for i in range(size):
        passed[2 * i], passed[2 * i + 1] = 0, -1
    lows = highs = 0
    for mark in marks[: np.int64(found)]:
        is_high = mark & 1
        orders[np.uint64(size + highs if is_high else lows)] = mark >> 1
        passed[np.uint32(mark)] = lows if is_high else highs
        lows, highs = lows + 1 - is_high, highs + is_high
    for i in range(size):
        passed[2 * i + 1] = lows if passed[2 * i + 1] < 0 else passed[2 * i + 1]
    return orders[:lows], orders[size : size + highs], passed.reshape(-1, 2)


@kernel
def settle_ranges(ranked: RankedRanges, meeting: Meeting, tally: Tally) -> None:
    lows, highs = new_stretches(ranked.by_low, MEMBERS), new_stretches(ranked.by_high, MEMBERS)
    passed = ranked.passed[meeting.start : meeting.stop]
    for block in range(blocks_of(meeting)):
        select_block(lows, meeting, block)
        select_block(highs, meeting, block)
        for i in range(len(passed)):
            wins = between(highs, 0, passed[i, 0])
            settle(tally, block, i, wins, between(lows, passed[i, 1], len(lows.order)))
