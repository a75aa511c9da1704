"""Find the header among a file's first rows, below any title."""

import re

SAMPLE_ROWS = 60
_NUMERIC = re.compile(r"\s*[+-]?[\d.,]*\d\s*")


def filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def find_header(rows: list[list[str]]) -> int | None:
    """The fullest row of words above the first full row of data. `rows` are not blank."""
    if not rows:
        return None
    typical = sorted(map(filled, rows))[len(rows) // 2]
    best = None
    for index, cells in enumerate(rows):
        wide = filled(cells) >= max(2, 0.75 * typical)
        if any(_NUMERIC.fullmatch(cell) for cell in cells):
            if wide and best is not None:
                break
        elif wide or filled(cells) >= max(2, typical - 1):  # R's row names have no heading
            best = index if best is None or filled(cells) > filled(rows[best]) else best
    return best
