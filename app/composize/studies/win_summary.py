"""Report the win statistics of a real trial, plain or stratified."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from composize.stats.arrays import Ints
from composize.stats.monte_carlo import Z_95
from composize.stats.winratio.inference import (
    PairCounts,
    WinEstimate,
    estimate,
    stratified_estimate,
    stratum_weights,
)
from composize.studies.chunks import Json
from composize.studies.inputs import InvalidInput, Problem
from composize.studies.sizing import warning


def two_sided_p(z: float) -> float:
    return float(2 * special.ndtr(-abs(z)))


def ratio_interval(log_ratio: float, se: float) -> list[float]:
    return [math.exp(min(log_ratio + side * Z_95 * se, 700)) for side in (-1, 1)]


def _measures(result: WinEstimate) -> Json:
    net, net_se = result.win - result.loss, result.difference_se
    measures: Json = dict.fromkeys(
        ("win_ratio", "log_win_ratio", "se", "ci", "p", "win_odds", "win_odds_ci"),
    )
    measures |= {
        "win": result.win,
        "loss": result.loss,
        "tie": max(1 - result.win - result.loss, 0),
    }
    measures |= {"win_difference": net, "win_difference_ci": None, "win_difference_p": None}
    if result.loss > 0:
        measures["win_ratio"] = result.win / result.loss
    if result.has_ratio:
        measures |= {"log_win_ratio": result.log_ratio, "se": result.log_ratio_se}
    if not math.isnan(result.z):
        measures["ci"] = ratio_interval(result.log_ratio, result.log_ratio_se)
        measures["p"] = two_sided_p(result.z)
    if net < 1:
        measures["win_odds"] = (1 + net) / (1 - net)
    if net_se > 0 and abs(net) < 1:
        odds_se = 2 * net_se / (1 - net**2)
        measures["win_odds_ci"] = ratio_interval(math.log(measures["win_odds"]), odds_se)
        measures["win_difference_ci"] = [max(net - Z_95 * net_se, -1), min(net + Z_95 * net_se, 1)]
        measures["win_difference_p"] = two_sided_p(net / net_se)
    return measures


def _summary(strata: Sequence[PairCounts], level_names: Sequence[str]) -> Json:
    """Counts add up over strata. Shares are weighted, as the estimate is."""
    counts = np.array([stratum.by_level() for stratum in strata])
    pairs = np.array([stratum.pairs for stratum in strata])
    shares = np.einsum("s,slk->lk", stratum_weights(strata) / pairs, counts)
    levels, ties, tie = [], int(pairs.sum()), 1.0
    for name, (wins, losses), (win, loss) in zip(
        level_names, counts.sum(axis=0), shares, strict=True
    ):
        ties, tie = ties - int(wins + losses), max(tie - win - loss, 0.0)
        levels.append(
            {"name": name, "wins": wins, "losses": losses, "ties": ties}
            | {"win": win, "loss": loss, "tie": tie}
        )
    wins, losses = counts.sum(axis=(0, 1))
    totals = {"pairs": pairs.sum(), "wins": wins, "losses": losses, "ties": ties, "levels": levels}
    return totals | _measures(stratified_estimate(strata))


def comparable_strata(strata: Ints, treated: int, count: int) -> list[int]:
    """The strata that have patients in both arms."""
    sizes = [np.bincount(part, minlength=count) for part in (strata[:treated], strata[treated:])]
    usable = np.flatnonzero(sizes[0] * sizes[1]).tolist()
    if not usable:
        raise InvalidInput([Problem("strata", "No stratum has patients in both arms.")])
    return usable


def summarise_wins(
    count: Callable[[Ints], PairCounts],
    strata: Ints,
    labels: Sequence[str],
    treated: int,
    level_names: Sequence[str],
) -> Json:
    """`count` scores any ascending subset of the patients, of whom the first are the treated."""
    plain = _summary([count(np.arange(len(strata)))], level_names)
    if not labels:
        return plain | {"stratified": False}
    usable = comparable_strata(strata, treated, len(labels))
    counts = [count(np.flatnonzero(strata == stratum)) for stratum in usable]
    each: list[Json] = [
        {"stratum": labels[stratum], "n_treated": len(c.treated), "n_control": len(c.control)}
        | _measures(estimate(c))
        for stratum, c in zip(usable, counts, strict=True)
    ]
    left_out = len(strata) - sum(row["n_treated"] + row["n_control"] for row in each)
    return _summary(counts, level_names) | {
        "stratified": True,
        "strata": each,
        "one_arm_strata": len(labels) - len(usable),
        "patients_in_one_arm_strata": left_out,
        "unstratified": plain,
    }


def win_warnings(method: str | None, summary: Json) -> list[Json]:
    warnings = []
    if summary["wins"] + summary["losses"] == 0:
        warnings.append(
            warning(method, "all_tied", "Every pair is tied, so there is no win ratio.")
        )
    elif not (summary["wins"] and summary["losses"]):
        outcome, ratio = ("losses", "infinite") if summary["wins"] else ("wins", "0")
        message = f"There are no {outcome}, so the win ratio is {ratio} and has no interval."
        warnings.append(warning(method, f"no_{outcome}", f"{message} Use the win difference."))
    if summary.get("one_arm_strata"):
        message = (
            f"Strata with only one arm: {summary['one_arm_strata']:,}. Their patients, "
            f"{summary['patients_in_one_arm_strata']:,} in all, form no pairs and are left out of "
            "the stratified figures."
        )
        warnings.append(warning(None, "one_arm_stratum", message))
    return warnings
