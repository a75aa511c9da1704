"""Win statistics of a real trial, as tables and a tree."""

from collections.abc import Iterator, Mapping

from composize.formats import count, fixed, interval, p_value, percent
from composize.kinds.observed.results import WinMeasures, Wins, WinSummary
from composize.reports.charts.tree import WinTree
from composize.reports.document import Cell, Table

_RATIO = ("Win ratio", "95% interval", "p")


def _ratio(summary: WinMeasures) -> list[Cell]:
    ratio = "∞" if summary.win and not summary.loss else fixed(summary.win_ratio)
    return [ratio, interval(summary.ci), p_value(summary.p)]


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
        rows.append([label, *_ratio(wins), *odds, *difference, p_value(test and test.p)])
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
    rows = [[s.stratum, count(s.n_treated), count(s.n_control), *_ratio(s)] for s in summary.strata]
    if rows:
        yield Table("Within each stratum", ["Stratum", "Treated", "Control", *_RATIO], rows)


def win_tree(title: str, summary: WinSummary, half: bool = False) -> WinTree:
    root = f"{summary.pairs:,} pairs{' within strata' if summary.stratified else ''}"
    return WinTree(title=title, root=root, levels=summary.levels, half=half)
