"""Propose the columns that the user left out, where there is no doubt."""

import re
from typing import Any

import numpy as np

from composize.datasets import values
from composize.datasets.clock import likely_entry, on_calendar
from composize.datasets.dates import holds_dates
from composize.datasets.doubts import doubts, rival_of_status
from composize.datasets.errors import DataError
from composize.datasets.flags import YES_OR_NO
from composize.datasets.mapping import NONE, ColumnMapping, is_none, named_like
from composize.datasets.names import has_word, kind_of_event, looks_like, name_key
from composize.datasets.table import Column, Table, Tables
from composize.kernels.arrays import Floats


def _is_flag(column: Column) -> bool:
    return set(map(values.value_key, column.distinct)) - values.MISSING <= YES_OR_NO.keys()


def _numbers(column: Column) -> Floats:
    try:
        return values.try_numbers(column)
    except DataError:
        return np.full(len(column.cells), np.inf)


def _start_beside(table: Table, time: str) -> str | None:
    """A column that may be where each row's spell starts, though none is named as its stop.

    An entry may also be on the calendar, but then it is not always before the time.
    """
    start = named_like(table, "start")
    name = start or named_like(table, "entry")
    if name is None or name_key(name) == name_key(time) or not table.has(time):
        return None
    starts, stops = (_numbers(table.column(n, "start")) for n in (name, time))
    numeric = np.isfinite(starts)
    in_use = numeric.mean() > 0.5 and starts[numeric].any()
    return name if in_use and (start or (starts <= stops).all()) else None


def numbered_times(table: Table) -> list[str]:
    """Columns such as hosp1, hosp2 and hosp3, if they alone are so and hold times that ascend."""
    series: dict[str, list[Column]] = {}
    for column in table.columns:
        stem = re.sub(r"\d+", "", column.name)
        if stem != column.name and looks_like(stem) in ("a time", "an event"):
            series.setdefault(name_key(stem), []).append(column)
    for own in series.values():
        own.sort(key=lambda column: [int(n[:9]) for n in re.findall(r"\d+", column.name)])
    timed = [own for own in series.values() if len(own) > 1 and not _is_flag(own[0])]
    name = timed[0][0].name if len(timed) == 1 else ""
    if kind_of_event(name) != "recurrence" and not has_word(name, "events?|e(vent)?time"):
        return []  # time1 and time2 may be visits
    if not holds_dates(timed[0][0]):
        times = np.array([_numbers(column) for column in timed[0]])
        ragged = np.isnan(times[-1]).mean() > 0.2  # which a start and a stop would not be
        if np.isinf(times).any() or (np.diff(times, axis=0) < 0).any() or not ragged:
            return []
    flags = [own for own in series.values() if len(own) > 1 and own is not timed[0]]
    return [] if flags else [column.name for column in timed[0]]


class _Proposal:
    """What the user gave, less what they ruled out, and filled in step by step."""

    def __init__(self, tables: Tables, given: ColumnMapping) -> None:
        self.table, self.events = tables
        self.out = {role for role, name in given._asdict().items() if is_none(name)}
        self.names: dict[str, Any] = given._asdict() | dict.fromkeys(self.out)

    def given(self, *roles: str) -> bool:
        return any(self.names[role] for role in roles)

    def offer(self, role: str, name: str | list[str] | None) -> None:
        if role not in self.out and not self.names[role]:
            self.names[role] = name

    def like(self, *roles: str) -> str | None:
        """A column with a name like one of these, which has no other role yet."""
        others = [own for role, own in self.names.items() if own and role not in (*roles, "entry")]
        if self.events:  # whose columns may have the same names
            others = [self.names[role] for role in ("id", "arm", "time") if self.names[role]]
        taken = [name for own in others for name in ([own] if isinstance(own, str) else own)]
        return next(filter(None, (named_like(self.table, role, taken) for role in roles)), None)

    def called(self, name: str) -> str | None:
        return next((own for own in self.table.names if name_key(own) == name), None)

    def repeats(self, flag: str | None = None) -> bool:
        """Whether a patient has two rows; or two with this flag, which is then not of death."""
        if not self.table.has(self.names["id"]):
            return False
        column = self.table.column(self.names["id"], "id")
        if flag:
            ticks = [key for key, meaning in YES_OR_NO.items() if meaning]
            column = column.select(
                np.flatnonzero(values.written_as(self.table.column(flag, "event"), ticks))
            )
        return len(column.distinct) < len(column.cells)

    def layout(self) -> None:
        if self.events:
            roles = ("time", "date", "stop", "start")
            name = next(filter(None, (named_like(self.events, role) for role in roles)), None)
            self.offer("event_times", [name] if name else None)
            self.offer(
                "status", named_like(self.events, "status") or named_like(self.events, "event")
            )
        elif not self.given("status", "event", "event_times", "start", "parameter"):
            if self.called("cnsr") and not (self.given("death") or self.like("status")):
                self.offer("parameter", self.called("paramcd"))
            if not self.given("parameter") and not self.repeats():
                self.offer("event_times", numbered_times(self.table))

    def by_parameter(self) -> None:
        self.offer("time", self.called("aval") or self.like("time"))
        if not self.given("status", "event", "censored"):
            self.offer("censored", self.called("cnsr"))
        if not self.given("status", "event", "censored"):
            self.offer("event", self.like("event", "status"))

    def by_patient(self) -> None:
        self.offer("time", self.like("follow_up", "time", "stop"))
        own_status = self.given("status") and not (
            self.events and self.events.has(self.names["status"])
        )
        if not (own_status or self.given("death", "censored")):
            self.offer("death", self.like("death") or self.called("dthfl"))
        if not self.given("status", "death", "censored"):
            self.offer("status", self.like("status"))

    def times_by_row(self) -> None:
        start, stop, time = self.like("start"), self.like("stop"), self.like("time")
        if start and stop:  # and a column called "time" is the gap between them
            self.offer("time", stop)
            self.offer("start", start)
            return
        self.offer(
            "time", None if time and stop else time or stop or self.like("date", "follow_up")
        )
        self.entry()
        if self.given("time") and not self.given("entry"):
            self.offer("start", _start_beside(self.table, self.names["time"]))

    def outcomes_by_row(self) -> None:
        if self.given("status", "censored"):
            return
        event, death, status = self.like("event"), self.like("death"), self.like("status")
        flag = event is not None and _is_flag(self.table.column(event, "event"))
        by_flags = self.given("event", "death") or "status" in self.out or (event and death)
        if by_flags or (event and flag and not status and self.repeats(event)):
            self.offer("event", event)
            self.offer("death", death)
        elif status:
            self.offer("status", None if rival_of_status(self.table) else status)
        elif not flag:
            self.offer("status", event)

    def entry(self) -> None:
        timed = {name_key(n) for n in (self.names["time"], *(self.names["event_times"] or ())) if n}
        columns = Tables(self.table, self.events).columns
        if any(on_calendar(column) for column in columns if name_key(column.name) in timed):
            self.offer("entry", likely_entry(self.table))


def propose_mapping(tables: Tables, given: ColumnMapping) -> ColumnMapping:
    """Fill in what the user left out, unless there is doubt."""
    proposal = _Proposal(tables, given)
    proposal.offer("id", proposal.like("id"))
    proposal.offer("arm", proposal.like("arm"))
    proposal.layout()
    if tables.events or proposal.given("event_times"):
        proposal.by_patient()
    elif proposal.given("parameter"):
        proposal.by_parameter()
    else:
        proposal.times_by_row()
        proposal.outcomes_by_row()
    proposal.entry()
    proposal.names["event_times"] = proposal.names["event_times"] or []
    return ColumnMapping(**proposal.names)


def repeatable(tables: Tables, given: ColumnMapping, mapping: ColumnMapping) -> dict[str, Any]:
    """The columns as inputs that would give them again: what was ruled out stays so."""
    out = {role: name for role, name in given._asdict().items() if is_none(name)}
    if not out or (
        propose_mapping(tables, mapping) == mapping and not any(doubts(tables, mapping, mapping))
    ):
        return mapping._asdict()
    return mapping._asdict() | {role: [NONE] if role == "event_times" else NONE for role in out}
