"""Draw a chart as SVG, PNG or PDF."""

import io
import json
import threading
import warnings

from markupsafe import Markup

from composize.reports.charts.shapes import (
    FONT_SIZE,
    INK,
    PAPER,
    Box,
    Chart,
    Dot,
    Drawing,
    Line,
    Text,
    shortened,
)
from composize.resources import templates

WIDE, HALF, NARROW = 880, 430, 340
_MARGIN, _HEADING = 16, 48
_POINTS_PER_PIXEL = 0.72
_matplotlib = threading.Lock()  # it is not safe across threads


def inline_svg(chart: Chart, width: int) -> Markup:
    drawing = chart.draw(width)
    hover = drawing.hover and json.dumps(drawing.hover, separators=(",", ":"))
    return Markup(
        templates.get_template("chart.svg").render(drawing=drawing, title=chart.title, hover=hover)
    )


def _sheet(chart: Chart, heading: str | None) -> tuple[Drawing, list[Text], int]:
    """The drawing, any heading above it, and the room that the heading takes."""
    drawing = chart.draw(560 if chart.half else 720)
    if heading is None:
        return drawing, [], _MARGIN
    lines = [
        Text(0, 8 - _HEADING, shortened(heading, drawing.width), "start", INK, bold=True),
        Text(0, 26 - _HEADING, chart.title, "start"),
    ]
    return drawing, lines, _MARGIN + _HEADING


def svg_file(chart: Chart, heading: str) -> bytes:
    drawing, lines, top = _sheet(chart, heading)
    drawing.shapes += lines
    template = templates.get_template("chart.svg")
    return template.render(drawing=drawing, title=heading, margin=_MARGIN, top=top).encode()


def image_file(chart: Chart, heading: str | None, file_format: str) -> bytes:
    from matplotlib import figure, patches  # slow to import, and only downloads need it

    drawing, lines, top = _sheet(chart, heading)
    size = ((drawing.width + 2 * _MARGIN) / 100, (drawing.height + top + _MARGIN) / 100)
    with _matplotlib, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        sheet = figure.Figure(figsize=size, facecolor=PAPER)
        axes = sheet.add_axes(
            (0, 0, 1, 1),
            xlim=(-_MARGIN, drawing.width + _MARGIN),
            ylim=(drawing.height + _MARGIN, -top),
        )
        axes.axis("off")
        for order, shape in enumerate([*drawing.shapes, *lines]):
            if isinstance(shape, Line):
                style = "--" if shape.dashed else "-"
                axes.plot(
                    *zip(*shape.points, strict=True),
                    style,
                    color=shape.colour,
                    lw=shape.width * _POINTS_PER_PIXEL,
                    alpha=shape.opacity,
                    zorder=order,
                )
            elif isinstance(shape, Box):
                axes.add_patch(
                    patches.Rectangle(
                        (shape.x, shape.y), shape.width, shape.height, fc=shape.colour, zorder=order
                    )
                )
            elif isinstance(shape, Dot):
                axes.plot(
                    shape.x,
                    shape.y,
                    "o",
                    color=shape.colour,
                    mec=PAPER,
                    ms=6,
                    mew=0.8,
                    zorder=order,
                )
            else:
                axes.text(
                    shape.x,
                    shape.y,
                    shape.text,
                    color=shape.colour,
                    va="center",
                    zorder=order,
                    ha={"start": "left", "middle": "center", "end": "right"}[shape.anchor],
                    size=0.9 * FONT_SIZE * _POINTS_PER_PIXEL,
                    weight="bold" if shape.bold else "normal",
                    parse_math=False,
                )
        buffer = io.BytesIO()
        sheet.savefig(buffer, format=file_format, dpi=250)
    return buffer.getvalue()
