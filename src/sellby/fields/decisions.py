"""The field `decisions`: the analyst's own variables, each with its range."""

import json
import keyword
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from sellby.errors import ScenarioError, shorten
from sellby.fields.names import field_name

MAX_DECISIONS = 50

_ADVICE = 'decisions gives each a name and a range, as in "ads: 0..300; trucks: 1..5 by 1"'
_RANGE = re.compile(
    r"(?P<lower>\S*?)\s*(?:\.\.\.?|…)\s*(?P<upper>\S*?)(?:\s*\bby\s+(?P<step>\S+))?"
)
_DECLARATION = re.compile(r"""([^\W\d]\w*)["']?\s*[:=]\s*(?:[^;\n]*\.\.|["']?[\[{])""")


class Range(NamedTuple):
    """From `lower` to `upper`, either of which may be infinite, in steps from `lower` if any."""

    lower: float
    upper: float
    step: float | None = None

    def at(self, share: float) -> float:
        """The value this far through the range. An open range is taken to span a typical size."""
        lower, upper = self.lower, self.upper
        if lower == -math.inf:
            lower = min(upper, 1.0) - 2 * max(abs(min(upper, 1.0)), 1.0)
        if upper == math.inf:
            upper = lower + 2 * max(abs(lower), self.step or 1.0)
        offset = share * (upper - lower)
        if self.step:
            offset = self.step * min(round(offset / self.step), (upper - lower) // self.step)
        return lower + offset


def read_decisions(value: object) -> dict[str, Range]:
    """From text, or from a mapping to text, to `[lower, upper]` or to `[lower, upper, step]`."""
    ranges: dict[str, Range] = {}
    for typed, given in _pairs_in(value):
        name = unicodedata.normalize("NFKC", str(typed).strip())  # As Python reads a name.
        if not name.isidentifier() or keyword.iskeyword(name):
            raise ScenarioError(f"{_ADVICE}; {shorten(typed)} is no name that a formula can use")
        if field := field_name(name):
            raise ScenarioError(f"decisions: {name} is the field {field}; {_instead_of(field)}")
        if name in ranges:
            raise ScenarioError(f"decisions: {name} is given twice")
        ranges[name] = _read_range(name, given)
    if len(ranges) > MAX_DECISIONS:
        raise ScenarioError(f"decisions: over {MAX_DECISIONS}; add so many in an extension")
    return ranges


def spelt_decisions(ranges: Mapping[str, Range]) -> str:
    """The text that `read_decisions` reads back exactly."""

    def spelt(number: float) -> str:
        return repr(number).removesuffix(".0")

    return "; ".join(
        f"{name}: {spelt(lower)}..{spelt(upper)}" + (f" by {spelt(step)}" if step else "")
        for name, (lower, upper, step) in ranges.items()
    )


def declared_names(text: str) -> set[str]:
    """The names that a cell seems to declare, even if their ranges are faulty."""
    return set(_DECLARATION.findall(text))


def _pairs_in(value: object) -> Iterable[tuple[object, object]]:
    if isinstance(value, str) and value.lstrip().startswith("{"):  # A mapping in a table's cell.
        try:
            value = json.loads(value)
        except (ValueError, RecursionError):
            raise ScenarioError(f"{_ADVICE}, not {shorten(value)}") from None
    if isinstance(value, Mapping):
        return value.items()
    parts = re.split(r"[;\n]|,(?=\s*[^\W\d]\w*\s*:)", value) if isinstance(value, str) else value
    if not isinstance(parts, list | tuple):
        raise ScenarioError(f"{_ADVICE}, not {shorten(value)}")
    pairs = []
    for part in filter(lambda part: str(part).strip(), parts):
        name, colon, text = str(part).partition(":")
        if not colon:
            raise ScenarioError(f"{_ADVICE}, not {shorten(part)}")
        pairs.append((name, text))
    return pairs


def _read_range(name: str, given: object) -> Range:
    problem = f"decisions: the range of {name}"
    try:
        lower, upper, step = _numbers_in(given)
    except (TypeError, ValueError, OverflowError):
        shown = shorten(given.strip() if isinstance(given, str) else given)
        raise ScenarioError(
            f"{problem} must be numbers, as in 0..300 or 1..5 by 1, not {shown}; a limit that "
            "depends on anything else goes in a constraint"
        ) from None
    if not (lower <= upper and lower < math.inf and upper > -math.inf):
        raise ScenarioError(f"{problem} must run upward, not from {lower:g} to {upper:g}")
    if step is not None and not (0 < step < math.inf and lower > -math.inf):
        raise ScenarioError(f"{problem} must have a lower end, and a step above 0")
    return Range(lower, upper, step)


def _numbers_in(given: object) -> tuple[float, float, float | None]:
    """The two ends and the step. An end that is left out is infinite."""
    if isinstance(given, str) and (found := _RANGE.fullmatch(given.strip())):
        parts = [text or None for text in found.groups()]
    elif isinstance(given, Mapping) and given.keys() <= {"min", "max", "step"}:
        parts = [given.get(key) for key in ("min", "max", "step")]
    elif isinstance(given, list | tuple) and len(given) in (2, 3):
        parts = [*given, None][:3]
    else:
        raise ValueError(given)
    lower, upper, step = (None if part is None else float(part) for part in parts)
    return -math.inf if lower is None else lower, math.inf if upper is None else upper, step


def _instead_of(field: str) -> str:
    """How to make a decision of what a field stands for."""
    if field == "discount":
        return "to choose the markdown's depth, set markdowns = 1"
    if field.startswith("spoilage"):
        return "give the decision another name, and use it in spoilage_curve"
    return "give the decision another name, and use it in demand or in the objective"
