"""Numbers as people type them: `1,234.5`, `1.234,5`, `1 234,5 €`, `$12`, `30%`.

Most cells can be read in only one way. The exceptions are `1,234` and `1.234`, which take their
meaning from the decimal mark that the rest of the table shows.
"""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sellby.errors import SellbyError, shorten
from sellby.tables.cells import NO_TEXT

_SPACE = r"[\s\p{Zs}\x{200b}\x{feff}]*"
_GROUP_MARKS = r"\p{Zs}'’"
_CURRENCY = (  # Not cents, since nothing is converted.
    r"(?:[A-Z]{0,2}[^\P{Sc}¢￠₥]|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|INR|SEK|NOK|DKK|PLN|kr|zł|Kč|元|円)"
)
_SIGN = "[-+−]?"
_BEFORE = f"^{_SPACE}(?:{_SIGN}(?:{_CURRENCY}{_SPACE})?|{_CURRENCY}{_SPACE}{_SIGN})"
_AFTER = f"{_SPACE}(?:%|{_CURRENCY})?{_SPACE}$"


def _grammar(decimal: str, thousands: str) -> str:
    """The pattern of a number that is written with these marks."""
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""  # 12,34,567
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}{_GROUP_MARKS}]\d{{3}})+{indian})"
    return rf"{_BEFORE}(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?{_AFTER}"


WITH_POINT = _grammar(".", ",")
WITH_COMMA = _grammar(",", ".")
BLANK = f"^{_SPACE}$"
# A number that loses nothing by being stored as one: not 007, +4930, 12E3 or a long bar code.
PLAIN_NUMBER = r"^ *-?(?:0|[1-9]\d{0,14})(?:\.\d+(?:[eE][-+]?\d\d?)?|e[-+]\d\d?)? *$"


def number_from_text(text: str, decimal: str | None = None) -> float:
    """The number that one piece of text means. Without `decimal`, `1,234` is refused."""
    cells = pa.array([text], pa.string())
    value = float(parse(cells, decimal or ".")[0])
    other = float(parse(cells, decimal or ",")[0])
    if math.isnan(value):
        raise SellbyError(f"{shorten(text)} is not a finite number")
    if value != other and "," in text:
        raise SellbyError(f"{shorten(text)} could be {value:g} or {other:g}; write one of those")
    return value


def parse(cells: pa.Array, decimal: str) -> np.ndarray:
    """Each cell's number, correctly rounded; NaN where it is empty or not a finite number."""
    numbers = _cast(cells) if decimal == "." else None
    if numbers is None:
        spelt, readable = _with_points(cells, decimal)
        spelt = pc.if_else(readable, spelt, NO_TEXT)
        spelt = pc.replace_substring_regex(spelt, rf"{_CURRENCY}|[^-+−.%\deE]", "")
        spelt = pc.replace_substring(spelt, "−", "-")
        # Moving the point in the text is exact; 1.1 / 100 is not the float nearest to 0.011.
        spelt = pc.replace_substring_regex(spelt, r"^([^eE]*)%", r"\1e-2")
        numbers = pc.if_else(pc.ends_with(spelt, "%"), NO_TEXT, spelt).cast(pa.float64())
    values = numbers.to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(values), values, np.nan)


def with_points(cells: pa.Array) -> pa.Array:
    """The cells with decimal points for commas: `1.234,50 €` becomes `1234.50 €`."""
    return _with_points(cells, ",")[0]


def with_leading_minus(cells: pa.Array) -> pa.Array:
    """The cells with the negative numbers of accounts, `(12)` and `12-`, written as `-12`."""
    return pc.replace_substring_regex(cells, r"^\s*(?:\(([^()]+)\)|([^-]+)-)\s*$", r"-\1\2")


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """The mask of the cells in which a pattern is found."""
    return _flags(pc.match_substring_regex(cells, pattern))


def filled(cells: pa.Array) -> np.ndarray:
    """Which cells hold more than white space."""
    return _flags(pc.invert(pc.match_substring_regex(cells, BLANK)))


@dataclass
class Survey:
    """What the text cells of one column say about how its numbers are written.

    filled, numbers: how many cells hold anything, and how many hold a number.
    points, commas: how many numbers can be read only with that decimal mark.
    ambiguous_point, ambiguous_comma: the row and text of the first cell like `1.234` or `1,234`.
    """

    filled: int = 0
    numbers: int = 0
    points: int = 0
    commas: int = 0
    ambiguous_point: tuple[int, str] | None = None
    ambiguous_comma: tuple[int, str] | None = None

    def add(self, cells: pa.Array, rows: np.ndarray) -> None:
        plain = _cast(cells)  # Many times quicker than the pattern, where it succeeds.
        by_point = matches(cells, WITH_POINT) if plain is None else _flags(pc.is_finite(plain))
        by_comma = _may_have_commas(cells, plain is not None)
        numbers = int(np.count_nonzero(by_point | by_comma))
        self.numbers += numbers
        if numbers + cells.null_count == len(cells):
            self.filled += numbers
        else:
            self.filled += filled(cells).sum()
        self.points += int(np.count_nonzero(by_point & ~by_comma))
        self.commas += int(np.count_nonzero(by_comma & ~by_point))

        either = by_point & by_comma
        cells, rows = cells.filter(either), rows[either]
        self.ambiguous_point = self.ambiguous_point or _first_with(".", cells, rows)
        self.ambiguous_comma = self.ambiguous_comma or _first_with(",", cells, rows)

    @property
    def mostly_numbers(self) -> bool:
        return bool(self.numbers >= self.filled / 2)


def _may_have_commas(cells: pa.Array, are_plain: bool) -> np.ndarray:
    """Which cells can be read with a decimal comma. A plain number with a point seldom can."""
    if not are_plain:
        return matches(cells, WITH_COMMA)
    point_at = pc.find_substring(cells, ".").fill_null(-1).to_numpy()
    decimals = pc.binary_length(cells).fill_null(0).to_numpy() - point_at - 1
    has_exponent = _flags(pc.match_substring(cells, "e", ignore_case=True))
    is_candidate = (point_at < 0) | (decimals == 3) | has_exponent
    found = np.zeros(len(cells), bool)
    found[is_candidate] = matches(cells.filter(is_candidate), WITH_COMMA)
    return found


def shown_mark(surveys: list[Survey]) -> str | None:
    """The decimal mark that most of these columns' cells show, if any."""
    lead = sum(survey.points - survey.commas for survey in surveys)
    if lead == 0:
        return None
    return "." if lead > 0 else ","


def _with_points(cells: pa.Array, decimal: str) -> tuple[pa.Array, np.ndarray]:
    """The cells with decimal points, and the mask of those that are numbers."""
    by_point, by_comma = matches(cells, WITH_POINT), matches(cells, WITH_COMMA)
    swap = by_comma if decimal == "," else by_comma & ~by_point
    swapped = pc.replace_substring(pc.replace_substring(cells, ".", ""), ",", ".")
    return pc.if_else(swap, swapped, cells), by_point | by_comma


def _cast(cells: pa.Array) -> pa.Array | None:
    """The cells as floats, if each is written as a program would write it."""
    try:
        cells.slice(0, 100).cast(pa.float64())  # Failing is slow, so fail early.
        return cells.cast(pa.float64())
    except pa.ArrowInvalid:
        return None


def _first_with(mark: str, cells: pa.Array, rows: np.ndarray) -> tuple[int, str] | None:
    """The row and text of the first cell that has this mark."""
    at = pc.index(pc.match_substring(cells, mark), True).as_py()
    return None if at < 0 else (int(rows[at]), cells[at].as_py())


def _flags(found: pa.Array) -> np.ndarray:
    return found.fill_null(False).to_numpy(zero_copy_only=False)
