"""What became of simulated trials that had interim looks."""

from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats
from composize.methods.looks.results import ByTruth, CheckedLook, Stopped
from composize.plans.records import Json
from composize.stats.power import Test
from composize.stats.sequential.bounds import Bounds


class Stops(NamedTuple):
    """Sums over trials."""

    counts: list[list[float]]  # [why, analysis], with futility obeyed
    textbook: float  # significant by the textbook's bounds, with futility ignored
    at_end_alone: float  # significant at the final analysis, had there been no looks
    patients: float
    duration: float


def significant(bounds: Bounds, z: Floats) -> int:
    """Count the trials that cross an efficacy bound, on either side, with futility ignored."""
    return int(bounds.without_futility().decide(z).sum())


def last_analyses(stops: Floats, seen: Floats) -> Floats:
    """Return the analysis at which each trial ended. `seen` is [trial, analysis, ·]."""
    stopped = stops.sum(axis=0)
    last = np.where(stopped.any(axis=1), stopped.argmax(axis=1), -1)
    return np.asarray(seen[np.arange(len(seen)), last])


def summed_stops(test: Test, textbook: Bounds, z: Floats, stops: Floats, last: Floats) -> Stops:
    _, patients, duration, _ = last.sum(axis=0)
    return Stops(
        counts=stops.sum(axis=1).tolist(),
        textbook=significant(textbook, z),
        at_end_alone=significant(Bounds([test.critical_z], test.sides), z[:, -1:]),
        patients=patients,
        duration=duration,
    )


def check_fields(effect: list[Stops], null: list[Stops], trials: int, is_timed: bool) -> Json:
    """What a Check gains, from the sums of each chunk."""
    ours, theirs = (
        Stops(*(np.sum(part, axis=0) / trials for part in zip(*sums, strict=True)))
        for sums in (effect, null)
    )

    def shares(stops: Stops) -> list[Stopped]:
        rows = np.transpose(stops.counts)
        return [Stopped(**dict(zip(Stopped.model_fields, row, strict=True))) for row in rows]

    both = zip(shares(ours), shares(theirs), strict=True)
    duration = ByTruth(effect=ours.duration, null=theirs.duration)
    return {
        "looks": [CheckedLook(effect=first, null=second) for first, second in both],
        "expected_n": ByTruth(effect=ours.patients, null=theirs.patients),
        "expected_duration": duration if is_timed else None,
        "textbook_type1_error": theirs.textbook,
    }
