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
_OTHERS = re.compile(
    r"usd|eur|gbp|chf|jpy|cny|rmb|cad|aud|inr|sek|nok|dkk|pln|kr|zł|euros?|dollars?|[$€£¥₹元円]"
    r"|units?|pcs|pieces?|items?|each|ea|kg|lbs?|l|lit(re|er)s?|packs?|order|%|percent|pct|share"
)
"""Cents, thousands and cases are left out, since figures in those would need converting."""

_LINKS = ("in", "per", "1")


def words_of(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", header))
    return re.findall(r"[^\W_]+|[^\w\s()\[\]{}/.,:;*-]", spaced.casefold())


def is_unit(text: str) -> bool:
    words = [word for word in words_of(text) if word not in _LINKS]
    return bool(words) and all(word in TIMES or _OTHERS.fullmatch(word) for word in words)


def without_unit(header: str) -> list[tuple[list[str], list[str]]]:
    """Each way to split the header's words into a name and a unit, longest name first."""
    words = words_of(header)
    cuts = (at for at in range(len(words) - 1, 0, -1) if is_unit(" ".join(words[at:])))
    return [(words, []), *((words[:at], words[at:]) for at in cuts)]
