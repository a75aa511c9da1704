"""A chart of any ratio of treated to control against the horizon up to which it is estimated."""

from collections.abc import Iterator, Sequence

from composize.formats import fixed, interval
from composize.reports.charts.lines import LineChart, Point, Series

_AXIS_OVERSHOOT = 1.04  # a horizon's axis runs this far past the last point, to clear the frame


def ratio_point(horizon: float, ratio: float, ci: Sequence[float], colour: str) -> Point:
    low, high = ci
    return Point(horizon, ratio, low, high, colour, tip=f"{fixed(ratio)} ({interval(ci)})")


def ratio_chart(
    title: str, label: str, points: Sequence[Point], x_label: str, y_label: str
) -> Iterator[LineChart]:
    """Yield a chart of a ratio and its interval at rising horizons, if there are at least two."""
    if len(points) < 2:
        return
    horizons = [point.x for point in points]
    yield LineChart(
        title=title,
        series=[Series(label, points[0].colour, horizons, [point.y for point in points])],
        points=points,
        x_label=x_label,
        y_label=y_label,
        reference=1,
        continuous=False,
        x_limit=_AXIS_OVERSHOOT * horizons[-1],
    )
