"""Find the name that a mistyped one was meant to be."""

import difflib
import re
from collections.abc import Iterable

_CLOSE = 0.75  # two letters swapped in a word of four
_MOST = 3


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", name.casefold()))


def close_names(name: str, known: Iterable[str]) -> list[str]:
    """The few names that hold all its words, or else one spelt nearly alike. Often none."""
    name, by_key = name[:80].casefold(), {other.casefold(): other for other in known}
    words = _words(name)
    fuller = [other for other in by_key.values() if len(name) > 2 and words <= _words(other)]
    if words and 0 < len(fuller) <= _MOST:
        return fuller
    return [by_key[key] for key in difflib.get_close_matches(name, by_key, 1, _CLOSE)]
