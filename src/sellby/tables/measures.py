"""Units of measure, as headers give them: `max_cycle (days)`, `Unit cost EUR/kg`."""

import re
import unicodedata

TIMES = {
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], "hours"),
    **dict.fromkeys(["d", "day", "days"], "days"),
    **dict.fromkeys(["wk", "wks", "week", "weeks"], "weeks"),
    **dict.fromkeys(["month", "months"], "months"),
    **dict.fromkeys(["yr", "year", "years"], "years"),
}
DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
"""The length of each unit of time."""

_OTHER_UNITS = re.compile(
    r"usd|eur|gbp|chf|jpy|cny|rmb|cad|aud|inr|sek|nok|dkk|pln|kr|zł|euros?|dollars?|[$€£¥₹元円]"
    r"|units?|pcs|pieces?|items?|each|ea|kg|lbs?|l|lit(re|er)s?|packs?|order|%|percent|pct|share"
)
"""Cents, thousands and cases are left out, since figures in those would need converting."""

_LINKS = ("in", "per", "1")


def words_of(header: str) -> list[str]:
    """A header's words and signs in lower case: `unitCost (€)` has `unit`, `cost` and `€`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", header))
    return re.findall(r"[^\W_]+|[^\w\s()\[\]{}/.,:;*-]", spaced.casefold())


def is_unit(text: str) -> bool:
    """Whether a text is a unit of measure and nothing else, as `EUR per kg` is."""
    words = [word for word in words_of(text) if word not in _LINKS]
    return bool(words) and all(word in TIMES or _OTHER_UNITS.fullmatch(word) for word in words)


def without_unit(header: str) -> list[tuple[list[str], list[str]]]:
    """Each way to split the header's words into a name and a unit, longest name first."""
    words = words_of(header)
    splits: list[tuple[list[str], list[str]]] = [(words, [])]
    for at in range(len(words) - 1, 0, -1):
        if is_unit(" ".join(words[at:])):
            splits.append((words[:at], words[at:]))
    return splits


def time_unit_in(text: str) -> str | None:
    """The unit of `DAYS` that a header names, as `age (hours)` and `days_left` do."""
    units = [TIMES[word] for word in words_of(text) if word in TIMES]
    return units[-1].removesuffix("s") if units else None
