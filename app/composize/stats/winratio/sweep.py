"""Every patient's wins and losses against the other arm, with no loop over pairs.

A pair is settled when the first of the two leaves. So put all exits in one order: by time, and
deaths first among equal times.

- A patient who dies loses to everyone who leaves later. Plain counters do that.
- Patients who die at the same time go on to their recurrences.
- A patient who is censored is compared, by state key, with everyone who leaves later. If either
  has had no recurrence, running counts settle that too.
- One sweep over an arm's *eventful* censorings, those of patients with a recurrence, settles the
  rest. Between two of them, the other arm's patients move from state to state. A tally of their
  current states answers each censored patient. A ladder of the censored patients' final states
  answers the others, on entering and on leaving each state.

Only states that some censoring sees are visited, and recurrences are never sorted: each is placed
among the censorings by a grid. The cost is O(E log E) for E recurrences and exits.
"""

from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats, Ints
from composize.kernels.jit import kernel, routine
from composize.kernels.memory import empty, prefetch, zeros
from composize.kernels.sorting import (
    grid_cell,
    index_range,
    locate,
    prefetch_lookups,
    sort_together,
)
from composize.stats.trial import Cohort, Trial, TrialRun
from composize.stats.winratio.counting_trees import (
    ladder_add,
    ladder_around,
    level_starts,
    tally_below,
    tally_move,
)
from composize.stats.winratio.inference import PairCounts
from composize.stats.winratio.key_ranks import KeyRanks, key_cell, rank_final_keys, rank_of
from composize.stats.winratio.rules import SWR, final_key, state_key

_WINS, _LOSSES = 0, 1
_PATIENT, _LEFT, _ENTERED, _BEFORE = range(4)
_LOOKAHEAD, _BATCH = 12, 128  # how far ahead memory is fetched, singly and in batches
_BEYOND_CACHE = 32_768  # censorings
_LOW = 2**32 - 1


class _Side(NamedTuple):
    """One arm's working arrays."""

    cohort: Cohort
    score: Ints  # [patient, (wins, losses)]
    censored: Ints  # in order of leaving
    censoring_times: Floats
    outlasted: Ints  # how many of the other arm's censorings come before each patient's exit


@routine
def _new_side(whole: Cohort, scores: Ints, trial: int) -> _Side:
    """One trial's patients. Their `first` still points into the whole cohort's times."""
    size = scores.shape[1]
    start, stop, censored = trial * size, (trial + 1) * size, 0
    died, first = whole.died[start:stop], whole.first[start : stop + 1]
    for i in range(size):
        censored += not died[i]
    cohort = Cohort(whole.end[start:stop], died, whole.capped, first, whole.times)
    order, times = empty(censored, np.int32), empty(censored, np.float64)
    return _Side(cohort, scores[trial], order, times, empty(size, np.int32))


@routine
def _exits_in_order(treated: Cohort, control: Cohort) -> tuple[Floats, Ints]:
    """Exit times, and for each 4·patient + 2·(in the control arm) + (died)."""
    total = len(treated.end) + len(control.end)
    times, exits = empty(total, np.float64), empty(total, np.int32)
    front, back = 0, total - 1
    for arm, cohort in enumerate((treated, control)):
        for i in range(len(cohort.end)):
            died = int(cohort.died[i])
            place = front if died else back  # deaths go first, and the sort is stable
            times[place], exits[place] = cohort.end[i], 4 * i + 2 * arm + died
            front, back = front + died, back - 1 + died
    sort_together(times, exits)
    return times, exits


@routine
def _score_tied_deaths(sides: tuple[_Side, _Side], exits: Ints, rule: int) -> int:
    """Rescore patients who died at one time on their recurrences. Returns the number of pairs."""
    patients, treated = np.empty(len(exits), np.int32), 0
    for k in range(len(exits)):
        patients[k] = exits[k] >> 2
        treated += exits[k] & 2 == 0
    groups = (patients[:treated], patients[treated:])
    for arm in range(2):
        ours, opponents = sides[arm], len(groups[1 - arm])
        ranks = rank_final_keys(sides[1 - arm].cohort, groups[1 - arm], rule)
        below = np.zeros(2 * len(ranks.tiebreaks) + 2, np.int64)
        for rank in ranks.of_group:
            below[rank + 1] += 1
        for rank in range(1, len(below)):
            below[rank] += below[rank - 1]
        for patient in groups[arm]:
            count, tiebreak = final_key(ours.cohort, patient, rule)
            rank = rank_of(ranks, count, tiebreak)
            ours.score[patient, _WINS] += opponents - below[rank + 1] - arm * opponents
            ours.score[patient, _LOSSES] += below[rank] - (1 - arm) * opponents
    return treated * (len(exits) - treated)


@routine
def _score_deaths(sides: tuple[_Side, _Side], rule: int) -> tuple[int, int]:
    """Settle the pairs that end in a death, and list each arm's censorings in order.

    Whether an exit is a death, and in which arm, is a coin toss, so nothing branches on it.
    """
    times, exits = _exits_in_order(sides[0].cohort, sides[1].cohort)
    sizes = (len(sides[0].outlasted), len(sides[1].outlasted))
    found = empty(8 * max(sizes), np.int32).reshape(-1, 4)  # a row for each patient and arm
    censorings = empty(len(exits), np.int32)
    # The exits so far, as four counts in two words: the treated arm's low, the control arm's high.
    deaths = censored = 0
    for k in range(len(exits)):
        prefetch(found, 4 * (exits[min(k + 2 * _LOOKAHEAD, len(exits) - 1)] >> 1))
        died, arm, row = exits[k] & 1, (exits[k] >> 1) & 1, np.uint64(exits[k] >> 1)
        their_deaths = (deaths >> (32 - 32 * arm)) & _LOW
        their_censorings = (censored >> (32 - 32 * arm)) & _LOW
        opponents = sizes[1] + arm * (sizes[0] - sizes[1])
        found[row, _WINS], found[row, 2] = their_deaths, their_censorings
        found[row, _LOSSES] = died * (opponents - their_deaths - their_censorings)
        censorings[np.uint64((censored & _LOW) + (censored >> 32))] = k
        deaths += died << (32 * arm)
        censored += (died ^ 1) << (32 * arm)
    wins = losses = 0
    for arm in range(2):
        side = sides[arm]
        for i in range(sizes[arm]):
            row = np.uint64(2 * i + arm)
            side.score[i, _WINS], side.score[i, _LOSSES] = found[row, _WINS], found[row, _LOSSES]
            side.outlasted[i] = found[row, 2]
            wins += (1 - arm) * found[row, _WINS]
            losses += (1 - arm) * found[row, _LOSSES]
        listed, c = 0, 0
        while listed < len(side.censored):
            k = censorings[c]
            side.censored[listed], side.censoring_times[listed] = exits[k] >> 2, times[k]
            listed, c = listed + ((exits[k] >> 1) & 1 == arm), c + 1
    start = 0
    while start + 1 < len(exits):
        stop = start + 1
        while stop < len(exits) and times[stop] == times[start] and exits[stop] & 1:
            stop += 1
        if stop - start > 1:
            # Treated patients come first in such a group, so each was counted as losing to
            # every control in it.
            losses -= _score_tied_deaths(sides, exits[start:stop], rule)
        start = stop
    return wins, losses


@routine
def _list_moves(stayers: _Side, leavers: _Side, eventful: Ints, rule: int) -> tuple[Ints, Ints]:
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
def _score_quiet(leavers: _Side, stayers: _Side, eventful: Ints, quiet: Ints) -> None:
    """Settle the pairs in which just one has had a recurrence when the leaver is censored."""
    # How many stayers cease to be quiet, in the low half, and to be followed, at each censoring.
    changes, size = zeros(len(eventful), np.int64), len(quiet)
    for i in range(size):
        onset, last = np.uint32(quiet[i]), np.uint32(stayers.outlasted[i])
        changes[onset] += 1
        changes[last] += 1 << 32
        stayers.score[i, _WINS] += eventful[onset]
        stayers.score[i, _LOSSES] += (last - eventful[last]) - (onset - eventful[onset])
    so_far = 0
    for c in range(len(leavers.censored)):
        so_far += changes[c]
        patient, recurred = np.uint32(leavers.censored[c]), eventful[c + 1] - eventful[c]
        leavers.score[patient, _WINS] += (1 - recurred) * ((so_far & _LOW) - (so_far >> 32))
        leavers.score[patient, _LOSSES] += recurred * (size - (so_far & _LOW))


@routine
def _eventful_censorings(leavers: _Side) -> tuple[Ints, Ints]:
    """Those who had recurred, in order, and how many of them come before each censoring."""
    first, size = leavers.cohort.first, len(leavers.censored)
    chosen, before, count = empty(size + 1, np.int32), empty(size + 1, np.int32), np.uint64(0)
    for c in range(size):
        prefetch(first, leavers.censored[min(c + 2 * _LOOKAHEAD, size - 1)])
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
        prefetch(place, moves[min(m + 2 * _LOOKAHEAD, len(moves) - 1), _BEFORE])
        prefetch(ordered, 4 * place[np.uint32(moves[min(m + _LOOKAHEAD, len(moves) - 1), _BEFORE])])
        row = place[np.uint32(moves[m, _BEFORE])]
        place[np.uint32(moves[m, _BEFORE])] += 1
        for field in range(4):
            ordered[row, field] = moves[m, field]
    return ordered


@routine
def _score_censorings(leavers: _Side, stayers: _Side, rule: int) -> None:
    """Settle the pairs that end when one of `leavers` is censored."""
    if len(leavers.censored) == 0:
        return
    censored, eventful = _eventful_censorings(leavers)
    moves, quiet = _list_moves(stayers, leavers, eventful, rule)
    _score_quiet(leavers, stayers, eventful, quiet)
    ranks, censorings = rank_final_keys(leavers.cohort, censored, rule), len(censored)
    _rank_moves(moves, stayers.cohort, ranks, rule)
    moves = _in_sweep_order(moves, censorings)
    absent = 2 * len(ranks.tiebreaks) + 1
    starts = level_starts(absent + 2)
    tally, ladder = zeros(starts[-1], np.int32), zeros(starts[-1], np.int32)
    followed = c = 0
    for m in range(len(moves)):
        ahead = min(m + _LOOKAHEAD, len(moves) - 1)
        prefetch(tally, moves[ahead, _LEFT])
        prefetch(ladder, moves[ahead, _LEFT])
        prefetch(stayers.score, 2 * moves[ahead, _PATIENT])
        while c < moves[m, _BEFORE]:
            ahead = min(c + _LOOKAHEAD, censorings - 1)
            prefetch(tally, ranks.of_group[ahead])
            prefetch(ladder, ranks.of_group[ahead])
            prefetch(leavers.score, 2 * censored[ahead])
            patient, rank = np.uint32(censored[c]), ranks.of_group[c] + 0
            better = tally_below(tally, starts, rank)
            leavers.score[patient, _WINS] += followed - better - tally[np.uint64(rank)]
            leavers.score[patient, _LOSSES] += better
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
            stayers.score[patient, _WINS] += upto_entered - upto_left
            stayers.score[patient, _LOSSES] += below_left * (left != absent)
            stayers.score[patient, _LOSSES] -= below_entered * (entered != absent)


@kernel
def _sweep(treated: Cohort, control: Cohort, trials: int, rule: int) -> tuple[Ints, Ints, Ints]:
    """Each arm's [trial, patient, (wins, losses)], and [trial, (wins, losses)] on death."""
    our_scores = empty(2 * len(treated.end), np.int32).reshape(trials, -1, 2)
    their_scores = empty(2 * len(control.end), np.int32).reshape(trials, -1, 2)
    on_death = np.empty((trials, 2), np.int64)
    for trial in range(trials):
        ours, theirs = (
            _new_side(treated, our_scores, trial),
            _new_side(control, their_scores, trial),
        )
        on_death[trial, _WINS], on_death[trial, _LOSSES] = _score_deaths((ours, theirs), rule)
        _score_censorings(ours, theirs, rule)
        _score_censorings(theirs, ours, rule)
    return our_scores, their_scores, on_death


def count_run(run: TrialRun, rule: int) -> list[PairCounts]:
    treated, control, on_death = _sweep(*run.whole, run.trials, rule)
    levels = ((tuple(counts),) for counts in on_death.tolist())
    return list(map(PairCounts, treated, control, levels))


def count_pairs(trial: Trial, rule: int) -> PairCounts:
    return count_run(TrialRun(trial, 1), rule)[0]
