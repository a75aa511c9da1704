"""Win statistics of a real trial, as tables and a tree."""

from collections.abc import Iterator, Mapping, Sequence

from composize.colours import BLUE
from composize.formats import count, fixed, interval, p_value, percent, rounded
from composize.kinds.observed.results import HorizonWins, WinMeasures, WinRatio, Wins, WinSummary
from composize.reports.charts.lines import LineChart, Point, Series
from composize.reports.charts.tree import WinTree
from composize.reports.document import Cell, Table

_RATIO = ("Win ratio", "95% interval", "p")


def _ratio(found: WinMeasures | WinRatio, wins: float = 0, losses: float = 0) -> list[Cell]:
    """The cells under `_RATIO`. Only the wins and losses can tell that a null ratio is infinite."""
    ratio = "∞" if wins and not losses else fixed(found.win_ratio)
    return [ratio, interval(found.ci), p_value(found.p)]


def variants(summaries: Mapping[str, WinSummary]) -> Iterator[tuple[str, Wins]]:
    """Each summary by its label, and its unstratified twin if it has one."""
    for label, summary in summaries.items():
        if summary.unstratified:
            yield f"{label}, stratified", summary
            yield f"{label}, unstratified", summary.unstratified
        else:
            yield label, summary


def _inference_note(labelled: dict[str, Wins]) -> str:
    small = [label for label, s in labelled.items() if s.inference == "small_sample"]
    if not small:
        return "Intervals and p use the large-sample U-statistic variance."
    which = "Intervals and p" if len(small) == len(labelled) else f"The rows {'; '.join(small)}"
    return (
        f"{which} use the small-sample method, which rests on permuting the arms, because"
        " patients, events or strata are too few or too small for the large-sample one."
    )


def measures_table(summaries: Mapping[str, WinSummary], note: str = "") -> Table:
    labelled, rows = dict(variants(summaries)), []
    for label, wins in labelled.items():
        odds, test = (fixed(wins.win_odds), interval(wins.win_odds_ci)), wins.finkelstein_schoenfeld
        difference = (percent(wins.win_difference), interval(wins.win_difference_ci, percent))
        ratio = _ratio(wins, wins.win, wins.loss)
        rows.append([label, *ratio, *odds, *difference, p_value(test and test.p)])
    header = ["", *_RATIO, "Win odds", "95% interval", "Win difference", "95% interval", "FS p"]
    notes = [note, _inference_note(labelled), "FS is the Finkelstein–Schoenfeld test."]
    return Table("", header, rows, " ".join(notes).strip())


def levels_counts(summaries: Mapping[str, WinSummary]) -> Table:
    rows: list[list[Cell]] = []
    for label, summary in variants(summaries):
        for level in summary.levels:
            counts = map(count, (level.wins, level.losses, level.ties))
            shares = map(percent, (level.win, level.loss, level.tie))
            rows.append([label, level.name, *counts, *shares])
    header = ["", "Level", "Wins", "Losses", "Still tied", "Wins", "Losses", "Still tied"]
    stratified = any(summary.stratified for summary in summaries.values())
    note = "Counts add up over strata. Shares weight each stratum by its patients."
    return Table("Pairs by level", header, rows, note if stratified else "", words=2)


def strata_table(summary: WinSummary) -> Iterator[Table]:
    rows = [
        [s.stratum, count(s.n_treated), count(s.n_control), *_ratio(s, s.win, s.loss)]
        for s in summary.strata
    ]
    if rows:
        yield Table("Within each stratum", ["Stratum", "Treated", "Control", *_RATIO], rows)


def win_tree(title: str, summary: WinSummary, half: bool = False) -> WinTree:
    root = f"{summary.pairs:,} pairs{' within strata' if summary.stratified else ''}"
    return WinTree(title=title, root=root, levels=summary.levels, half=half)


def stops_table(title: str, summary: WinSummary) -> Iterator[Table]:
    """What the analysis would have given without the levels below each (Gregson et al.)."""
    rows: list[list[Cell]] = []
    wins = losses = 0
    for level in summary.levels:
        wins, losses = wins + level.wins, losses + level.losses
        if level.cumulative:
            rows.append([level.name, *_ratio(level.cumulative, wins, losses)])
    if len(rows) > 1:
        note = "Each row uses its level and those above. No p-value allows for the other rows."
        yield Table(title, ["Stopping after", *_RATIO], rows, note)


def horizon_chart(
    found: Sequence[HorizonWins] | None, label: str, x_label: str, note: str = ""
) -> Iterator[LineChart]:
    """Without the horizons that have no finite ratio and interval."""
    points = [
        Point(
            at.horizon,
            at.win_ratio,
            at.ci[0],
            at.ci[1],
            BLUE,
            f"{fixed(at.win_ratio)} ({interval(at.ci)})",
        )
        for at in found or ()
        if at.win_ratio and at.ci
    ]
    if len(points) > 1:
        yield LineChart(
            title="Win ratio against the horizon",
            series=[Series(label, BLUE, [p.x for p in points], [p.y for p in points])],
            points=points, x_label=x_label, y_label="Win ratio", reference=1, continuous=False,
            x_limit=1.04 * points[-1].x,
            caption=(
                "Each point censors everyone at its time, and has its own 95% interval. Choose a"
                f" trial's horizon before seeing such a chart. {note}"
            ).strip(),
        )  # fmt: skip


def horizon_table(found: Sequence[HorizonWins] | None) -> Iterator[Table]:
    if found:
        rows = [[rounded(at.horizon, 6), *_ratio(at)] for at in found]
        yield Table("Win ratio by horizon", ["Horizon", *_RATIO], rows)
