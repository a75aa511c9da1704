"""Every patient's wins and losses against the other arm, with no loop over pairs.

A pair is settled when the first of the two leaves. So put all exits in one order: by time, and
deaths first among equal times.

- A patient who dies loses to everyone who leaves later. Plain counters do that.
- Patients who die at the same time go on to their recurrences.
- A patient who is censored is compared, by state key, with everyone who leaves later. One sweep
  over an arm's censorings does that. Between two censorings, the other arm's patients move from
  state to state. A tally of their current states answers each censored patient. A ladder of the
  censored patients' final states answers the others, on entering and on leaving each state.

Only states that some censoring sees are visited, and recurrences are never sorted: each is placed
among the censorings by a grid. The cost is O(E log E) for E recurrences and exits.
"""

from typing import NamedTuple

import numpy as np

from composize.stats.arrays import Floats, Ints
from composize.stats.jit import kernel, routine
from composize.stats.memory import empty, prefetch, zeros
from composize.stats.sorting import index_range, locate, sort_together
from composize.stats.trial import Cohort, Trial
from composize.stats.winratio.counting_trees import (
    ladder_add,
    ladder_around,
    level_starts,
    tally_below,
    tally_move,
)
from composize.stats.winratio.inference import PairCounts
from composize.stats.winratio.key_ranks import KeyRanks, rank_final_keys, rank_of
from composize.stats.winratio.rules import SWR, final_key, state_key

_WINS, _LOSSES = 0, 1
_PATIENT, _LEFT, _ENTERED, _BEFORE = range(4)
_LOOKAHEAD = 12


class _Side(NamedTuple):
    """One arm's working arrays."""

    cohort: Cohort
    score: Ints  # [patient, (wins, losses)]
    censored: Ints  # in order of leaving
    censoring_times: Floats
    outlasted: Ints  # how many of the other arm's censorings come before each patient's exit


@routine
def _new_side(cohort: Cohort) -> _Side:
    size, censored = len(cohort.end), 0
    for i in range(size):
        censored += not cohort.died[i]
    score, outlasted = empty(2 * size, np.int32).reshape(-1, 2), empty(size, np.int32)
    return _Side(cohort, score, empty(censored, np.int32), empty(censored, np.float64), outlasted)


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
    wins = losses = 0
    for arm in range(2):
        side, opponents = sides[arm], len(sides[1 - arm].outlasted)
        nobody = len(side.outlasted)  # a spare row, which takes the other arm's writes
        score = empty(3 * (nobody + 1), np.int32).reshape(-1, 3)
        censored = empty(nobody + 1, np.int32)
        their_deaths = their_censorings = our_censorings = 0
        for k in range(len(exits)):
            died, theirs = exits[k] & 1, ((exits[k] >> 1) & 1) ^ arm
            row = np.uint64((exits[k] >> 2) + theirs * (nobody - (exits[k] >> 2)))
            score[row, _WINS], score[row, 2] = their_deaths, their_censorings
            score[row, _LOSSES] = died * (opponents - their_deaths - their_censorings)
            censored[np.uint64(our_censorings)] = k
            their_deaths += theirs & died
            their_censorings += theirs & (died ^ 1)
            our_censorings += (theirs | died) ^ 1
        for i in range(nobody):
            side.score[i, _WINS], side.score[i, _LOSSES] = score[i, _WINS], score[i, _LOSSES]
            side.outlasted[i] = score[i, 2]
            wins += (1 - arm) * score[i, _WINS]
            losses += (1 - arm) * score[i, _LOSSES]
        for c in range(our_censorings):
            side.censored[c], side.censoring_times[c] = exits[censored[c]] >> 2, times[censored[c]]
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
def _list_moves(stayers: _Side, times: Floats, rule: int) -> Ints:
    """The states that some censoring sees, patient by patient, each list closed by an exit.

    A row is (patient, unused, recurrences so far or −1 for the exit, the censoring it precedes).
    """
    cohort, size = stayers.cohort, len(stayers.outlasted)
    guide = empty(len(times) + 1, np.uint32)
    density = index_range(times, 0, len(times), guide)
    moves = empty(4 * (2 * size + (size if rule == SWR else len(cohort.times))), np.int32)
    moves, row = moves.reshape(-1, 4), np.uint64(0)
    for i in range(size):
        last, start, before = stayers.outlasted[i] + 0, cohort.first[i], 0
        if last == 0:
            continue
        events = cohort.first[i + 1] - start
        events = min(events, 1) if rule == SWR else events
        for seen in range(events):
            time = cohort.times[np.uint64(start + seen)]
            until = min(locate(times, 0, len(times), guide, density, time), last)
            moves[row, _PATIENT], moves[row, _ENTERED], moves[row, _BEFORE] = i, seen, before
            row += np.uint64(until > before)
            before = until
        moves[row, _PATIENT], moves[row, _ENTERED], moves[row, _BEFORE] = i, events, before
        row += np.uint64(last > before)
        moves[row, _PATIENT], moves[row, _ENTERED], moves[row, _BEFORE] = i, -1, last
        row += np.uint64(1)
    return moves[: np.int64(row)]


@routine
def _rank_moves(moves: Ints, cohort: Cohort, ranks: KeyRanks, rule: int) -> None:
    """Give each move the ranks that it leaves and enters. Not being followed ranks last."""
    absent = left = 2 * len(ranks.tiebreaks) + 1
    for m in range(len(moves)):
        seen = moves[m, _ENTERED] + 0
        count, tiebreak = state_key(cohort, moves[m, _PATIENT] + 0, max(seen, 0), rule)
        entered = rank_of(ranks, count, tiebreak)
        entered = entered if seen >= 0 else absent
        moves[m, _LEFT], moves[m, _ENTERED], left = left, entered, entered


@routine
def _in_sweep_order(moves: Ints, censorings: int) -> Ints:
    place = zeros(censorings + 2, np.uint32)
    for m in range(len(moves)):
        place[np.uint64(moves[m, _BEFORE] + 1)] += 1
    for c in range(censorings + 1):
        place[c + 1] += place[c]
    ordered = empty(moves.size, np.int32).reshape(-1, 4)
    for m in range(len(moves)):
        row = place[np.uint32(moves[m, _BEFORE])]
        place[np.uint32(moves[m, _BEFORE])] += 1
        for field in range(4):
            ordered[row, field] = moves[m, field]
    return ordered


@routine
def _score_censorings(leavers: _Side, stayers: _Side, rule: int) -> None:
    """Settle the pairs that end when one of `leavers` is censored."""
    censorings = len(leavers.censored)
    if censorings == 0:
        return
    ranks = rank_final_keys(leavers.cohort, leavers.censored, rule)
    moves = _list_moves(stayers, leavers.censoring_times, rule)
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
            prefetch(leavers.score, 2 * leavers.censored[ahead])
            patient, rank = np.uint32(leavers.censored[c]), ranks.of_group[c] + 0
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
            stayers.score[patient, _LOSSES] += below_left - below_entered * (entered != absent)


@kernel
def _sweep(treated: Cohort, control: Cohort, rule: int) -> tuple[Ints, Ints, int, int]:
    ours, theirs = _new_side(treated), _new_side(control)
    wins_on_death, losses_on_death = _score_deaths((ours, theirs), rule)
    _score_censorings(ours, theirs, rule)
    _score_censorings(theirs, ours, rule)
    return ours.score, theirs.score, wins_on_death, losses_on_death


def count_pairs(trial: Trial, rule: int) -> PairCounts:
    treated, control, wins, losses = _sweep(trial.treated, trial.control, rule)
    return PairCounts(treated, control, ((wins, losses),))
