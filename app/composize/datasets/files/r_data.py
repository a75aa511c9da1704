"""R's rds and RData files. Only their data frames are looked at, and nothing in them is run."""

import datetime
import warnings
import zoneinfo
from collections.abc import Iterator

import numpy as np
from rdata import parser
from rdata.parser import CharFlags, RObject, RObjectType

from composize.datasets.errors import unknown_encoding
from composize.datasets.files.grid import Grid, Wanted, number_cell
from composize.datasets.files.limits import check_shape, check_width
from composize.datasets.files.sheets import Contents, Sheet, read_chosen
from composize.datasets.numbers import quoted

_NUMBERS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


class _Reader:
    """Walks the parsed objects. The library's own conversion would drop dates and labels."""

    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding

    def text(self, characters: RObject) -> str:
        raw, flags = characters.value or b"", characters.info.gp
        try:
            marked = (
                "cp1252" if flags & CharFlags.LATIN1 else "utf-8" * bool(flags & CharFlags.UTF8)
            )
            return str(raw.decode(marked or self._encoding or "utf-8"))
        except LookupError:
            raise unknown_encoding(self._encoding or "") from None
        except UnicodeError:
            return str(raw.decode("cp1252", "replace"))

    def pairs(self, node: RObject | None) -> dict[str, RObject]:
        """An object's attributes, or the objects of a workspace."""
        found = {}
        while node is not None and node.info.type is RObjectType.LIST and node.tag is not None:
            found[self.text((node.tag.referenced_object or node.tag).value)] = node.value[0]
            node = node.value[1]
        return found

    def cells(self, vector: RObject | None) -> list[str]:
        if vector is not None and vector.info.type is RObjectType.STR:
            return list(map(self.text, vector.value))
        if vector is None or vector.info.type not in _NUMBERS:
            return []
        numbers = np.ma.filled(np.ma.asarray(vector.value).astype(float), np.nan)
        distinct, places = np.unique(numbers, return_inverse=True)
        texts = list(map(number_cell, distinct.tolist()))
        return list(np.array(texts, object)[places])

    def attribute(self, owner: RObject, name: str) -> list[str]:
        return self.cells(self.pairs(owner.attributes).get(name))

    def column(self, vector: RObject) -> tuple[list[str], dict[str, str]]:
        """Its cells, and their labels. A factor's codes say nothing, unless they give its order."""
        cells, classes = self.cells(vector), set(self.attribute(vector, "class"))
        meanings = {str(k): level for k, level in enumerate(self.attribute(vector, "levels"), 1)}
        if "ordered" in classes and not any(map(str.isdigit, meanings.values())):
            return cells, meanings
        if classes & {"Date", "POSIXct"}:
            zone = _zone(self.attribute(vector, "tzone"))
            unit = "days" if "Date" in classes else "seconds"
            meanings = {cell: _date(cell, unit, zone) for cell in set(cells)}
        if meanings:
            return [meanings.get(cell, "") for cell in cells], {}
        if (codes := self.pairs(vector.attributes).get("labels")) is None:  # as haven keeps them
            return cells, {}
        return cells, dict(zip(self.cells(codes), self.attribute(codes, "names"), strict=False))

    def grid(self, frame: RObject, description: str) -> Grid:
        check_width(len(frame.value))
        lengths = [len(part.value) for part in frame.value if hasattr(part.value, "__len__")]
        rows = max(set(lengths), key=lambda length: (lengths.count(length), -length), default=0)
        check_shape(rows, rows * len(frame.value))
        names = self.attribute(frame, "names")
        read = list(zip(names, map(self.column, frame.value), strict=True))
        kept = [(name, column) for name, column in read if len(column[0]) == rows]
        others = [quoted(name) for name, column in read if len(column[0]) != rows]
        note = f"Columns that hold lists or matrices were not read: {', '.join(others[:10])}."
        return Grid(
            [name for name, _ in kept],
            [cells for _, (cells, _) in kept],
            np.arange(1, rows + 1),
            description,
            [note] if others else [],
            [labels for _, (_, labels) in kept],
        )

    def frames(self, name: str, found: RObject, depth: int = 0) -> Iterator[Sheet]:
        """The object itself, or the data frames in it if it is a plain list."""
        if found.info.type is not RObjectType.VEC:
            return
        names, classes = self.attribute(found, "names"), self.attribute(found, "class")
        if "data.frame" in classes:
            description = f"The R data frame {quoted(name)}" if name else "An R data frame"
            height = len(self.cells(found.value[0])) if found.value else 0
            yield Sheet(
                name, lambda: Contents(names, height), lambda: self.grid(found, description)
            )
        elif not depth and set(classes) <= {"list"}:
            for k, part in enumerate(found.value):
                yield from self.frames(names[k] if names else str(k + 1), part, 1)


def _zone(names: list[str]) -> datetime.tzinfo:
    try:
        return zoneinfo.ZoneInfo(names[0]) if names and names[0] else datetime.UTC
    except (KeyError, ValueError, OSError):
        return datetime.UTC


def _date(cell: str, unit: str, zone: datetime.tzinfo) -> str:
    try:
        moment = _EPOCH + datetime.timedelta(**{unit: float(cell)})
    except (ValueError, OverflowError):
        return cell
    return moment.astimezone(zone).strftime("%Y-%m-%d %H:%M:%S").removesuffix(" 00:00:00")


def read_r(content: bytes, wanted: Wanted) -> Grid:
    """`content` is already unpacked."""
    with warnings.catch_warnings(action="ignore"):  # of a file name's ending, which is not known
        parsed = parser.parse_data(content)
    reader = _Reader(wanted.encoding)
    objects = reader.pairs(parsed.object) or {"": parsed.object}
    frames = [sheet for name, found in objects.items() for sheet in reader.frames(name, found)]
    return read_chosen(frames, wanted, "data frame")
