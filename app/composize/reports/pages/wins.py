"""Win statistics of a real trial, as tables and a tree."""

from collections.abc import Iterator

from composize.reports.charts.tree import WinTree
from composize.reports.document import Cell, Table
from composize.reports.formats import count, fixed, interval, p_value, percent
from composize.studies.chunks import Json

_HEADER = [
    "Win ratio",
    "95% interval",
    "p",
    "Win odds",
    "95% interval",
    "Win difference",
    "95% interval",
]


def _measures(summary: Json) -> list[Cell]:
    return [
        "∞" if summary["win"] and not summary["loss"] else fixed(summary["win_ratio"]),
        interval(summary["ci"]),
        p_value(summary["p"]),
        fixed(summary["win_odds"]),
        interval(summary["win_odds_ci"]),
        percent(summary["win_difference"]),
        interval(summary["win_difference_ci"], percent),
    ]


def variants(summaries: dict[str, Json]) -> Iterator[tuple[str, Json]]:
    """Each summary by its label, and its unstratified twin if it has one."""
    for label, summary in summaries.items():
        if summary["stratified"]:
            yield f"{label}, stratified", summary
            yield f"{label}, unstratified", summary["unstratified"]
        else:
            yield label, summary


def _inference_note(labelled: dict[str, Json]) -> str:
    small = [label for label, s in labelled.items() if s.get("inference") == "small_sample"]
    if not small:
        return "Intervals and p use the large-sample U-statistic variance."
    which = "Intervals and p" if len(small) == len(labelled) else f"The rows {'; '.join(small)}"
    return (
        f"{which} use the small-sample method, which rests on permuting the arms, because"
        " patients, events or strata are too few or too small for the large-sample one."
    )


def measures_table(summaries: dict[str, Json], note: str = "") -> Table:
    labelled = dict(variants(summaries))
    rows: list[list[Cell]] = [
        [label, *_measures(s), p_value((s.get("finkelstein_schoenfeld") or {}).get("p"))]
        for label, s in labelled.items()
    ]
    notes = [note, _inference_note(labelled), "FS is the Finkelstein–Schoenfeld test."]
    return Table("", ["", *_HEADER, "FS p"], rows, " ".join(notes).strip())


def levels_counts(summaries: dict[str, Json]) -> Table:
    rows: list[list[Cell]] = [
        [
            label,
            level["name"],
            *(count(level[name]) for name in ("wins", "losses", "ties")),
            *(percent(level[name]) for name in ("win", "loss", "tie")),
        ]
        for label, summary in variants(summaries)
        for level in summary["levels"]
    ]
    header = ["", "Level", "Wins", "Losses", "Still tied", "Wins", "Losses", "Still tied"]
    stratified = any(summary["stratified"] for summary in summaries.values())
    note = (
        "Counts add up over strata. Shares weight each stratum by its patients."
        if stratified
        else ""
    )
    return Table("Pairs by level", header, rows, note, words=2)


def strata_table(summary: Json) -> Iterator[Table]:
    if summary["stratified"]:
        rows = [
            [s["stratum"], count(s["n_treated"]), count(s["n_control"]), *_measures(s)[:3]]
            for s in summary["strata"]
        ]
        yield Table("Within each stratum", ["Stratum", "Treated", "Control", *_HEADER[:3]], rows)


def win_tree(title: str, summary: Json, half: bool = False) -> WinTree:
    root = f"{summary['pairs']:,} pairs{' within strata' if summary['stratified'] else ''}"
    return WinTree(title=title, root=root, levels=summary["levels"], half=half)
