"""Orué's Table 7, row by row, beside the like-for-like sizes."""

from collections.abc import Sequence

from composize.formats import count, exact_percent, percent
from composize.kinds.design.table_seven import TABLE_SEVEN
from composize.reports.document import Cell, Prose, Report, Section, Table
from composize.reports.pages.common import ORUE, Sized

_READING = (
    (
        "“Reproduced” uses each row's own inputs. For the joint frailty rows that means frailtypack"
        " 3.8.0's calculation plus the paper's 5% allowance, and simulated power is at the size"
        " before that allowance."
    ),
    (
        "The published rows cannot be compared with each other: the joint frailty rows follow"
        " patients for 4 to 7 years and the others for 1 to 4, with different event rates. “Like"
        " for like” sizes every method correctly on the joint frailty rows' scenario, with no"
        " allowance. Only the rising-hazards row uses rising hazards."
    ),
    (
        "As in the paper, every joint frailty figure here is for a fit that is told who has"
        " reached their random cap on recurrences (cap_observed). No real analysis knows that, and"
        " it would need many more patients."
    ),
)


def table_seven_report(results: Sequence[Sequence[Sized]]) -> Report:
    """`results` holds, for each row, the design as published and the like-for-like one."""
    rows: list[list[Cell]] = []
    for row, (own, shared) in zip(TABLE_SEVEN, results, strict=True):
        ours, fair = (result.methods.get(row.method) for result in (own, shared))
        sizes = (count(row.published), count(ours and ours.n_inflated))
        power = percent(ours and ours.check and ours.check.power)
        rows.append([row.label, exact_percent(row.power), *sizes, power, count(fair and fair.n)])
    header = ["Row", "Power", "Published", "Reproduced", "Its simulated power", "Like for like"]
    links = [
        Prose("", (f"{row.label}, as published", own.url))
        for row, (own, _) in zip(TABLE_SEVEN, results, strict=True)
        if row.power == 0.8
    ]
    links.append(Prose("", ("All four methods on one scenario", results[0][1].url)))
    table = Section("", [Table("", header, rows, words=2), *map(Prose, _READING)])
    sections = [table, Section("The designs behind it", links)]
    return Report("Orué's Table 7", "The published sizes, reproduced and checked", sections, [ORUE])
