"""Which column is which, in a file of recurrent events and death."""

from typing import NamedTuple

import numpy as np

from composize.datasets import values
from composize.datasets.errors import DataError
from composize.datasets.names import name_key, suggests
from composize.datasets.table import Table


class ColumnMapping(NamedTuple):
    """Either `status` is set, or `event` and `death` are. `time` is when each row's spell ends."""

    id: str | None = None
    time: str | None = None
    start: str | None = None
    status: str | None = None
    event: str | None = None
    death: str | None = None
    arm: str | None = None


def named_like(table: Table, role: str) -> str | None:
    """The one column whose name suggests the role; None if there are none, or several."""
    matches = [name for name in table.names if suggests(name, role)]
    exact = [name for name in matches if name_key(name) == role]
    return (exact or matches)[0] if len(exact or matches) == 1 else None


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


def _status(table: Table) -> str | None:
    if name := named_like(table, "status"):
        return None if rival_of_status(table) else name
    name = named_like(table, "event")
    is_flag = (
        name and set(values.cell_keys(table.column(name, "status"))) <= values.YES_OR_NO.keys()
    )
    return None if is_flag else name


def _start_beside(table: Table, time: str) -> str | None:
    """A column that may be where each row's spell starts, though none is named as its stop.

    An entry may also be on the calendar, but then it is not always before the time.
    """
    start = named_like(table, "start")
    name = start or named_like(table, "entry")
    if name is None or name_key(name) == name_key(time):
        return None
    try:
        starts, stops = (values.try_numbers(table.column(n, "start")) for n in (name, time))
    except DataError:
        return None
    numeric = np.isfinite(starts)
    in_use = numeric.mean() > 0.5 and starts[numeric].any()
    return name if in_use and (start or (starts <= stops).all()) else None


def propose_mapping(table: Table, given: ColumnMapping) -> ColumnMapping:
    """Fill in what the user left out, unless there is doubt. `start="none"` rules one out."""
    guess = {role: named_like(table, role) for role in (*ColumnMapping._fields, "stop")}
    by_flags = bool(given.event or given.death or (guess["event"] and guess["death"]))
    by_flags = by_flags and not given.status
    time: str | None
    start: str | None
    if guess["start"] and guess["stop"]:  # and a column called "time" is the gap between them
        time, start = given.time or guess["stop"], given.start or guess["start"]
    else:
        only = None if guess["time"] and guess["stop"] else guess["time"] or guess["stop"]
        time = given.time or only
        start = given.start or (time and _start_beside(table, time))
    return ColumnMapping(
        id=given.id or guess["id"],
        time=time,
        start=None if start and start.casefold() == "none" else start,
        status=None if by_flags else given.status or _status(table),
        event=(given.event or guess["event"]) if by_flags else None,
        death=(given.death or guess["death"]) if by_flags else None,
        arm=given.arm or guess["arm"],
    )
