"""Find the header among a table's first rows, though it take up two of them."""

import re
from collections.abc import Sequence
from itertools import accumulate, zip_longest
from typing import Any

from sellby.tables.formats import Reading
from sellby.tables.measures import is_unit

SEARCH_ROWS = 100

Rows = Sequence[Sequence[Any]]


def find_header(rows: Rows, reading: Reading) -> tuple[int, tuple[int, int]]:
    """The position of the header, and a score to compare others by.

    It is the first row with the most recognised names, or failing any, the most cells with a word.
    """

    def score(row: Sequence[Any]) -> tuple[int, int]:
        names = [cell for cell in row if isinstance(cell, str) and any(map(str.isalpha, cell))]
        known = set(filter(reading.recognise, names))
        return len(known), 0 if known else len(names)

    scores = [score(row) for row in rows] or [(0, 0)]
    return scores.index(max(scores)), max(scores)


def read_header(rows: Rows, position: int, reading: Reading) -> tuple[list[str], int]:
    """The names, and how many rows come before the data. A row of units is not data."""
    above, header, below = (
        ["" if cell is None else str(cell) for cell in rows[at]] if 0 <= at < len(rows) else []
        for at in range(position - 1, position + 2)
    )
    header = _joined(header, above, header, reading)
    if not any(below) or any(re.fullmatch(r"[^\w]*\d[\d\W]*", cell) for cell in below):
        return header, position + 1
    if (joined := _joined(header, header, below, reading)) != header:
        return joined, position + 2
    pairs = zip(header, below, strict=False)
    units = [cell for name, cell in pairs if cell.strip(" -") not in ("", name)]
    if len(units) > 1 and all(map(is_unit, units)):
        reading.warn(f"row {position + 2} holds units, and is skipped; nothing is converted")
        return header, position + 2
    return header, position + 1


def _carried_right(left: str, cell: str) -> str:
    return cell.strip() or left


def _joined(header: list[str], upper: list[str], lower: list[str], reading: Reading) -> list[str]:
    """`Price` above `max` is `Price max`. An upper cell spans the empty ones to its right."""
    padded = [*upper, *[""] * len(header)]
    groups = accumulate(padded, _carried_right)
    names = []
    for name, group, (_, cell) in zip(
        header, groups, zip_longest(header, lower, fillvalue=""), strict=False
    ):
        both = f"{group} {cell}".strip()
        is_better = cell.strip() and not reading.recognise(name) and reading.recognise(both)
        names.append(both if is_better else name)
    return names
