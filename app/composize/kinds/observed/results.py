"""The win statistics of a real trial."""

from typing import Literal

from composize.plans.records import Record
from composize.plans.results import LevelShares, about


class RankTest(Record):
    z: float = about("Positive for benefit.")
    p: float = about("Two-sided.")


class WinMeasures(Record):
    win_ratio: float | None = about("Wins over losses. Null if there are no losses.")
    log_win_ratio: float | None = about("Its log.")
    se: float | None = about("The standard error of that log.")
    ci: list[float] | None = about("The win ratio's 95% interval.")
    p: float | None = about("Its two-sided p-value.")
    win_odds: float | None = about("The same ratio, with half of the ties given to each side.")
    win_odds_ci: list[float] | None = about("Its 95% interval.")
    win: float = about("The share of pairs won by the treated patient.")
    loss: float = about("The share lost.")
    tie: float = about("The share tied.")
    win_difference: float = about("The share won less the share lost.")
    win_difference_ci: list[float] | None = about("Its 95% interval.")
    win_difference_p: float | None = about("Its two-sided p-value.")
    inference: Literal["large_sample", "small_sample"] | None = about(
        "The intervals' method.", None
    )
    effective_pairs: float | None = about("The information, in independent untied pairs.", None)
    finkelstein_schoenfeld: RankTest | None = about("Their test of the same pairs.", None)


class StratumWins(WinMeasures):
    stratum: str = about("Its label.")
    n_treated: int = about("Its treated patients.")
    n_control: int = about("Its controls.")


class WinRatio(Record):
    win_ratio: float | None = about("Wins over losses. Null if there are no losses.")
    se: float | None = about("The standard error of its log.")
    ci: list[float] | None = about("Its 95% interval.")
    p: float | None = about("Its two-sided p-value.")


class HorizonWins(WinRatio):
    horizon: float = about("Everyone is censored at this time.")


class LevelWins(LevelShares):
    wins: int = about("Pairs won at this level.")
    losses: int = about("Pairs lost here.")
    ties: int = about("Pairs still tied after it.")
    cumulative: WinRatio | None = about("If the comparison stopped after this level.", None)
    missing: int | None = about("In a hierarchy: patients with no value here.", None)
    missing_treated: int | None = about("The treated among them.", None)
    missing_control: int | None = about("The controls among them.", None)


class Wins(WinMeasures):
    """Counts add up over strata. Shares are weighted, as the estimate is."""

    pairs: int = about("Treated–control pairs compared.")
    wins: int = about("Those won by the treated patient.")
    losses: int = about("Those lost.")
    ties: int = about("Those tied.")
    levels: list[LevelWins] = about("The same by level, most important first.")


class WinSummary(Wins):
    stratified: bool = about("Whether pairs were formed only within strata.")
    strata: list[StratumWins] = about("Each stratum that has both arms.", [])
    one_arm_strata: int = about("The other strata, which are left out.", 0)
    patients_in_one_arm_strata: int = about("Their patients.", 0)
    unstratified: Wins | None = about("The same analysis without strata.", None)
