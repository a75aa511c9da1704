"""What the user has yet to say about the columns, once all that is plain has been proposed."""

from collections.abc import Iterator

from composize.datasets import values
from composize.datasets.mapping import ColumnMapping, is_none, named_like
from composize.datasets.names import kind_of_event, means_censoring, name_key, suggests
from composize.datasets.numbers import quoted
from composize.datasets.table import Table, Tables

_IF_NONE = {"id": " if each row is a patient", "death": " if nobody died", "event": ""}


def rival_of_status(table: Table) -> str | None:
    """A column of events or deaths that says something that the status does not.

    A status with three values may well be complete, so only the plainest names rival it.
    """
    name = named_like(table, "status")
    status = values.cell_keys(table.column(name, "status")) if name else []
    kinds = len(set(status))
    for column in table.columns if name else ():
        if kinds < 3:
            named = suggests(column.name, "event") or suggests(column.name, "death")
        else:
            named = name_key(column.name) in ("event", "recurrence")
        if named and len(set(zip(status, values.cell_keys(column), strict=True))) > kinds:
            return column.name
    return None


def _unnamed(tables: Tables, given: ColumnMapping, mapping: ColumnMapping) -> Iterator[str]:
    """The roles that need a column. A trial may lack deaths, unless a column hints at some."""
    layout = mapping.layout(tables.events is not None)
    yield from ["id"] if layout != "wide" and not is_none(given.id) else []
    yield from ("time", "arm", *["event_times"] * (layout == "joined"))
    unused = [column.name for column in tables.main.unused(mapping.columns)]
    fatal = any(
        kind_of_event(n) == "death" or suggests(n, "status") or means_censoring(n) for n in unused
    )
    flagged = mapping.status or mapping.censored
    if layout == "adam":
        yield from [] if mapping.status or mapping.event else ["censored"]
    elif layout == "long" and not (flagged or mapping.event or mapping.death):
        yield "event" if is_none(given.status) else "status"
    elif not flagged:
        yield from ["death"] if fatal and not is_none(given.death) else []
        recurrent = any(suggests(name, "event") for name in unused)
        yield from ["event"] if layout == "long" and recurrent and not is_none(given.event) else []


def _clashes(tables: Tables, mapping: ColumnMapping) -> Iterator[tuple[str, str]]:
    layout = mapping.layout(tables.events is not None)
    if layout == "long" and mapping.status and (mapping.event or mapping.death):
        yield "status", "Give either a status column, or the event and death flags."
    if layout == "long" and mapping.censored and mapping.event:
        yield "censored", "Give either this or a recurrence flag."
    if layout == "wide" and sum(map(bool, (mapping.status, mapping.death, mapping.censored))) > 1:
        yield "death", "Give only one of death, status and censored, to say how follow-up ended."
    if layout != "long" and mapping.start:
        yield "start", "This applies only to a file with a row for each spell."
    if mapping.parameter and (tables.events or mapping.event_times or mapping.death):
        yield "parameter", "This cannot go with event_times, a death flag or a table of events."
    used: dict[str, str] = {}
    named = [(role, getattr(mapping, role)) for role in ("id", "time", "status", "event", "death")]
    named += [("censored", mapping.censored), ("arm", mapping.arm)]
    named += [("event_times", name) for name in mapping.event_times if not tables.events]
    for role, name in named:
        if name and used.setdefault(name_key(name), role) != role:
            yield role, f"Column {quoted(name)} is already used for something else."


def doubts(
    tables: Tables, given: ColumnMapping, mapping: ColumnMapping
) -> Iterator[tuple[str, str]]:
    """Each input that the user has yet to settle, with the question."""
    for role in _unnamed(tables, given, mapping):
        if getattr(mapping, role):
            continue
        table = tables.events if role == "event_times" and tables.events else tables.main
        choice = f", or none{_IF_NONE[role]}" if role in _IF_NONE else ""
        question = f"Say which column this is{choice}. The file has {table.listed_names}."
        if role == "status" and (rival := rival_of_status(table)):
            question = (
                f"Beside the status column, {quoted(rival)} records events too. If they are a"
                " recurrence flag and a death flag, name them as event and death. If one column"
                " says it all, name it as status."
            )
        yield role, question
    yield from _clashes(tables, mapping)
