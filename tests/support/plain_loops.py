"""The slow, obvious twins of the pair-counting kernels, written from the definitions."""

import numpy as np


def sign(value):
    return (value > 0) - (value < 0)


def compare_histories(ours, theirs, rule):
    """Each is (end, died, recurrence times). 1 if ours wins."""
    shared = min(ours[0], theirs[0])
    we_died, they_died = (died and end == shared for end, died, _ in (ours, theirs))
    if we_died != they_died:
        return 1 if they_died else -1
    a, b = (sorted(t for t in times if t <= shared) for _, _, times in (ours, theirs))
    if rule == "swr":
        return sign(a[0] - b[0]) if a and b else sign(len(b) - len(a))
    if len(a) != len(b) or not a or rule == "nwr":
        return sign(len(b) - len(a))
    return sign(a[0] - b[0]) if rule == "fwr" else sign(a[-1] - b[-1])


def scores(outcomes):
    """Each arm's [patient, (wins, losses)], from a matrix of treated against control."""
    wins, losses = np.array(outcomes) > 0, np.array(outcomes) < 0
    return np.c_[wins.sum(1), losses.sum(1)], np.c_[losses.sum(0), wins.sum(0)]
