"""Results that need no solver."""

from collections.abc import Set

from sellby.features import PAPER, PAPERS_PROFIT, RESTRICTED
from sellby.models import region
from sellby.models.exact import Products
from sellby.result import Result
from sellby.scenario import Scenario

_HAS_VERDICTS = PAPERS_PROFIT | {RESTRICTED, "freshness", "markdowns", "rounded markdown"}


def verdict(scenario: Scenario, features: Set[str] = PAPER) -> Result | None:
    """The result, if it can be told without solving."""
    if not features <= _HAS_VERDICTS:
        return None
    s = products_of(scenario)
    verdicts = region.all_verdicts(s)
    if not features <= PAPER:  # Additions may supply a missing limit, or change what is sold.
        verdicts = [told for told in region.verdicts(s) if told.status != "invalid"]
    for applies, status, message, conflict in verdicts:
        if applies:
            proved = True if conflict else None
            return Result(status=status, message=message, conflict=conflict, conflict_proved=proved)
    return None


def products_of(scenario: Scenario) -> Products:
    s = Products.one(scenario.numbers())
    return s.without_markdown() if scenario.markdown_count == 0 else s
