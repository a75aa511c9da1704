"""Templates and static files: inside the package once built, and beside it in a checkout."""

from pathlib import Path

import jinja2


def resource_folder(name: str) -> Path:
    packaged = Path(__file__).parent / name
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / name


templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(resource_folder("templates")),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)
templates.filters["kind"] = lambda value: type(value).__name__
