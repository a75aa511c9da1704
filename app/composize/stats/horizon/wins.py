"""The chances of a win and a loss under the last-event rule, had all been followed to a horizon τ.

Let S₁ and S₀ be the Kaplan–Meier curves of the treated and the controls. Among the patients who are
seen alive at τ, let w be the share of treated–control pairs that the treated patient wins on
recurrences: by having fewer, or as many and the later last one. Then

    P(win) = ∫ S₁(t)·d(1 − S₀(t)), from 0 to τ,  +  S₁(τ)·S₀(τ)·w,

and P(loss) is the same with the arms exchanged. Two deaths at one time are a tie. This is the same
as weighting each decided pair by the inverse of its chance of not being censored.
"""

import math
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats, Ints
from composize.kernels.jit import kernel, routine
from composize.kernels.memory import zeros
from composize.kernels.sorting import sort_together
from composize.stats.horizon.life_table import LifeTable, life_table, mean_outcome
from composize.stats.trial import Cohort, Trial
from composize.stats.winratio.rules import LWR, events_by, state_key


class HorizonPairs(NamedTuple):
    """The chances that a treated patient wins and loses against a control, by a horizon.

    They are NaN if an arm's follow-up does not reach that far.
    """

    win: float
    loss: float
    influences: Floats  # [patient], the treated first: on ln(win / loss), if both are above 0


class _Survivors(NamedTuple):
    """The patients of one arm who are seen alive at a horizon, from the best to the worst."""

    keys: Floats  # ascending. A patient beats one with a larger key on recurrences
    patients: Ints  # their places in the arm


@routine
def _survivors(cohort: Cohort, table: LifeTable, horizon: float) -> _Survivors:
    """Rank an arm's patients who are seen alive at a horizon, by the last-event rule."""
    keys = np.empty(len(cohort.end))
    patients = np.empty(len(cohort.end), np.int32)
    found = 0
    for i in range(len(cohort.end)):
        if cohort.end[i] >= horizon and not table.died[i]:
            count, tiebreak = state_key(cohort, i, events_by(cohort, i, horizon), LWR)
            # The tiebreak is between −τ and 0, so it never outweighs one more recurrence.
            keys[found] = count + tiebreak / (2 * horizon)
            patients[found] = i
            found += 1
    sort_together(keys[:found], patients[:found])
    return _Survivors(keys[:found], patients[:found])


@routine
def _count_below(values: Floats, others: Floats) -> tuple[Ints, Ints]:
    """Return how many of `others` are below each value, and how many are not above it.

    Both arrays are ascending.
    """
    below = np.empty(len(values), np.int32)
    not_above = np.empty(len(values), np.int32)
    low = 0
    high = 0
    for k in range(len(values)):
        while low < len(others) and others[low] < values[k]:
            low += 1
        high = max(high, low)
        while high < len(others) and others[high] <= values[k]:
            high += 1
        below[k] = low
        not_above[k] = high
    return below, not_above


@routine
def _chance_of_loss(
    table: LifeTable,
    survivors: _Survivors,
    opposing_table: LifeTable,
    opposing_survivors: _Survivors,
    on_win: Floats,
    on_loss: Floats,
) -> float:
    """Return the chance that a patient of one arm loses against one of the other.

    The influences of the first arm's patients on their chances of a win and of a loss are added to
    `on_win` and `on_loss`.
    """
    # A patient who dies beats those who died sooner, and loses to those who are still alive.
    length = len(table.times)
    wins_if_dead = np.empty(length)
    losses_if_dead = np.empty(length)
    rows_before, rows_until = _count_below(table.times, opposing_table.times)
    for row in range(length):
        wins_if_dead[row] = 1 - opposing_table.survival[rows_before[row]]
        losses_if_dead[row] = opposing_table.survival[rows_until[row]]

    # A survivor beats all who died, and meets the other arm's survivors on recurrences.
    alive = table.survival[-1]
    opposing_alive = opposing_table.survival[-1]
    seen = len(survivors.keys)
    opposing_seen = len(opposing_survivors.keys)
    better, no_worse = _count_below(survivors.keys, opposing_survivors.keys)
    per_opponent = opposing_alive / max(opposing_seen, 1)
    pairs_won = 0
    pairs_lost = 0
    for k in range(seen):
        pairs_won += opposing_seen - no_worse[k]
        pairs_lost += better[k]
    mean_won = pairs_won / max(seen, 1)
    mean_lost = pairs_lost / max(seen, 1)

    # A survivor moves each chance by how far their own wins and losses are from the mean.
    per_pair = alive / max(seen, 1) * per_opponent  # the weight of one pair of survivors
    for k in range(seen):
        patient = survivors.patients[k]
        won = opposing_seen - no_worse[k]
        lost = better[k]
        on_win[patient] += per_pair * (won - mean_won)
        on_loss[patient] += per_pair * (lost - mean_lost)

    wins_if_alive = 1 - opposing_alive + per_opponent * mean_won
    losses_if_alive = per_opponent * mean_lost
    mean_outcome(table, wins_if_dead, wins_if_alive, on_win)  # for its influences alone
    return mean_outcome(table, losses_if_dead, losses_if_alive, on_loss)


@kernel
def _chances(treated: Cohort, control: Cohort, horizon: float) -> tuple[float, float, Floats]:
    """Return a treated patient's chances of a win and a loss, and influences on their log ratio."""
    split = len(treated.end)
    size = split + len(control.end)
    on_win = zeros(size, np.float64)
    on_loss = zeros(size, np.float64)
    treated_table = life_table(treated, horizon)
    control_table = life_table(control, horizon)
    win = math.nan
    loss = math.nan
    if treated_table.is_complete and control_table.is_complete:
        treated_alive = _survivors(treated, treated_table, horizon)
        control_alive = _survivors(control, control_table, horizon)
        # A control's loss is a treated patient's win.
        loss = _chance_of_loss(
            treated_table,
            treated_alive,
            control_table,
            control_alive,
            on_win[:split],
            on_loss[:split],
        )
        win = _chance_of_loss(
            control_table,
            control_alive,
            treated_table,
            treated_alive,
            on_loss[split:],
            on_win[split:],
        )
    influences = np.empty(size)
    for i in range(size):
        influences[i] = on_win[i] / win - on_loss[i] / loss
    return win, loss, influences


def horizon_pairs(arms: Trial, horizon: float) -> HorizonPairs:
    """Estimate the chances that a treated patient wins and loses against a control by a horizon."""
    return HorizonPairs(*_chances(*arms, float(horizon)))
