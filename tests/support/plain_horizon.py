"""The estimates at a horizon, slowly and plainly. Nothing here is the product's.

An arm is a list of (end, died, recurrence times), and each patient has a weight.
"""

import math

import numpy as np


def _at_risk(arm, weights, time):
    return sum(weight for (end, _, _), weight in zip(arm, weights, strict=True) if end >= time)


def _deaths(arm, weights, horizon):
    """Each time of death by the horizon, with the fall in Kaplan–Meier survival there."""
    alive = 1.0
    falls = {}
    for time in sorted({end for end, died, _ in arm if died and end <= horizon}):
        dying = sum(
            w for (end, died, _), w in zip(arm, weights, strict=True) if died and end == time
        )
        falls[time] = alive * dying / _at_risk(arm, weights, time)
        alive -= falls[time]
    return falls


def _alive_after(falls, time):
    return 1 - sum(fall for when, fall in falls.items() if when <= time)


def mean_count(arm, weights, horizon, counts_deaths=False):
    falls = _deaths(arm, weights, horizon)
    total = sum(falls.values()) if counts_deaths else 0.0
    for (_, _, times), weight in zip(arm, weights, strict=True):
        for time in (time for time in times if time <= horizon):
            alive_before = _alive_after(falls, time) + falls.get(time, 0)
            total += alive_before * weight / _at_risk(arm, weights, time)
    return total


def time_alive(arm, weights, horizon):
    falls = _deaths(arm, weights, horizon)
    return horizon - sum(fall * (horizon - time) for time, fall in falls.items())


def while_alive(arm, weights, horizon, counts_deaths=False):
    return mean_count(arm, weights, horizon, counts_deaths) / time_alive(arm, weights, horizon)


def burden(times, horizon):
    """What ranks a survivor. The smaller is the better."""
    seen = [time for time in times if time <= horizon]
    return len(seen), -max(seen, default=0)


def _survivors(arm, weights, horizon):
    """The burden of each patient who is seen alive at the horizon, and their share of those."""
    seen = [
        (burden(times, horizon), weight)
        for (end, died, times), weight in zip(arm, weights, strict=True)
        if end > horizon or (end == horizon and not died)
    ]
    total = sum(weight for _, weight in seen)
    return [(key, weight / total) for key, weight in seen]


def chance_of_a_win(ours, theirs, horizon):
    """Each of the two is an arm with its weights."""
    our_falls = _deaths(*ours, horizon)
    their_falls = _deaths(*theirs, horizon)
    on_death = sum(fall * _alive_after(our_falls, time) for time, fall in their_falls.items())
    opponents = _survivors(*theirs, horizon)
    among_survivors = sum(
        share * their_share
        for key, share in _survivors(*ours, horizon)
        for their_key, their_share in opponents
        if key < their_key
    )
    both_alive = _alive_after(our_falls, horizon) * _alive_after(their_falls, horizon)
    return on_death + both_alive * among_survivors


def log_ratio(name, treated, control, horizon, weights):
    """`name` is that of an upload's estimate. The treated patients' weights come first."""
    ours = (treated, weights[: len(treated)])
    theirs = (control, weights[len(treated) :])
    if name == "horizon_wr":
        return math.log(
            chance_of_a_win(ours, theirs, horizon) / chance_of_a_win(theirs, ours, horizon)
        )
    if name == "restricted_mean_survival":
        return math.log(time_alive(*ours, horizon) / time_alive(*theirs, horizon))
    figure = mean_count if name.startswith("mean_count") else while_alive
    counts_deaths = name.endswith("_total")
    return math.log(figure(*ours, horizon, counts_deaths) / figure(*theirs, horizon, counts_deaths))


def influences(name, treated, control, horizon):
    """The slope of the log ratio in each patient's weight, by central differences."""
    step = 1e-5
    slopes = []
    for nudge in step * np.eye(len(treated) + len(control)):
        above = log_ratio(name, treated, control, horizon, (1 + nudge).tolist())
        below = log_ratio(name, treated, control, horizon, (1 - nudge).tolist())
        slopes.append((above - below) / (2 * step))
    return np.array(slopes)
