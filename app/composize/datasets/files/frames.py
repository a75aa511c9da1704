"""A data frame from Python: pandas, polars, pyarrow or any other that narwhals knows."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from composize.datasets.files.grid import Grid, number_cell
from composize.datasets.files.limits import check_shape, check_width


def _text(value: Any, single: bool) -> str:
    if isinstance(value, list | tuple | np.ndarray):  # a patient's event times
        return " ".join(_text(part, single) for part in value)
    if isinstance(value, np.floating):  # its text has only the digits of its own precision
        value = float(str(value))
    if isinstance(value, float):
        return number_cell(value, single)
    return "" if value is None else str(value)


def _column(series: nw.Series[Any]) -> tuple[list[str], dict[str, str]]:
    """Its cells, and their labels. Ordered categories become codes, as R's ordered factors do."""
    single = series.dtype in (nw.Float32, nw.List(nw.Float32))
    values = zip(series.to_list(), series.is_null().to_list(), strict=True)
    cells = ["" if missing else _text(value, single) for value, missing in values]
    if not nw.is_ordered_categorical(series):
        return cells, {}
    levels = [_text(level, single) for level in series.cat.get_categories().to_list()]
    if any(map(str.isdigit, levels)):
        return cells, {}
    codes = {level: str(k) for k, level in enumerate(levels, 1)}
    return [codes.get(cell, "") for cell in cells], {code: level for level, code in codes.items()}


def read_frame(native: Any) -> Grid | None:
    """None if it is no data frame. A named index of pandas counts as a column."""
    frame = nw.from_native(native, pass_through=True)
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    if not isinstance(frame, nw.DataFrame):
        return None
    index = nw.maybe_get_index(frame)
    if named := [n for n in getattr(index, "names", ()) if n and n not in frame.columns]:
        frame = nw.from_native(native.reset_index(named))
    check_width(len(frame.columns))
    check_shape(len(frame), len(frame) * len(frame.columns))
    read = [_column(series) for series in frame.iter_columns()]
    return Grid(
        list(map(str, frame.columns)),
        [cells for cells, _ in read],
        np.arange(1, len(frame) + 1),
        "A data frame, with its rows counted from 1",
        labels=[labels for _, labels in read],
    )
