"""Sample sizes for trials of recurrent events and death, each checked by simulation."""

from typing import Any

from composize.version import __version__

__all__ = ["__version__", "design"]


def design(**inputs: Any) -> dict[str, Any]:
    """Size a trial in this process, and return what `GET /api/v1/designs/{id}` would.

    Bad input raises a ValueError that names every faulty field.
    """
    # Imported here so that `import composize` and `composize --help` stay instant.
    from composize.kinds.registry import KINDS

    return KINDS["designs"].prepare(inputs).run()
