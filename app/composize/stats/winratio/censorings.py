"""The pairs that end in a censoring, which the two patients' states at that time decide.

If either has had no recurrence, running counts settle the pair. One sweep over an arm's *eventful*
censorings, those of patients with a recurrence, settles the rest. Between two of them, the other
arm's patients move from state to state. A tally of their current states answers each censored
patient. A ladder of the censored patients' final states answers the others, on entering and on
leaving each state.

A patient is *quiet* until their first recurrence. Only states that some censoring sees are visited,
and recurrences are never sorted: each is placed among the censorings by a grid.
"""

from typing import Any

import numpy as np

from composize.kernels.arrays import Floats, Ints
from composize.kernels.jit import inline, outline, routine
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
def _live_events(stayers: Side, earliest: float, rule: int) -> tuple[Ints, Ints]:
    """The recurrences whose states may last until a censoring, and whose they are.

    One loop over all recurrences has no branch to mispredict, as a loop for each patient would.
    """
    first, size = stayers.cohort.first, len(stayers.outlasted)
    times = stayers.cohort.times[first[0] : first[size]]
    events, owners = empty(len(times) + 1, np.int64), zeros(len(times) + 1, np.uint32)
    for i in range(size):
        owners[np.uint64(first[i] - first[0])] = i
    owner, count, start = np.uint64(0), np.uint64(0), first[0]
    for k in range(len(times)):
        owner = max(owner, np.uint64(owners[k]))
        following = times[np.uint64(min(k + 1, len(times) - 1))]
        lasts = (start + k + 1 == first[owner + np.uint64(1)]) | (following > earliest)
        events[count], owners[count] = start + k, owner
        live = start + k == first[owner] if rule == SWR else lasts
        count += np.uint64(live & (stayers.outlasted[owner] > 0))
    owners[count] = size
    return events[: np.int64(count)], owners


@routine
def _censorings_before(times: Floats, events: Ints, censorings: Floats) -> Ints:
    guide, found = empty(len(censorings) + 1, np.uint32), empty(len(events) + 1, np.uint32)
    density, size = index_range(censorings, 0, len(censorings), guide), len(censorings)
    for start in range(0, len(events), _BATCH):
        batch, own = events[start : start + _BATCH], found[start : start + _BATCH]
        if size > _BEYOND_CACHE:
            for k in range(len(batch)):
                own[k] = grid_cell(times[batch[k]], censorings[0], density, size)
            prefetch_lookups(censorings, guide, own[: len(batch)])
        for k in range(len(batch)):
            own[k] = locate(censorings, 0, size, guide, density, times[np.uint64(batch[k])])
    found[len(events)] = size
    return found


@routine
def _rank_states(cohort: Cohort, events: Ints, owners: Ints, ranks: KeyRanks, rule: int) -> Ints:
    """The rank of the state that each event begins."""
    counts, tiebreaks = np.empty(_BATCH, np.int64), np.empty(_BATCH)
    found = empty(len(events), np.uint32)
    for start in range(0, len(events), _BATCH):
        batch, whose, own = events[start : start + _BATCH], owners[start:], found[start:]
        for k in range(len(batch)):
            seen = batch[k] - cohort.first[whose[k]] + 1
            counts[k], tiebreaks[k] = state_key(cohort, whose[k] + 0, seen, rule)
        if len(ranks.tiebreaks) > _BEYOND_CACHE:
            for k in range(len(batch)):
                own[k] = key_cell(ranks, counts[k], tiebreaks[k])
            prefetch_lookups(ranks.tiebreaks, ranks.guide, own[: len(batch)])
        for k in range(len(batch)):
            own[k] = rank_of(ranks, counts[k], tiebreaks[k])
    return found


@inline
def _write(moves: Ints, row: Any, patient: int, left: int, entered: int, before: int) -> None:
    moves[row, _PATIENT], moves[row, _LEFT] = patient, left
    moves[row, _ENTERED], moves[row, _BEFORE] = entered, before


@routine
def _list_moves(
    stayers: Side, owners: Ints, passed: Ints, entered: Ints, eventful: Ints, absent: int
) -> tuple[Ints, Ints]:
    """The states that an eventful censoring sees, patient by patient, each list closed by an exit.

    A row is (patient, the rank left, the rank entered, the eventful censoring that it precedes).
    Also returns how many of all censorings find each patient with no recurrence yet.
    """
    quiet = empty(len(stayers.outlasted), np.uint32)
    for i in range(len(quiet)):
        quiet[i] = stayers.outlasted[i]
    moves = empty(4 * (len(entered) + min(len(entered), len(quiet)) + 1), np.int32).reshape(-1, 4)
    row, left = np.uint64(0), absent + 0
    for k in range(len(entered)):
        i, closes = owners[k], owners[k] != owners[k + 1]
        last = np.uint32(stayers.outlasted[i])
        since, until = min(passed[k], last), last if closes else min(passed[k + 1], last)
        quiet[i], seen = min(quiet[i], since), eventful[until] > eventful[since]
        _write(moves, row, i, left, entered[k], eventful[since])
        row, left = row + np.uint64(seen), entered[k] + 0 if seen else left
        _write(moves, row, i, left, absent, eventful[until])
        row, left = row + np.uint64(closes & (left != absent)), absent if closes else left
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
def _sweep(
    leavers: Side, stayers: Side, censored: Ints, ranks: Ints, moves: Ints, absent: int
) -> None:
    censorings = len(censored)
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
                prefetch(tally, ranks[ahead])
                prefetch(ladder, ranks[ahead])
                prefetch(leavers.score, 2 * censored[ahead])
            patient, rank = np.uint32(censored[c]), ranks[c] + 0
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
    events, owners = _live_events(stayers, leavers.censoring_times[0], rule)
    passed = _censorings_before(stayers.cohort.times, events, leavers.censoring_times)
    ranks = rank_final_keys(leavers.cohort, censored, rule)
    entered = _rank_states(stayers.cohort, events, owners, ranks, rule)
    absent = 2 * len(ranks.tiebreaks) + 1  # the last rank, for those with no state in the tally
    moves, quiet = _list_moves(stayers, owners, passed, entered, eventful, absent)
    _score_quiet(leavers, stayers, eventful, quiet)
    moves = _in_sweep_order(moves, len(censored))
    _sweep(leavers, stayers, censored, ranks.of_group, moves, absent)
