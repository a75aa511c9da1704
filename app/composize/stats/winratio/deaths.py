"""The pairs that end in a death, and the order of exits that the rest of the sweep follows."""

from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats, Ints
from composize.kernels.jit import outline, routine
from composize.kernels.memory import empty, prefetch
from composize.kernels.sorting import (
    sort_together,
)
from composize.stats.trial import Cohort
from composize.stats.winratio.key_ranks import rank_final_keys, rank_of
from composize.stats.winratio.rules import final_key

WINS, LOSSES = 0, 1
LOOKAHEAD = 12  # how far ahead memory is fetched
LOW = 2**32 - 1


class Side(NamedTuple):
    """One arm's working arrays."""

    cohort: Cohort
    score: Ints  # [patient, (wins, losses)]
    censored: Ints  # in order of leaving
    censoring_times: Floats
    outlasted: Ints  # how many of the other arm's censorings come before each patient's exit


@routine
def new_side(whole: Cohort, scores: Ints, trial: int) -> Side:
    """One trial's patients. Their `first` still points into the whole cohort's times."""
    size = scores.shape[1]
    start, stop, censored = trial * size, (trial + 1) * size, 0
    died, first = whole.died[start:stop], whole.first[start : stop + 1]
    for i in range(size):
        censored += not died[i]
    cohort = Cohort(whole.end[start:stop], died, whole.capped, first, whole.times)
    order, times = empty(censored, np.int32), empty(censored, np.float64)
    return Side(cohort, scores[trial], order, times, empty(size, np.int32))


@routine
def _exits(treated: Cohort, control: Cohort) -> tuple[Floats, Ints]:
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
    return times, exits


@routine
def _next_tie(times: Floats, exits: Ints, start: int) -> tuple[int, int]:
    """The next run of deaths at one time; empty if there is none."""
    for first in range(np.uint64(start), np.uint64(len(exits) - 1)):
        if times[first + np.uint64(1)] == times[first] and exits[first + np.uint64(1)] & 1:
            stop = np.int64(first) + 2
            while stop < len(exits) and times[stop] == times[first] and exits[stop] & 1:
                stop += 1
            return np.int64(first), stop  # type: ignore[return-value]
    return 0, 0


@outline
def _score_tied_deaths(sides: tuple[Side, Side], exits: Ints, rule: int) -> int:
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
            ours.score[patient, WINS] += opponents - below[rank + 1] - arm * opponents
            ours.score[patient, LOSSES] += below[rank] - (1 - arm) * opponents
    return treated * (len(exits) - treated)


@routine
def _score_untied(sides: tuple[Side, Side], times: Floats, exits: Ints) -> tuple[int, int]:
    """As if no two died together. It also lists each arm's censorings in order.

    Whether an exit is a death, and in which arm, is a coin toss, so nothing branches on it.
    """
    sizes = (len(sides[0].outlasted), len(sides[1].outlasted))
    # The other arm's deaths before each patient's exit in the low half, and its censorings above.
    found, censorings = empty(2 * max(sizes), np.int64), empty(len(exits) + 2, np.uint32)
    treated = control = 0  # each arm's exits so far, in that form
    second = len(sides[0].censored) + 1  # where the control arm's censorings begin
    for k in range(len(exits)):
        prefetch(found, exits[min(k + 2 * LOOKAHEAD, len(exits) - 1)] >> 1)
        arm, change = (exits[k] >> 1) & 1, 1 << (32 - 32 * (exits[k] & 1))
        found[np.uint32(exits[k] >> 1)] = treated if arm else control
        censorings[np.uint64(second + (control >> 32) if arm else treated >> 32)] = k
        treated, control = treated + (change & (arm - 1)), control + (change & -arm)
    wins = losses = 0
    for arm in range(2):
        side, opponents = sides[arm], sizes[1 - arm]
        for i in range(sizes[arm]):
            before = found[np.uint64(2 * i + arm)]
            won, outlasted = before & LOW, before >> 32
            lost = side.cohort.died[i] * (opponents - won - outlasted)
            side.score[i, WINS], side.score[i, LOSSES], side.outlasted[i] = won, lost, outlasted
            wins, losses = wins + (1 - arm) * won, losses + (1 - arm) * lost
        for c in range(len(side.censored)):
            place = censorings[np.uint64(arm * second + c)]
            side.censored[c], side.censoring_times[c] = exits[place] >> 2, times[place]
    return wins, losses


@outline
def score_deaths(sides: tuple[Side, Side], rule: int) -> tuple[int, int]:
    """The treated arm's wins and losses on death."""
    times, exits = _exits(sides[0].cohort, sides[1].cohort)
    sort_together(times, exits)
    wins, losses = _score_untied(sides, times, exits)
    start, stop = _next_tie(times, exits, 0)
    while start < stop:
        # Treated patients come first in such a group, so each was counted as losing to every
        # control in it.
        losses -= _score_tied_deaths(sides, exits[start:stop], rule)
        start, stop = _next_tie(times, exits, stop)
    return wins, losses
