"""The pairs that end in a censoring, which the two patients' states at that time decide.

If either has had no recurrence, running counts settle the pair. One sweep over an arm's *eventful*
censorings, those of patients with a recurrence, settles the rest. Between two of them, the other
arm's patients move from state to state. A tally of their current states answers each censored
patient. A ladder of the censored patients' final states answers the others, on entering and on
leaving each state.

Only states that some censoring sees are visited, and recurrences are never sorted: each is placed
among the censorings by a grid.
"""

import numpy as np

from composize.kernels.arrays import Ints
from composize.kernels.jit import outline, routine
from composize.kernels.memory import empty, prefetch, zeros
from composize.kernels.sorting import grid_cell, index_range, locate, prefetch_lookups
from composize.stats.trial import Cohort
from composize.stats.winratio.counting_trees import (
    ladder_add,
    ladder_around,
    level_starts,
    tally_below,
    tally_move,
)
from composize.stats.winratio.deaths import LOOKAHEAD, LOSSES, LOW, WINS, Side
from composize.stats.winratio.key_ranks import KeyRanks, key_cell, rank_final_keys, rank_of
from composize.stats.winratio.rules import SWR, state_key

_PATIENT, _LEFT, _ENTERED, _BEFORE = range(4)
_BATCH = 128  # lookups whose memory is fetched together
_IN_CACHE, _BEYOND_CACHE = 4096, 32_768  # censorings: for single fetches ahead, and for batches


@routine
def _list_moves(stayers: Side, leavers: Side, eventful: Ints, rule: int) -> tuple[Ints, Ints]:
    """The states after a recurrence that an eventful censoring sees, each list closed by an exit.

    A row is (patient, unused, recurrences so far or −1 for the exit, the eventful censoring it
    precedes). Also returns how many of all censorings find each patient with no recurrence yet.
    """
    cohort, size, times = stayers.cohort, len(stayers.outlasted), leavers.censoring_times
    guide, quiet = empty(len(times) + 1, np.uint32), empty(size, np.int32)
    density = index_range(times, 0, len(times), guide)
    recurred, count = empty(size + 1, np.uint32), np.uint64(0)
    for i in range(size):
        recurred[count], quiet[i] = i, stayers.outlasted[i]
        count += np.uint64((cohort.first[i + 1] > cohort.first[i]) & (quiet[i] > 0))
    changes = size if rule == SWR else cohort.first[size] - cohort.first[0]
    moves, row = empty(4 * (size + changes + 1), np.int32).reshape(-1, 4), np.uint64(0)
    for k in range(np.int64(count)):
        i = recurred[k] + 0
        start, last = cohort.first[np.uint64(i)], quiet[np.uint64(i)] + 0
        if len(times) > _BEYOND_CACHE and k % _BATCH == 0:
            coming = cohort.times[start : cohort.first[recurred[min(k + _BATCH, count - 1)] + 1]]
            cells = np.empty(len(coming), np.uint32)
            for m in range(len(coming)):
                cells[m] = grid_cell(coming[m], times[0], density, len(times))
            prefetch_lookups(times, guide, cells)
        events = 1 if rule == SWR else cohort.first[np.uint64(i + 1)] - start
        early = events  # those that no censoring comes before
        while early > 0 and cohort.times[np.uint64(start + early - 1)] > times[0]:
            early -= 1
        onset, before, first_row = last * (early == 0), 0, row
        for seen in range(early, events):
            time = cohort.times[np.uint64(start + seen)]
            until = min(locate(times, 0, len(times), guide, density, time), last)
            onset, until = min(onset, until), eventful[np.uint64(until)] + 0
            moves[row, _PATIENT], moves[row, _ENTERED], moves[row, _BEFORE] = i, seen, before
            row += np.uint64((until > before) & (seen > 0))
            before = until
        quiet[np.uint64(i)], last = onset, eventful[np.uint64(last)] + 0
        moves[row, _PATIENT], moves[row, _ENTERED], moves[row, _BEFORE] = i, events, before
        row += np.uint64(last > before)
        moves[row, _PATIENT], moves[row, _ENTERED], moves[row, _BEFORE] = i, -1, last
        row += np.uint64(row > first_row)
    return moves[: np.int64(row)], quiet


@routine
def _score_quiet(leavers: Side, stayers: Side, eventful: Ints, quiet: Ints) -> None:
    """Settle the pairs in which just one has had a recurrence when the leaver is censored."""
    # How many stayers cease to be quiet, in the low half, and to be followed, at each censoring.
    changes, size = zeros(len(eventful), np.int64), len(quiet)
    for i in range(size):
        onset, last = np.uint32(quiet[i]), np.uint32(stayers.outlasted[i])
        changes[onset] += 1
        changes[last] += 1 << 32
        stayers.score[i, WINS] += eventful[onset]
        stayers.score[i, LOSSES] += (last - eventful[last]) - (onset - eventful[onset])
    so_far = 0
    for c in range(len(leavers.censored)):
        so_far += changes[c]
        patient, recurred = np.uint32(leavers.censored[c]), eventful[c + 1] - eventful[c]
        leavers.score[patient, WINS] += (1 - recurred) * ((so_far & LOW) - (so_far >> 32))
        leavers.score[patient, LOSSES] += recurred * (size - (so_far & LOW))


@routine
def _eventful_censorings(leavers: Side) -> tuple[Ints, Ints]:
    """Those who had recurred, in order, and how many of them come before each censoring."""
    first, size = leavers.cohort.first, len(leavers.censored)
    chosen, before, count = empty(size + 1, np.int32), empty(size + 1, np.int32), np.uint64(0)
    for c in range(size):
        prefetch(first, leavers.censored[min(c + 2 * LOOKAHEAD, size - 1)])
        patient = np.uint64(leavers.censored[c])
        chosen[count], before[c] = patient, count
        count += np.uint64(first[patient + np.uint64(1)] > first[patient])
    before[size] = count
    return chosen[: np.int64(count)], before


@routine
def _rank_moves(moves: Ints, cohort: Cohort, ranks: KeyRanks, rule: int) -> None:
    """Give each move the ranks that it leaves and enters. Not being followed ranks last."""
    absent = left = 2 * len(ranks.tiebreaks) + 1
    counts, tiebreaks = np.empty(_BATCH, np.int64), np.empty(_BATCH)
    cells, entered = np.empty(_BATCH, np.uint32), np.empty(_BATCH + 1, np.int64)
    for start in range(0, len(moves), _BATCH):
        batch, states = moves[start : start + _BATCH], 0
        for m in range(len(batch)):
            seen = batch[m, _ENTERED] + 0
            key = state_key(cohort, batch[m, _PATIENT] + 0, max(seen, 0), rule)
            counts[np.uint64(states)], tiebreaks[np.uint64(states)] = key
            states += seen >= 0
        if len(ranks.tiebreaks) > _BEYOND_CACHE:
            for k in range(states):
                cells[k] = key_cell(ranks, counts[k], tiebreaks[k])
            prefetch_lookups(ranks.tiebreaks, ranks.guide, cells[:states])
        for k in range(states):
            entered[k] = rank_of(ranks, counts[k], tiebreaks[k])
        states = 0
        for m in range(len(batch)):
            followed = batch[m, _ENTERED] >= 0
            rank = absent + followed * (entered[np.uint64(states)] - absent)
            batch[m, _LEFT], batch[m, _ENTERED], left = left, rank, rank
            states += followed


@routine
def _in_sweep_order(moves: Ints, censorings: int) -> Ints:
    place = zeros(censorings + 2, np.uint32)
    for m in range(len(moves)):
        place[np.uint64(moves[m, _BEFORE] + 1)] += 1
    for c in range(censorings + 1):
        place[c + 1] += place[c]
    ordered = empty(moves.size, np.int32).reshape(-1, 4)
    for m in range(len(moves)):
        if censorings > _IN_CACHE:
            prefetch(place, moves[min(m + 2 * LOOKAHEAD, len(moves) - 1), _BEFORE])
            ahead = moves[min(m + LOOKAHEAD, len(moves) - 1), _BEFORE]
            prefetch(ordered, 4 * place[np.uint32(ahead)])
        row = place[np.uint32(moves[m, _BEFORE])]
        place[np.uint32(moves[m, _BEFORE])] += 1
        for field in range(4):
            ordered[row, field] = moves[m, field]
    return ordered


@routine
def _sweep(leavers: Side, stayers: Side, censored: Ints, ranks: KeyRanks, moves: Ints) -> None:
    censorings = len(censored)
    absent = 2 * len(ranks.tiebreaks) + 1
    starts = level_starts(absent + 2)
    tally, ladder = zeros(starts[-1], np.int32), zeros(starts[-1], np.int32)
    followed = c = 0
    for m in range(len(moves)):
        ahead = min(m + LOOKAHEAD, len(moves) - 1)
        if censorings > _IN_CACHE:
            prefetch(tally, moves[ahead, _LEFT])
            prefetch(ladder, moves[ahead, _LEFT])
            prefetch(stayers.score, 2 * moves[ahead, _PATIENT])
        while c < moves[m, _BEFORE]:
            ahead = min(c + LOOKAHEAD, censorings - 1)
            if censorings > _IN_CACHE:
                prefetch(tally, ranks.of_group[ahead])
                prefetch(ladder, ranks.of_group[ahead])
                prefetch(leavers.score, 2 * censored[ahead])
            patient, rank = np.uint32(censored[c]), ranks.of_group[c] + 0
            better = tally_below(tally, starts, rank)
            leavers.score[patient, WINS] += followed - better - tally[np.uint64(rank)]
            leavers.score[patient, LOSSES] += better
            ladder_add(ladder, starts, rank)
            c += 1
        left, entered = moves[m, _LEFT] + 0, moves[m, _ENTERED] + 0
        tally_move(tally, starts, left, entered)
        followed += int(left == absent) - int(entered == absent)
        if c > 0:
            # A state earns what the ladder gained during it: add on leaving, subtract on entering.
            below_left, upto_left = ladder_around(ladder, starts, left)
            below_entered, upto_entered = ladder_around(ladder, starts, entered)
            patient = np.uint32(moves[m, _PATIENT])
            stayers.score[patient, WINS] += upto_entered - upto_left
            stayers.score[patient, LOSSES] += below_left * (left != absent)
            stayers.score[patient, LOSSES] -= below_entered * (entered != absent)


@outline
def score_censorings(leavers: Side, stayers: Side, rule: int) -> None:
    """Settle the pairs that end when one of `leavers` is censored."""
    censored, eventful = _eventful_censorings(leavers)
    moves, quiet = _list_moves(stayers, leavers, eventful, rule)
    _score_quiet(leavers, stayers, eventful, quiet)
    ranks = rank_final_keys(leavers.cohort, censored, rule)
    _rank_moves(moves, stayers.cohort, ranks, rule)
    _sweep(leavers, stayers, censored, ranks, _in_sweep_order(moves, len(censored)))
