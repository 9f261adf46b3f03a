"""Find the header among a table's first rows. It may take up two of them."""

import re
from collections.abc import Sequence

from sellby.tables.formats import Reading
from sellby.tables.measures import is_unit

SEARCH_ROWS = 100

Rows = Sequence[Sequence[object]]


def find_header(rows: Rows, reading: Reading) -> tuple[int, tuple[int, int]]:
    """The position of the header, and a score to compare others by.

    It is the first row with the most recognised names, or failing any, the most cells with a word.
    """

    def score(row: Sequence[object]) -> tuple[int, int]:
        names = [cell for cell in row if isinstance(cell, str) and any(map(str.isalpha, cell))]
        known = set(filter(reading.recognise, names))
        return len(known), 0 if known else len(names)

    scores = [score(row) for row in rows] or [(0, 0)]
    return scores.index(max(scores)), max(scores)


def read_header(rows: Rows, position: int, reading: Reading) -> tuple[list[str], int]:
    """The names, and how many rows come before the data. A row of units is not data."""
    above = _texts(rows, position - 1)
    header = _texts(rows, position)
    below = _texts(rows, position + 1)
    header = _joined(header, above, header, reading)
    has_figures = any(re.fullmatch(r"[^\w]*\d[\d\W]*", cell) for cell in below)
    if has_figures or not any(below):
        return header, position + 1
    joined = _joined(header, header, below, reading)
    if joined != header:
        return joined, position + 2
    pairs = zip(header, below, strict=False)
    units = [cell for name, cell in pairs if cell.strip(" -") not in ("", name)]
    if len(units) > 1 and all(map(is_unit, units)):
        reading.warn(f"row {position + 2} holds units, and is skipped; nothing is converted")
        return header, position + 2
    return header, position + 1


def _texts(rows: Rows, at: int) -> list[str]:
    """A row's cells as text; none if there is no such row."""
    if not 0 <= at < len(rows):
        return []
    return ["" if cell is None else str(cell) for cell in rows[at]]


def _joined(header: list[str], upper: list[str], lower: list[str], reading: Reading) -> list[str]:
    """The header, with two rows' cells joined where only that gives a recognised name.

    `Price` above `max` is `Price max`. An upper cell spans the empty ones to its right.
    """
    names = []
    group = ""
    for at, name in enumerate(header):
        if at < len(upper) and upper[at].strip():
            group = upper[at].strip()
        cell = lower[at] if at < len(lower) else ""
        both = f"{group} {cell}".strip()
        is_better = cell.strip() and not reading.recognise(name) and reading.recognise(both)
        names.append(both if is_better else name)
    return names
