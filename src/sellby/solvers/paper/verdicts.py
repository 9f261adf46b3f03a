"""Verdicts: results that follow from a scenario's numbers alone, and need no solver."""

from collections.abc import Set

from sellby.curves import built_in
from sellby.curves.base import ClosedFormCurve
from sellby.features import PAPER, PAPERS_PROFIT, Feature
from sellby.fields.groups import LATTICE, with_role
from sellby.fields.traits import Role
from sellby.models import region
from sellby.models.exact import Products
from sellby.result import Result
from sellby.scenario import Scenario

_STOCK_COSTS = with_role(Role.STOCK) - {"salvage_value"}
_ONLY_COSTS = _STOCK_COSTS | {"max_age", "markdowns", Feature.ROUNDED_MARKDOWN}
"""The features under which a sale below cost still loses money, and one above it still gains."""


def verdict(scenario: Scenario, features: Set[str] = PAPER) -> Result | None:
    """The result of a scenario that is plainly infeasible, unprofitable or unbounded; else None."""
    curve = built_in(scenario.demand)
    if not isinstance(curve, ClosedFormCurve):
        return None
    if not curve.is_linear:
        is_plain = features <= PAPER | _ONLY_COSTS | {curve.name, *LATTICE}
        return _without_best_price(curve, scenario) if is_plain else None
    if not features <= PAPERS_PROFIT | _ONLY_COSTS | {curve.name, Feature.RESTRICTED}:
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


def _without_best_price(curve: ClosedFormCurve, scenario: Scenario) -> Result | None:
    """The result, if profit rises without end as the price rises, or as it falls."""
    cause = curve.missing_price_limit(scenario.numbers())
    if cause is None:
        return None
    return Result(status="invalid", message=f"no finite optimum: {cause}", unbounded=True)


def products_of(scenario: Scenario) -> Products:
    """The scenario in the paper's symbols, without its markdown if it allows none."""
    s = Products.one(scenario.numbers())
    return s.without_markdown() if scenario.markdown_count == 0 else s
