"""Report the win statistics of a real trial, plain or stratified."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import special

from composize.formats import to_digits
from composize.kernels.arrays import Ints
from composize.kinds.observed.results import (
    LevelWins,
    RankTest,
    StratumWins,
    WinMeasures,
    WinRatio,
    Wins,
    WinSummary,
)
from composize.plans.inputs import InvalidInput, Problem
from composize.plans.records import Json
from composize.plans.results import JobWarning, warning
from composize.stats.monte_carlo import Z_95
from composize.stats.winratio.inference import PairCounts, stratified_estimate, stratum_weights
from composize.stats.winratio.intervals import (
    Stratum,
    finkelstein_schoenfeld_z,
    infer,
    is_plainly_large,
    stratum_of,
)

_FEW_PAIRS = 10
Summary = TypeVar("Summary", bound=WinSummary)


class Scorer(NamedTuple):
    """Compares groups of a trial's patients."""

    between: Callable[[Ints, Ints], PairCounts]
    within: Callable[[Ints], Ints]  # each one's wins less losses against the rest of the group


def above_zero(p: float) -> float:
    """A p-value too small for floating point becomes the smallest number that it can hold."""
    return max(float(p), sys.float_info.min)


def two_sided_p(z: float) -> float:
    return above_zero(2 * special.ndtr(-abs(z)))


def ratio_interval(log_ratio: float, se: float) -> list[float]:
    return [math.exp(min(log_ratio + side * Z_95 * se, 700)) for side in (-1, 1)]


def _unlogged(ends: tuple[float, float] | None) -> list[float] | None:
    return [math.exp(end) for end in ends] if ends and all(map(math.isfinite, ends)) else None


def _measures(strata: Sequence[Stratum]) -> WinMeasures:
    found, z = infer(strata), finkelstein_schoenfeld_z(strata)
    result, ratio, difference = found.estimate, found.log_ratio, found.difference
    net = result.win - result.loss
    return WinMeasures(
        win_ratio=result.win / result.loss if result.loss > 0 else None,
        log_win_ratio=result.log_ratio if result.has_ratio else None,
        se=found.log_ratio_se,
        ci=ratio and _unlogged(ratio.ends),
        p=ratio and two_sided_p(ratio.z),
        win_odds=(1 + net) / (1 - net) if net < 1 else None,
        win_odds_ci=_unlogged(found.log_odds_ends),
        win=result.win,
        loss=result.loss,
        tie=max(1 - result.win - result.loss, 0),
        win_difference=net,
        win_difference_ci=difference and list(difference.ends),
        win_difference_p=difference and two_sided_p(difference.z),
        inference="large_sample" if found.large_sample else "small_sample",
        effective_pairs=found.effective_pairs,
        finkelstein_schoenfeld=None if z is None else RankTest(z=z, p=two_sided_p(z)),
    )


def _summary(compared: Sequence[Stratum], known_levels: Sequence[Json]) -> Wins:
    strata = [stratum.between for stratum in compared]
    counts = np.array([stratum.by_level() for stratum in strata])
    pairs = np.array([stratum.pairs for stratum in strata])
    shares = np.einsum("s,slk->lk", stratum_weights(strata) / pairs, counts)
    levels, ties, tie = [], int(pairs.sum()), 1.0
    for k, ((wins, losses), (win, loss)) in enumerate(zip(counts.sum(axis=0), shares, strict=True)):
        ties, tie = ties - int(wins + losses), max(tie - win - loss, 0.0)
        found = {"wins": wins, "losses": losses, "ties": ties, "win": win, "loss": loss, "tie": tie}
        levels.append(LevelWins(**known_levels[k], **found))
    wins, losses = counts.sum(axis=(0, 1))
    measures = _measures(compared).given()
    return Wins(pairs=pairs.sum(), wins=wins, losses=losses, ties=ties, levels=levels, **measures)


def comparable_strata(strata: Ints, treated: int, count: int) -> list[int]:
    """The strata that have patients in both arms."""
    sizes = [np.bincount(part, minlength=count) for part in (strata[:treated], strata[treated:])]
    usable = np.flatnonzero(sizes[0] * sizes[1]).tolist()
    if not usable:
        raise InvalidInput([Problem("strata", "No stratum has patients in both arms.")])
    return usable


def summarise_wins(
    score: Scorer, strata: Ints, labels: Sequence[str], treated: int, levels: Sequence[Json]
) -> WinSummary:
    """The first `treated` patients are the treated arm. `levels` hold all but their pairs."""

    def compare(patients: Ints) -> Stratum:
        ours, theirs = patients[patients < treated], patients[patients >= treated]
        return stratum_of(score.between(ours, theirs), score.within(ours), score.within(theirs))

    everyone = [compare(np.arange(len(strata)))]
    if not labels:
        return WinSummary(stratified=False, **_summary(everyone, levels).given())
    usable = comparable_strata(strata, treated, len(labels))
    counts = [compare(np.flatnonzero(strata == stratum)) for stratum in usable]
    each = [
        StratumWins(
            stratum=labels[stratum],
            n_treated=len(c.between.treated),
            n_control=len(c.between.control),
            **_measures([c]).given(),
        )
        for stratum, c in zip(usable, counts, strict=True)
    ]
    return WinSummary(
        **_summary(counts, levels).given(),
        stratified=True,
        strata=each,
        one_arm_strata=len(labels) - len(usable),
        patients_in_one_arm_strata=len(strata) - sum(s.n_treated + s.n_control for s in each),
        unstratified=_summary(everyone, [{"name": level["name"]} for level in levels]),
    )


def ratio_alone(score: Scorer, strata: Ints, treated: int) -> WinRatio:
    """The figures of `summarise_wins`. A large trial needs no pairs within its arms for them."""
    groups = [
        np.flatnonzero(strata == s) for s in comparable_strata(strata, treated, strata.max() + 1)
    ]
    arms = [(own[own < treated], own[own >= treated]) for own in groups]
    counts = [score.between(*both) for both in arms]
    if not is_plainly_large(counts):
        scored = zip(counts, arms, strict=True)
        return _ratio_of(_measures([stratum_of(c, *map(score.within, both)) for c, both in scored]))
    found = stratified_estimate(counts)
    ci, se = ratio_interval(found.log_ratio, found.log_ratio_se), found.log_ratio_se
    return WinRatio(win_ratio=found.win / found.loss, se=se, ci=ci, p=two_sided_p(found.z))


def _ratio_of(wins: WinMeasures) -> WinRatio:
    return WinRatio(**{name: getattr(wins, name) for name in WinRatio.model_fields})


def with_stops(summary: Summary, stops: Sequence[WinRatio]) -> Summary:
    """`stops` has the win ratio after each level but the last."""
    each = zip(summary.levels, [*stops, _ratio_of(summary)], strict=True)
    levels = [level.model_copy(update={"cumulative": ratio}) for level, ratio in each]
    return summary.model_copy(update={"levels": levels})


def horizons(longest: float, most: int) -> list[float]:
    """Round times, evenly spaced, so that a result holds no patient's own."""
    magnitude = 10.0 ** math.floor(math.log10(longest / most))
    step = next(m * magnitude for m in (1, 2, 3, 5, 10) if longest < (most + 1) * m * magnitude)
    return [to_digits(k * step, 6) for k in range(1, int(longest / step + 1e-9) + 1)]


def win_warnings(method: str | None, summary: WinSummary) -> Iterator[JobWarning]:
    if summary.wins + summary.losses == 0:
        yield warning(method, "all_tied", "Every pair is tied, so there is no win ratio.")
    elif not (summary.wins and summary.losses):
        outcome, ratio = ("losses", "infinite") if summary.wins else ("wins", "0")
        message = f"There are no {outcome}, so the win ratio is {ratio} and has no interval."
        yield warning(method, f"no_{outcome}", f"{message} Use the win difference.")
    if summary.wins + summary.losses and (summary.effective_pairs or 0) < _FEW_PAIRS:
        message = (
            f"The data hold less information than {_FEW_PAIRS} independent untied pairs. The"
            " p-values and intervals are rough, and may not hold their level."
        )
        yield warning(method, "small_sample", message)
    if summary.stratified and summary.inference == "small_sample":
        message = (
            "The strata hold too little for the usual stratified variance, which can then reject"
            " far too often. The stratified p-values and intervals rest on permuting the arms"
            " within strata, so they will differ from other tools'."
        )
        yield warning(method, "small_strata", message)
    if summary.one_arm_strata:
        message = (
            f"Strata with only one arm: {summary.one_arm_strata:,}. Their patients, "
            f"{summary.patients_in_one_arm_strata:,} in all, form no pairs and are left out of "
            "the stratified figures."
        )
        yield warning(None, "one_arm_stratum", message)
