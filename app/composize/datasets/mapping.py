"""Which column is which, in a file of recurrent events and death."""

import re
from typing import NamedTuple

from composize.datasets.table import Table, name_key
from composize.datasets.values import YES_OR_NO, value_key

_PATTERNS = {
    "id": r"(pat(ient)?|u?subj(ect)?|participant|pt|p|record)?(id|no|nr|number)|patient|subject",
    "start": r"t?(ime)?(start|begin)(time|day)?|t0",
    "stop": r"t?(ime)?(stop|end)(time|day)?|t1",
    "time": (
        r"(event|obs|fu)?(time|days?|weeks?|months?|years?)(\W.*|days|weeks|months|years)?|t|aval"
    ),
    "status": r"(event)?(status|type|outcome|code)",
    "event": r"event|recur(rence|rent)?|rec|(re)?admission|hosp.*|relapse",
    "death": r"death|died|dead|terminal",
    "arm": r"(treatment|study)?(arm|group)|trt.*|treat.*|rx|tx|chemo|therapy|intervention|alloc.*",
}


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
    matches = [name for name in table.names if re.fullmatch(_PATTERNS[role], name_key(name))]
    exact = [name for name in matches if name_key(name) == role]
    return (exact or matches)[0] if len(exact or matches) == 1 else None


def propose_mapping(table: Table, given: ColumnMapping) -> ColumnMapping:
    """Fill in what the user left out. `start="none"` says that there is no such column."""
    guess = {role: named_like(table, role) for role in _PATTERNS}
    by_flags = bool(given.event or given.death or (guess["event"] and guess["death"]))
    by_flags = by_flags and not given.status
    # With start and stop times, a column called "time" is usually the gap between them.
    by_spells = guess["start"] and guess["stop"]
    start = given.start or (guess["start"] if by_spells else None)
    status = given.status or guess["status"]
    if not status and guess["event"]:
        values = {value_key(cell) for cell in set(table.column(guess["event"], "status").cells)}
        status = None if values <= YES_OR_NO.keys() else guess["event"]
    return ColumnMapping(
        id=given.id or guess["id"],
        time=given.time or (guess["stop"] if by_spells else guess["time"] or guess["stop"]),
        start=None if start and start.casefold() == "none" else start,
        status=None if by_flags else status,
        event=(given.event or guess["event"]) if by_flags else None,
        death=(given.death or guess["death"]) if by_flags else None,
        arm=given.arm or guess["arm"],
    )
