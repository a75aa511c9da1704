"""The pairs of a recurrent level, whose counts are compared when the first of the two leaves.

A patient is in one *state* before their first event, and in another after each. A state meets the
opponents who leave during it; the last meets all the rest too. Those of them with more than k
events by then are those whose next after the k-th comes by the patient's own end: a stretch in the
order of that event's time.
"""

from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats, Ints
from composize.kernels.bit_sets import MEMBERS, BitSet, only
from composize.kernels.jit import inline, kernel, routine
from composize.kernels.sorting import sort_together
from composize.stats.hierarchy.blocks import (
    Meeting,
    Stretches,
    Tally,
    between,
    blocks_of,
    new_stretches,
    select_block,
    settle,
)
from composize.stats.trial import Cohort

NONE, FIRST, LAST = range(3)  # the event whose time ranks equal counts
# A state's columns: who is in it, after how many events, and its stretch of `by_end`. Then the
# place in `by_event` of the event that began it, and of the patient's end for each of `_leads`.
_PATIENT, _EVENTS, _FROM, _UNTIL, _PLACE, _REACH = range(6)


class CountRule(NamedTuple):
    margin: int
    direction: int  # 1 if more events are better
    tie_break: int


class RankedHistories(NamedTuple):
    first: Ints  # as in the Cohort, so patient i's states begin at row first[i] + i
    states: Ints
    by_end: Ints
    by_event: Ints  # first events in order of time, then second events, and so on
    starts: Ints  # where each of those begins. The last is empty
    equals: Ints  # [place in `by_event`, (start, stop)] of the like events at that same time
    rule: CountRule


@inline
def _leads(margin: int) -> tuple[int, int, int, int]:
    """Whether an opponent's lead in events exceeds each of these settles a pair."""
    return margin, -margin - 1, 0, -1


@inline
def _held(events: int, starts: Ints) -> int:
    return np.uint64(min(max(events, 0), len(starts) - 2))  # type: ignore[return-value]


@routine
def _new_states(cohort: Cohort) -> tuple[Ints, Ints, Ints]:
    """With each event's row among them, and the `starts`."""
    size, events, most = len(cohort.end), len(cohort.times), 0
    for i in range(size):
        most = max(most, cohort.first[i + 1] - cohort.first[i])
    states, rows = np.empty((size + events, _REACH + 4), np.int32), np.empty(events, np.int32)
    starts = np.zeros(most + 2, np.int64)
    for i in range(size):
        row = cohort.first[i] + i
        states[row, _PATIENT], states[row, _EVENTS], states[row, _FROM] = i, 0, 0
        states[cohort.first[i + 1] + i, _UNTIL] = size
        for k in range(1, cohort.first[i + 1] - cohort.first[i] + 1):
            states[row + k, _PATIENT], states[row + k, _EVENTS] = i, k
            rows[cohort.first[i] + k - 1] = row + k
            starts[k] += 1
    for k in range(most + 1):
        starts[k + 1] += starts[k]
    return states, rows, starts


@routine
def _equal_times(times: Floats, starts: Ints) -> Ints:
    equals = np.empty((len(times), 2), np.int32)
    for k in range(len(starts) - 1):
        start = starts[k]
        for stop in range(starts[k] + 1, starts[k + 1] + 1):
            if stop == starts[k + 1] or times[stop] != times[start]:
                for place in range(start, stop):
                    equals[place, 0], equals[place, 1] = start, stop
                start = stop
    return equals


@kernel
def rank_histories(cohort: Cohort, margin: int) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    size, events = len(cohort.end), len(cohort.times)
    states, rows, starts = _new_states(cohort)
    times, marks = np.empty(events + size), np.empty(events + size, np.int32)
    for event in range(events):  # the sort is stable, so an event precedes an end at its time
        times[event], marks[event] = cohort.times[event], rows[event]
    for i in range(size):
        times[events + i], marks[events + i] = cohort.end[i], ~i
    sort_together(times, marks)
    by_end, by_event = np.empty(size, np.int32), np.empty(events, np.int32)
    event_times, filled, ends = np.empty(events), np.empty_like(starts), 0
    for k in range(len(starts)):
        filled[k] = starts[k]
    for m in range(len(marks)):
        row = marks[m]
        if row >= 0:
            place = filled[states[row, _EVENTS] - 1]
            filled[states[row, _EVENTS] - 1] += 1
            by_event[place], event_times[place] = states[row, _PATIENT], times[m]
            states[row - 1, _UNTIL], states[row, _FROM], states[row, _PLACE] = ends, ends, place
            continue
        patient = ~row
        by_end[ends], start = patient, cohort.first[patient] + patient
        ends += 1
        for own in range(cohort.first[patient + 1] - cohort.first[patient] + 1):
            for k, lead in enumerate(_leads(margin)):
                states[np.uint64(start + own), _REACH + k] = filled[_held(own + lead, starts)]
    return states, by_end, by_event, starts, _equal_times(event_times, starts)


@inline
def _ahead(ranked: RankedHistories, events: Stretches, row: int, which: int) -> BitSet:
    """The opponents whose lead over a state exceeds one of `_leads`."""
    count = ranked.states[row, _EVENTS] + _leads(ranked.rule.margin)[which]
    start = ranked.starts[_held(count, ranked.starts)]
    found = between(events, start, ranked.states[row, _REACH + which])
    return found if count >= 0 else ~only(-1)


@inline
def _on_time(ranked: RankedHistories, events: Stretches, row: int) -> tuple[BitSet, BitSet]:
    """Of the opponents with as many events, those whose deciding one was earlier, and later."""
    own = ranked.states[row, _EVENTS]
    deciding = own if ranked.rule.tie_break == LAST else 1
    place = ranked.states[np.int64(row) - own + deciding, _PLACE]
    level = _ahead(ranked, events, row, 3) & ~_ahead(ranked, events, row, 2)
    earlier = between(events, ranked.starts[deciding - 1], ranked.equals[place, 0])
    later = between(events, ranked.equals[place, 1], ranked.starts[deciding])
    return level & earlier, level & later


@kernel
def settle_histories(ranked: RankedHistories, meeting: Meeting, tally: Tally) -> None:
    first, states, rule, most = ranked.first, ranked.states, ranked.rule, 0
    for start in range(meeting.their_start, meeting.their_stop, MEMBERS):
        most = max(most, first[min(start + MEMBERS, meeting.their_stop)] - first[start])
    ends, events = new_stretches(ranked.by_end, MEMBERS), new_stretches(ranked.by_event, most)
    start, stop = first[meeting.start] + meeting.start, first[meeting.stop] + meeting.stop
    for block in range(blocks_of(meeting)):
        select_block(ends, meeting, block)
        select_block(events, meeting, block)
        for row in range(np.uint64(start), np.uint64(stop)):
            more, fewer = _ahead(ranked, events, row, 0), ~_ahead(ranked, events, row, 1)
            if rule.tie_break != NONE and states[row, _EVENTS] > 0:
                earlier, later = _on_time(ranked, events, row)  # an earlier event is like one more
                more, fewer = more | earlier, fewer | later
            met = between(ends, states[row, _FROM], states[row, _UNTIL])
            wins, losses = (fewer, more) if rule.direction > 0 else (more, fewer)
            settle(tally, block, states[row, _PATIENT] - meeting.start, wins & met, losses & met)
