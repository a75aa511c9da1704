"""The tables and charts of the win ratio and related statistics from a real trial's data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from composize.colours import BLUE
from composize.datasets.numbers import quoted
from composize.formats import count, fixed, interval, listed, p_value, percent, rounded
from composize.kinds.observed.results import (
    AdjustedWins,
    HorizonWins,
    WinMeasures,
    WinRatio,
    Wins,
    WinSummary,
)
from composize.reports.charts.lines import LineChart
from composize.reports.charts.tree import WinTree
from composize.reports.document import Cell, Table
from composize.reports.pages.horizon_charts import ratio_chart, ratio_point

_RATIO_HEADINGS = ("Win ratio", "95% interval", "p")


def _ratio_cells(
    estimate: WinMeasures | WinRatio, wins: float = 0, losses: float = 0
) -> list[Cell]:
    """Return the cells of a table for a win ratio, its interval and its p-value.

    An infinite ratio is stored as null, so only the wins and losses can tell that it is infinite.
    """
    ratio = "∞" if wins and not losses else fixed(estimate.win_ratio)
    return [ratio, interval(estimate.ci), p_value(estimate.p)]


def variants(summaries: Mapping[str, WinSummary]) -> Iterator[tuple[str, Wins]]:
    """Yield the label and win statistics of each analysis of a trial's data.

    A stratified analysis is followed by its unstratified version.
    """
    for label, summary in summaries.items():
        if summary.unstratified:
            yield f"{label}, stratified", summary
            yield f"{label}, unstratified", summary.unstratified
        else:
            yield label, summary


def _inference_note(labelled: dict[str, Wins]) -> str:
    """Return a table's note on which win ratios have large-sample or small-sample intervals."""
    small = [label for label, wins in labelled.items() if wins.inference == "small_sample"]
    if not small:
        return "Intervals and p use the large-sample U-statistic variance."
    subject = "Intervals and p" if len(small) == len(labelled) else f"The rows {'; '.join(small)}"
    return (
        f"{subject} use the small-sample method, which rests on permuting the arms, because"
        " patients, events or strata are too few or too small for the large-sample one."
    )


def _measures_row(label: str, wins: Wins) -> list[Cell]:
    rank_test = wins.finkelstein_schoenfeld
    return [
        label,
        *_ratio_cells(wins, wins.win, wins.loss),
        fixed(wins.win_odds),
        interval(wins.win_odds_ci),
        percent(wins.win_difference),
        interval(wins.win_difference_ci, percent),
        p_value(rank_test.p if rank_test else None),
    ]


def measures_table(summaries: Mapping[str, WinSummary], note: str = "") -> Table:
    """Return a table of the win ratio, win odds and win difference of each labelled analysis."""
    labelled = dict(variants(summaries))
    header = ["", *_RATIO_HEADINGS, "Win odds", "95% interval"]
    header += ["Win difference", "95% interval", "FS p"]
    rows = [_measures_row(label, wins) for label, wins in labelled.items()]
    notes = [note, _inference_note(labelled), "FS is the Finkelstein–Schoenfeld test."]
    return Table("", header, rows, " ".join(notes).strip())


def _adjusted_row(label: str, adjusted: AdjustedWins) -> list[Cell]:
    return [
        label,
        fixed(adjusted.win_ratio),
        interval(adjusted.ci),
        p_value(adjusted.p),
        fixed(adjusted.win_odds),
        interval(adjusted.win_odds_ci),
        p_value(adjusted.win_odds_p),
        percent(adjusted.variance_saved),
    ]


def adjusted_table(summaries: Mapping[str, WinSummary]) -> Iterator[Table]:
    """Yield a table of each labelled analysis's covariate-adjusted win ratio, if any has one."""
    rows: list[list[Cell]] = []
    names: list[str] = []
    for label, summary in summaries.items():
        adjusted = summary.adjusted
        if adjusted is None:
            continue
        names = adjusted.covariates
        rows.append(
            _adjusted_row(f"{label}, stratified" if summary.stratified else label, adjusted)
        )
    if not rows:
        return
    header = ["", *_RATIO_HEADINGS, "Win odds", "95% interval", "p", "Variance saved"]
    note = (
        f"Adjusted for {listed([quoted(name) for name in names])} at entry, by the method of Koch"
        " and others (1998). If the arms were randomised, these estimate the same win ratio and"
        " odds as the unadjusted figures. Variance saved is the share of the log win ratio's"
        " variance that the covariates account for in these data. The intervals also allow for"
        " fitting the covariates, so they gain less than that, and can be wider."
    )
    yield Table("Adjusted for baseline covariates", header, rows, note)


def levels_counts(summaries: Mapping[str, WinSummary]) -> Table:
    """Return a table of the patient pairs won, lost and still tied at each level of a hierarchy.

    It has both counts and shares, for each labelled analysis.
    """
    rows: list[list[Cell]] = []
    for label, summary in variants(summaries):
        for level in summary.levels:
            counts = map(count, (level.wins, level.losses, level.ties))
            shares = map(percent, (level.win, level.loss, level.tie))
            rows.append([label, level.name, *counts, *shares])
    header = ["", "Level", "Wins", "Losses", "Still tied", "Wins", "Losses", "Still tied"]
    note = ""
    if any(summary.stratified for summary in summaries.values()):
        note = "Counts add up over strata. Shares weight each stratum by its patients."
    return Table("Pairs by level", header, rows, note, words=2)


def strata_table(summary: WinSummary) -> Iterator[Table]:
    """Yield a table of the patients and the win ratio within each stratum, if there are strata."""
    rows: list[list[Cell]] = []
    for stratum in summary.strata:
        ratio = _ratio_cells(stratum, stratum.win, stratum.loss)
        rows.append([stratum.stratum, count(stratum.n_treated), count(stratum.n_control), *ratio])
    if rows:
        header = ["Stratum", "Treated", "Control", *_RATIO_HEADINGS]
        yield Table("Within each stratum", header, rows)


def win_tree(title: str, summary: WinSummary, half: bool = False) -> WinTree:
    """Return a tree chart of the patient pairs won, lost and tied at each level of a hierarchy."""
    root = f"{summary.pairs:,} pairs"
    if summary.stratified:
        root += " within strata"
    return WinTree(title=title, root=root, levels=summary.levels, half=half)


def stops_table(title: str, summary: WinSummary, with_whole: bool = True) -> Iterator[Table]:
    """Yield a table of the win ratio from the top outcome of a hierarchy, the top two, and so on.

    This follows Gregson et al. The last row is the whole hierarchy's own win ratio, which is left
    out unless `with_whole`. There is no table if that would be the only row.
    """
    rows: list[list[Cell]] = []
    wins = 0
    losses = 0
    for level in summary.levels:
        wins += level.wins
        losses += level.losses
        if level.cumulative:
            rows.append([level.name, *_ratio_cells(level.cumulative, wins, losses)])
    if len(rows) > 1:
        note = "Each row uses its level and those above. No p-value allows for the other rows."
        if not with_whole:
            rows.pop()
            note = "Each row uses its level and those above. No p-value allows for other analyses."
        yield Table(title, ["Stopping after", *_RATIO_HEADINGS], rows, note)


def horizon_chart(
    by_horizon: Sequence[HorizonWins] | None, label: str, x_label: str, note: str = ""
) -> Iterator[LineChart]:
    """Yield a chart of the win ratio against the time at which every patient is censored.

    There is no chart unless at least two horizons have a finite ratio and interval.
    """
    points = [
        ratio_point(estimate.horizon, estimate.win_ratio, estimate.ci, BLUE)
        for estimate in by_horizon or ()
        if estimate.win_ratio and estimate.ci
    ]
    caption = (
        "Each point censors everyone at its time, and has its own 95% interval. Choose a"
        f" trial's horizon before seeing such a chart. {note}"
    )
    for chart in ratio_chart("Win ratio against the horizon", label, points, x_label, "Win ratio"):
        yield replace(chart, caption=caption.strip())


def horizon_table(by_horizon: Sequence[HorizonWins] | None) -> Iterator[Table]:
    """Yield a table of the win ratio at each horizon, a time at which all follow-up is censored."""
    if by_horizon:
        rows = [[rounded(estimate.horizon, 6), *_ratio_cells(estimate)] for estimate in by_horizon]
        yield Table("Win ratio by horizon", ["Horizon", *_RATIO_HEADINGS], rows)
