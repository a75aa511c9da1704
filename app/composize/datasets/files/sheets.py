"""Choose among a file's tables: a workbook's sheets, R's data frames or a library's members."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from composize.datasets.errors import DataError, WhichTable
from composize.datasets.files.grid import Grid, Wanted
from composize.datasets.names import name_key, suggests
from composize.datasets.numbers import quoted, quoted_names


class Contents(NamedTuple):
    names: Sequence[str]  # of the columns; none unless there are rows below them
    height: int


class Sheet(NamedTuple):
    name: str
    contents: Callable[[], Contents]
    read: Callable[[], Grid]
    hidden: bool = False


def _is_named(sheet: Sheet, name: str | None) -> bool:
    return name is not None and sheet.name.strip().casefold() == name.casefold()


def _with_data(sheets: Sequence[Sheet]) -> list[Sheet]:
    """Notes and code books may lie beside the data. A second table of patients leaves a doubt."""
    if len(sheets) < 2:
        return list(sheets)
    contents = [sheet.contents() for sheet in sheets]
    names = [set(map(name_key, own.names)) - {""} for own in contents]
    of_patients = [any(suggests(n, "id") or suggests(n, "arm") for n in own) for own in names]
    best = max(range(len(sheets)), key=lambda k: (of_patients[k], contents[k].height))
    return [
        s for k, s in enumerate(sheets) if k == best or of_patients[k] or names[k] & names[best]
    ]


def read_chosen(sheets: Sequence[Sheet], wanted: Wanted, noun: str = "sheet") -> Grid:
    """A hidden sheet is read only if it is named."""
    names = [sheet.name for sheet in sheets]
    if not names:
        raise DataError(f"The file holds no {noun}.")
    others = [sheet for sheet in sheets if not _is_named(sheet, wanted.besides)]
    if wanted.sheet is None:
        found = _with_data([sheet for sheet in others if not sheet.hidden])
    else:
        found = [sheet for sheet in sheets if _is_named(sheet, wanted.sheet)][:1]
    if not found:
        absent = f"{noun} {quoted(wanted.sheet)}" if wanted.sheet else f"visible {noun} to read"
        message = f"There is no {absent}. The file has {quoted_names(names)}."
        raise WhichTable(message, wanted.option, names)
    if len(found) > 1:
        advice = f"Name the one to read as {wanted.option}."
        if wanted.option == "sheet" and not wanted.besides:
            advice += " If another lists the events, name that as events_sheet."
        message = f"Several {noun}s hold data: {quoted_names(s.name for s in found)}. {advice}"
        raise WhichTable(message, wanted.option, names)
    grid, unread = found[0].read(), [sheet.name for sheet in others if sheet is not found[0]]
    note = f"The {noun} {quoted(found[0].name)} was read, and not {quoted_names(unread)}."
    notes = [note] if unread and wanted.sheet is None else []
    return grid._replace(notes=[*notes, *grid.notes], tables=names)
