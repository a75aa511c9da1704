"""One arm's Kaplan–Meier curve up to a horizon, and patients' influences through that curve.

At each distinct time tⱼ at which patients leave, dⱼ of the Yⱼ at risk die. The hazard there is
λⱼ = dⱼ/Yⱼ, and survival is S(t) = Π (1 − λⱼ) over tⱼ ≤ t. Patient i moves λⱼ by
(dᵢⱼ − Yᵢⱼ·λⱼ)/Yⱼ, where dᵢⱼ and Yᵢⱼ are 1 if they die then, and if they are at risk then.

Source: Kaplan and Meier, J Am Stat Assoc 1958;53(282):457–481.
"""

from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Flags, Floats, Ints
from composize.kernels.jit import routine
from composize.kernels.sorting import sort_together
from composize.stats.trial import Cohort


class LifeTable(NamedTuple):
    """An arm's deaths and survival, with a row for each distinct time at which patients leave.

    Everyone who is still followed at the horizon leaves then.
    """

    times: Floats  # [row], ascending
    at_risk: Floats  # [row]: the patients who leave at that time or later
    deaths: Floats  # [row]
    survival: Floats  # [row + 1]: S just before each row's time, and then S after the last
    rows: Ints  # [patient]: the row at which each leaves
    died: Flags  # [patient]: whether each died by the horizon
    # Whether the curve is known as far as the horizon: someone is followed to it, or S falls to 0.
    is_complete: bool


@routine
def life_table(cohort: Cohort, horizon: float) -> LifeTable:
    """Return the Kaplan–Meier life table of an arm up to a horizon."""
    size = len(cohort.end)
    exits = np.empty(size)
    order = np.empty(size, np.int32)
    died = np.empty(size, np.bool_)
    for i in range(size):
        exits[i] = min(cohort.end[i], horizon)
        order[i] = i
        died[i] = cohort.died[i] & (cohort.end[i] <= horizon)
    sort_together(exits, order)

    times = np.empty(size)
    at_risk = np.empty(size)
    deaths = np.empty(size)
    rows = np.empty(size, np.int32)
    length = 0
    for place in range(size):
        if place == 0 or exits[place] > exits[place - 1]:
            times[length] = exits[place]
            at_risk[length] = size - place
            deaths[length] = 0.0
            length += 1
        rows[order[place]] = length - 1
        deaths[length - 1] += died[order[place]]

    survival = np.empty(length + 1)
    survival[0] = 1.0
    for row in range(length):
        survival[row + 1] = survival[row] * (1 - deaths[row] / at_risk[row])
    is_complete = length > 0 and (times[length - 1] == horizon or survival[length] == 0)
    return LifeTable(
        times[:length], at_risk[:length], deaths[:length], survival, rows, died, is_complete
    )


@routine
def mean_outcome(table: LifeTable, if_dead: Floats, if_alive: float, influences: Floats) -> float:
    """Return the Kaplan–Meier mean of an outcome that the time of death decides.

    The outcome is `if_dead[row]` for a death at that row's time, and `if_alive` for a patient who
    outlives the horizon. Each patient's influence on the mean is added to `influences`.

    Raising λⱼ gives the outcome of a death at tⱼ to some who would have had that of surviving it.
    So the mean's slope in λⱼ is S(tⱼ−) times the difference between those two outcomes.
    """
    length = len(table.times)
    of_death = np.empty(length)  # the slope in λⱼ, over Yⱼ
    mean = if_alive  # among those who survive the row, as the rows are taken from the last
    for row in range(length - 1, -1, -1):
        per_patient = (if_dead[row] - mean) / table.at_risk[row]
        of_death[row] = table.survival[row] * per_patient
        mean += table.deaths[row] * per_patient

    of_time_at_risk = np.empty(length)
    so_far = 0.0
    for row in range(length):
        so_far += of_death[row] * table.deaths[row] / table.at_risk[row]
        of_time_at_risk[row] = so_far
    for i in range(len(influences)):
        row = table.rows[i]
        # Multiplying by the flag keeps the loop free of branches.
        influences[i] += table.died[i] * of_death[row] - of_time_at_risk[row]
    return mean
