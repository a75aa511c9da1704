"""How two patients compare, under each of the four rules (Orué et al., table 1).

A patient's state at any time is a key (count, tiebreak), and the smaller key is the better one.
It changes only at that patient's own recurrences.
"""

import numpy as np

from composize.kernels.arrays import Ints
from composize.kernels.jit import inline, kernel
from composize.stats.trial import Cohort

SWR, NWR, FWR, LWR = range(4)
RULES = {"swr": SWR, "nwr": NWR, "fwr": FWR, "lwr": LWR}


@inline
def state_key(cohort: Cohort, patient: int, events: int, rule: int) -> tuple[int, float]:
    """The key of a patient who has had `events` recurrences so far."""
    if rule == NWR or len(cohort.times) == 0:
        return events, 0.0
    # Read some time whatever the count, and discard it for no events: that needs no branch.
    deciding = cohort.first[np.uint64(patient)] + (events - 1 if rule == LWR else 0)
    time = cohort.times[np.uint64(min(max(deciding, 0), len(cohort.times) - 1))]
    return (min(events, 1) if rule == SWR else events), -time * min(events, 1)


@inline
def final_key(cohort: Cohort, patient: int, rule: int) -> tuple[int, float]:
    return state_key(cohort, patient, cohort.first[patient + 1] - cohort.first[patient], rule)


@inline
def events_by(cohort: Cohort, patient: int, time: float) -> int:
    start, events = cohort.first[patient], 0
    while start + events < cohort.first[patient + 1] and cohort.times[start + events] <= time:
        events += 1
    return events


@inline
def compare_pair(ours: Cohort, i: int, theirs: Cohort, j: int, rule: int) -> int:
    """1 if our patient i beats their patient j, −1 for a loss, and 0 for a tie."""
    shared = min(ours.end[i], theirs.end[j])
    we_died = ours.died[i] and ours.end[i] == shared
    they_died = theirs.died[j] and theirs.end[j] == shared
    if we_died != they_died:
        return 1 if they_died else -1
    our_count, our_tiebreak = state_key(ours, i, events_by(ours, i, shared), rule)
    their_count, their_tiebreak = state_key(theirs, j, events_by(theirs, j, shared), rule)
    if our_count != their_count:
        return 1 if our_count < their_count else -1
    return int(our_tiebreak < their_tiebreak) - int(our_tiebreak > their_tiebreak)


@kernel
def compare_pairs(ours: Cohort, i: Ints, theirs: Cohort, j: Ints, rule: int) -> Ints:
    """`compare_pair` for each of the pairs (i[k], j[k])."""
    outcomes = np.empty(len(i), np.int8)
    for k in range(len(i)):
        outcomes[k] = compare_pair(ours, i[k], theirs, j[k], rule)
    return outcomes
