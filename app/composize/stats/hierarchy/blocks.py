"""Settle a patient's pairs with a block of 512 opponents at once, as bit sets.

Whoever a patient beats at a level stands in one stretch of some order of the patients, such as
that of their scores. For each block, a table holds the set of its members before every place in
that order, so any stretch is the difference of two rows.
"""

from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Ints
from composize.kernels.bit_sets import MEMBERS, WORDS, BitSet, load, only, sizes, store
from composize.kernels.jit import inline, routine


class Meeting(NamedTuple):
    """Patients `start` to `stop`, against those from `their_start` to `their_stop`."""

    start: int
    stop: int
    their_start: int
    their_stop: int


class Tally(NamedTuple):
    settled: Ints  # a set for each block of opponents and each of our patients
    scores: Ints  # each of our patients' wins, plus 2³² times their losses


class Stretches(NamedTuple):
    """An order of patients, who may recur in it, with the table of one block."""

    order: Ints
    rows: Ints  # for each place in the order
    table: Ints
    members: Ints  # working space


@routine
def new_stretches(order: Ints, most: int) -> Stretches:
    """No block stands in the order more than `most` times."""
    words = np.empty(WORDS * (most + 2), np.int64)
    table = words[-np.int64(words.ctypes.data // 8) % WORDS :]  # each set in one cache line
    return Stretches(
        order, np.empty(len(order) + 1, np.uint32), table, np.empty(most + 1, np.uint32)
    )


@inline
def select_block(stretches: Stretches, meeting: Meeting, block: int) -> None:
    order, rows, table, members = stretches
    first = meeting.their_start + block * MEMBERS
    size, count = np.uint32(min(meeting.their_stop - first, MEMBERS)), np.uint64(0)
    for place in range(len(order)):
        member = np.uint32(order[place] - first)
        rows[place], members[count] = count, member
        count += np.uint64(member < size)
    rows[len(order)], so_far = count, only(-1)
    store(table, 0, so_far)
    for row in range(np.int64(count)):
        so_far = so_far ^ only(members[row])
        store(table, row + 1, so_far)


@inline
def between(stretches: Stretches, start: int, stop: int) -> BitSet:
    """The block's members in `order[start:stop]`, where nobody stands twice."""
    rows, table = stretches.rows, stretches.table
    return load(table, rows[np.uint64(start)]) ^ load(table, rows[np.uint64(stop)])


@inline
def blocks_of(meeting: Meeting) -> int:
    return (meeting.their_stop - meeting.their_start + MEMBERS - 1) // MEMBERS


@inline
def settle(tally: Tally, block: int, patient: int, wins: BitSet, losses: BitSet) -> None:
    """Book the pairs that no level above has settled. `patient` counts from our first."""
    index = block * len(tally.scores) + patient
    settled = load(tally.settled, index)
    store(tally.settled, index, settled | wins | losses)
    tally.scores[np.uint64(patient)] += sizes(wins & ~settled, losses & ~settled)
