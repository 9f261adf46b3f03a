"""Results that need no solver."""

from collections.abc import Set

from sellby.features import PAPER, PAPERS_PROFIT, RESTRICTED
from sellby.models import region
from sellby.models.exact import Products
from sellby.result import Result
from sellby.scenario import LATTICE, NEUTRAL, Scenario

_ONLY_COSTS = {*NEUTRAL, "backlog_cost", "max_age", "markdowns", "rounded markdown"}
"""With these, a sale below cost still loses, and one above it still gains."""

_HAS_VERDICTS = PAPERS_PROFIT | _ONLY_COSTS | {RESTRICTED, "freshness"}
_ELASTIC = PAPER | _ONLY_COSTS | {"elastic", *LATTICE}


def verdict(scenario: Scenario, features: Set[str] = PAPER) -> Result | None:
    """The result, if it can be told without solving."""
    if "elastic" in features and features <= _ELASTIC:
        return _without_best_price(scenario)
    if not features <= _HAS_VERDICTS:
        return None
    s = products_of(scenario)
    verdicts = region.all_verdicts(s)
    if not features <= PAPER:  # Additions may supply a missing limit, or change what is sold.
        verdicts = [told for told in region.verdicts(s) if told.status != "invalid"]
    for applies, status, message, conflict in verdicts:
        if applies:
            return Result(
                status=status,
                message=message,
                conflict=conflict,
                conflict_proved=True if conflict else None,
                proved=status != "invalid",
                unbounded=status == "invalid",
            )
    return None


def _without_best_price(s: Scenario) -> Result | None:
    """Demand of constant elasticity never ends, so the best price may be infinite, or 0."""
    elasticity = s.elasticity or 0.0
    is_free = not (s.unit_cost or s.min_price or s.max_quantity or s.has_price_lattice)
    if elasticity <= 1 and not s.max_price:
        cause = f"with an elasticity of {elasticity:g}, ever higher prices earn more; set max_price"
    elif is_free and elasticity > 1 and not (s.holding_cost or s.disposal_cost):
        cause = "with no cost for a unit, ever lower prices earn more; set min_price"
    else:
        return None
    return Result(status="invalid", message=f"no finite optimum: {cause}", unbounded=True)


def products_of(scenario: Scenario) -> Products:
    s = Products.one(scenario.numbers())
    return s.without_markdown() if scenario.markdown_count == 0 else s
