"""What became of simulated trials that followed a rule."""

from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats
from composize.methods.looks.procedure import Rule
from composize.methods.looks.results import ByTruth, CheckedLook, Stopped
from composize.plans.records import Json
from composize.stats.sequential.bounds import Bounds


class Stops(NamedTuple):
    """Sums over trials."""

    counts: list[list[float]]  # [why, analysis], with futility obeyed
    textbook: float  # significant by the textbook's bounds, with futility ignored
    patients: float
    duration: float


def _significant(bounds: Bounds, z: Floats) -> int:
    return int(bounds.without_futility().decide(z).sum())


def followed(rule: Rule, z: Floats, seen: Floats, null: bool) -> tuple[int, Floats, Stops]:
    """The rejections, each trial's last analysis, and the sums. `seen` is [trial, analysis, ·]."""
    stops = rule.bounds.decide(z)
    stopped = stops.sum(axis=0)
    last = seen[np.arange(len(z)), np.where(stopped.any(axis=1), stopped.argmax(axis=1), -1)]
    rejections = _significant(rule.bounds, z) if null else int(rule.successes(stops).sum())
    _, patients, duration, _ = last.sum(axis=0)
    sums = Stops(stops.sum(axis=1).tolist(), _significant(rule.textbook, z), patients, duration)
    return rejections, last, sums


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
