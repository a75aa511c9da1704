"""How often pairwise preferences fail to be transitive, after Oakes."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats, Ints
from composize.kernels.jit import kernel

# Oakes's types, in the order of his table 2: FT, CT, PT1, PT2, WI, SP, NP.
TRIPLET_TYPES = (
    "fully_transitive",
    "cyclic",
    "one_below_two_tied",
    "one_above_two_tied",
    "weakly_intransitive",
    "single_preference",
    "no_preference",
)
EXACT_UP_TO = 700  # patients
SAMPLED = 500_000

# Given two arrays of patients: 1 where the first wins, −1 where it loses, and 0 for a tie.
Comparer = Callable[[Ints, Ints], Ints]


def _triplet_type(ab: int, bc: int, ca: int) -> int:
    decided = abs(ab) + abs(bc) + abs(ca)
    if decided < 2:
        return 6 - decided
    if abs(ab + bc + ca) == decided:  # all point the same way round the loop
        return 1 if decided == 3 else 4
    if decided == 3:
        return 0
    loses_twice = min(ab - ca, bc - ab, ca - bc) == -2
    return 2 if loses_twice else 3


_TYPE_OF_PATTERN = np.array([_triplet_type(*p) for p in itertools.product((-1, 0, 1), repeat=3)])


def _pattern(ab: Ints, bc: Ints, ca: Ints) -> Ints:
    return 9 * ab.astype(np.intp) + 3 * bc + ca + 13


def _by_type(patterns: Floats) -> Floats:
    return np.bincount(_TYPE_OF_PATTERN, patterns, len(TRIPLET_TYPES)) / patterns.sum()


class Shares(NamedTuple):
    """Frequencies among `total` items, which are all there are if `exact`."""

    values: Floats
    total: int
    exact: bool

    @property
    def se(self) -> Floats:
        return np.sqrt(self.values * (1 - self.values) / self.total) * (not self.exact)


@kernel
def _all_patterns(preference: Ints) -> Floats:
    counts = np.zeros(27, np.int64)
    for a in range(len(preference)):
        for b in range(a):
            base = 9 * preference[a, b] + 13
            for c in range(b):
                counts[base + 3 * preference[b, c] - preference[a, c]] += 1
    return counts.astype(np.float64)


def types_among(compare: Comparer, a: Ints, b: Ints, c: Ints) -> Shares:
    patterns = np.bincount(_pattern(compare(a, b), compare(b, c), compare(c, a)), minlength=27)
    return Shares(_by_type(patterns.astype(float)), len(a), exact=False)


def triplet_types(compare: Comparer, patients: int, stream: int) -> Shares:
    """Over all triplets of a small trial, or a random sample of those of a large one."""
    if patients <= EXACT_UP_TO:
        rows, columns = np.divmod(np.arange(patients**2), patients)
        preference = compare(rows, columns).astype(np.int8).reshape(patients, patients)
        return Shares(_by_type(_all_patterns(preference)), math.comb(patients, 3), exact=True)
    a, b, c = np.random.default_rng(stream).integers(patients, size=(3, SAMPLED))
    distinct = (a != b) & (b != c) & (c != a)
    return types_among(compare, a[distinct], b[distinct], c[distinct])


def between_arms(treated: int, patients: int, stream: int) -> tuple[Ints, Ints, bool]:
    """All treated–control pairs or a sample, and whether it is all. Treated patients come first."""
    pairs = treated * (patients - treated)
    exact = pairs <= 2 * SAMPLED
    chosen = (
        np.arange(pairs) if exact else np.random.default_rng(stream).integers(pairs, size=SAMPLED)
    )
    control, ours = np.divmod(chosen, treated)
    return ours, treated + control, exact


def disagreements(ranked: Ints, first_event: Ints, exact: bool) -> Shares:
    """The shares of pairs with opposite winners, and with a winner under just one analysis."""
    shares = [(ranked * first_event < 0).mean(), ((ranked == 0) != (first_event == 0)).mean()]
    return Shares(np.array(shares), len(ranked), exact)


@functools.cache
def _orders() -> tuple[Ints, Ints, Ints]:
    """All 9! orders of (T, X, C) for three patients, as [step, order].

    Also each order's pattern of preferences, and its cell in Oakes's table 3 for patients 1 and 2.
    """
    flat = itertools.chain.from_iterable(itertools.permutations(range(9)))
    orders = np.fromiter(flat, np.int8).reshape(-1, 9)
    primary, secondary, censoring = orders.argsort(axis=1).astype(np.int8).T.reshape(3, 3, -1)

    def later(times: Ints, i: int, j: int) -> Ints:
        seen = np.minimum(times[i], times[j]) < np.minimum(censoring[i], censoring[j])
        return np.sign(times[i] - times[j]) * seen

    def preference(i: int, j: int) -> Ints:
        on_primary = later(primary, i, j)
        return np.where(on_primary != 0, on_primary, later(secondary, i, j))

    patterns = _pattern(preference(0, 1), preference(1, 2), preference(2, 0))
    cells = 3 * later(np.minimum(primary, secondary), 0, 1) + preference(0, 1) + 4
    return np.ascontiguousarray(orders.T), patterns, cells


class ExactTriplets(NamedTuple):
    types: Floats
    patterns: Floats  # [1?2, 2?3, 3?1], each of (loses, ties, wins): table 1
    pairs: Floats  # [by first event, by the win ratio] for patients 1 and 2: table 3


def exact_triplets(rates: Floats, kappa: float = 1.0) -> ExactTriplets:
    """Oakes's sections 8 and 9. `rates` is [(primary, secondary, censoring), patient].

    A secondary event multiplies that patient's primary rate by `kappa`.
    """
    orders, patterns, cells = _orders()
    # The rate of each occurrence, given the set (as bits) of those that have already happened.
    happened = (np.arange(512)[:, None] >> np.arange(9)) & 1
    current = rates.ravel() * (1.0 - happened)
    current[:, :3] *= np.where(happened[:, 3:6], kappa, 1.0)
    chance = current[:-1] / current[:-1].sum(axis=1, keepdims=True)
    probability, state = np.ones(orders.shape[1]), np.zeros(orders.shape[1], np.intp)
    for occurrence in orders.astype(np.intp):
        probability *= chance[state, occurrence]
        state |= 1 << occurrence
    by_pattern = np.bincount(patterns, probability, 27).astype(float)
    by_cell = np.bincount(cells, probability, 9).astype(float)
    return ExactTriplets(_by_type(by_pattern), by_pattern.reshape(3, 3, 3), by_cell.reshape(3, 3))
