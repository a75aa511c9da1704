"""Rank any state key against the final keys of a group of patients.

The group's d-th distinct key has the odd rank 2d + 1, and a key that falls just before it has
the even rank 2d. Ranks therefore order and tie exactly as keys do, against that group.
"""

from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats, Ints
from composize.kernels.jit import inline, routine
from composize.kernels.memory import empty, prefetch
from composize.kernels.sorting import grid_cell, index_range, locate, sort_together
from composize.stats.trial import Cohort
from composize.stats.winratio.rules import final_key


class KeyRanks(NamedTuple):
    """The distinct keys with count k are `tiebreaks[starts[k]:starts[k + 1]]`, ascending."""

    of_group: Ints  # each member's own rank
    starts: Ints
    tiebreaks: Floats
    guide: Ints
    density: Floats


@routine
def rank_final_keys(cohort: Cohort, group: Ints, rule: int) -> KeyRanks:
    size, classes = len(group), 1
    counts, tiebreaks, order = empty(size, np.int32), empty(size, np.float64), empty(size, np.int32)
    for m in range(size):
        prefetch(cohort.first, group[min(m + 32, size - 1)])
        prefetch(cohort.times, cohort.first[np.uint32(group[min(m + 16, size - 1)])])
        counts[m], tiebreaks[m] = final_key(cohort, group[m], rule)
        order[m] = m
        classes = max(classes, counts[m] + 1)
    sort_together(tiebreaks, order)

    # Walking in tiebreak order visits each count's keys in order, so one pass numbers them.
    starts, latest = np.zeros(classes + 1, np.int64), np.empty(classes)
    within = empty(size, np.int32)
    for m in range(size):
        count = counts[order[m]]
        starts[count + 1] += (starts[count + 1] == 0) | (latest[count] != tiebreaks[m])
        latest[count], within[m] = tiebreaks[m], starts[count + 1] - 1
    for count in range(classes):
        starts[count + 1] += starts[count]

    distinct, of_group = empty(starts[classes], np.float64), empty(size, np.int32)
    for m in range(size):
        place = starts[counts[order[m]]] + within[m]
        distinct[place], of_group[order[m]] = tiebreaks[m], 2 * place + 1
    guide, density = empty(len(distinct) + 1, np.uint32), np.empty(classes)
    for count in range(classes):
        density[count] = index_range(distinct, starts[count], starts[count + 1], guide)
    return KeyRanks(of_group, starts, distinct, guide, density)


@inline
def key_cell(ranks: KeyRanks, count: int, tiebreak: float) -> int:
    """The grid cell that `rank_of` starts from."""
    count = min(count, len(ranks.density) - 1)
    start, stop = ranks.starts[np.uint64(count)], ranks.starts[np.uint64(count + 1)]
    if start == stop:
        return 0
    low, density = ranks.tiebreaks[np.uint64(start)], ranks.density[np.uint64(count)]
    return start + grid_cell(tiebreak, low, density, stop - start)


@inline
def rank_of(ranks: KeyRanks, count: int, tiebreak: float) -> int:
    if count >= len(ranks.density) or len(ranks.tiebreaks) == 0:
        return 2 * len(ranks.tiebreaks)
    start, stop = ranks.starts[np.uint64(count)], ranks.starts[np.uint64(count + 1)]
    density = ranks.density[np.uint64(count)]
    place = locate(ranks.tiebreaks, start, stop, ranks.guide, density, tiebreak)
    found = ranks.tiebreaks[np.uint64(min(place, len(ranks.tiebreaks) - 1))]
    return 2 * place + ((place < stop) & (found == tiebreak))
