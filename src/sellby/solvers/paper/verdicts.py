"""Verdicts: results that follow from a scenario's numbers alone, and need no solver."""

from collections.abc import Set

from sellby.features import PAPER, PAPERS_PROFIT, RESTRICTED
from sellby.models import region
from sellby.models.exact import Products
from sellby.result import Result
from sellby.scenario import LATTICE, NEUTRAL, Scenario

_ONLY_COSTS = {*NEUTRAL, "backlog_cost", "max_age", "markdowns", "rounded markdown"}
"""The features under which a sale below cost still loses money, and one above it still gains."""

_HAS_VERDICTS = PAPERS_PROFIT | _ONLY_COSTS | {RESTRICTED, "freshness"}
_ELASTIC = PAPER | _ONLY_COSTS | {"elastic", *LATTICE}


def verdict(scenario: Scenario, features: Set[str] = PAPER) -> Result | None:
    """The result of a scenario that is plainly infeasible, unprofitable or unbounded; else None."""
    if "elastic" in features and features <= _ELASTIC:
        return _without_best_price(scenario)
    if not features <= _HAS_VERDICTS:
        return None
    s = products_of(scenario)
    verdicts = region.all_verdicts(s)
    if not features <= PAPER:  # Additions may supply a missing limit, or change what is sold.
        verdicts = [each for each in region.verdicts(s) if each.status != "invalid"]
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
    """The result for demand of constant elasticity, if no price is best.

    Such demand never falls to 0, so profit may rise without end as the price rises, or as it falls.
    """
    elasticity = s.elasticity or 0.0
    price_may_reach_zero = not (s.unit_cost or s.min_price or s.max_quantity or s.has_price_lattice)
    if elasticity <= 1 and not s.max_price:
        cause = f"with an elasticity of {elasticity:g}, ever higher prices earn more; set max_price"
    elif price_may_reach_zero and elasticity > 1 and not (s.holding_cost or s.disposal_cost):
        cause = "with no cost for a unit, ever lower prices earn more; set min_price"
    else:
        return None
    return Result(status="invalid", message=f"no finite optimum: {cause}", unbounded=True)


def products_of(scenario: Scenario) -> Products:
    """The scenario in the paper's symbols, without its markdown if it allows none."""
    s = Products.one(scenario.numbers())
    return s.without_markdown() if scenario.markdown_count == 0 else s
