"""Which columns hold the price, and the units or the revenue."""

from itertools import permutations

import numpy as np
import pandas as pd

from sellby.tables.sales.content.survey import MOSTLY, Survey
from sellby.tables.shop_names import is_hinted

STEADY = 0.25
"""From one row of an item to the next, a price changes by less than this in the mean of its log."""

_NEITHER = ("cost", "item", "label", "stock")
"""The hints that rule a column out as a price and as the units sold."""


def infer_by_hints(survey: Survey) -> dict[str, str]:
    """Give a role to the one column of figures whose header hints at it, and at nothing else."""
    found = {}
    for role, rivals in (("price", ["cost"]), ("units", ["cost", "price", "revenue", "stock"])):
        if role in survey.roles or (role == "price" and "revenue" in survey.roles):
            continue
        hinted = [c for c in _figures(survey) if is_hinted(c, role) and not is_hinted(c, *rivals)]
        if len(hinted) == 1:
            survey.roles[role] = found[role] = hinted[0]
    return found


def infer_price(survey: Survey, hinted: str | None) -> None:
    """A price is steady from row to row. A revenue is so only once it is divided by the units."""
    roles = survey.roles
    if hinted:
        candidates = [roles.pop("price")]
    elif roles.keys() & {"price", "revenue"}:
        return
    else:
        candidates = [column for column in _measurements(survey) if _varies(survey, column)]

    def roughness(logs: np.ndarray) -> float:
        return float(np.mean(np.abs(survey.steps(logs))))

    if "units" in roles:
        pairs = permutations(candidates, 2)
        factors = [
            price for price, total in pairs if _is_product(survey, total, price, roles["units"])
        ]
        candidates = factors[:1] or candidates
    elif len(candidates) == 2:  # The other may then be the units.
        steady, rough = sorted((roughness(survey.logs(column)), column) for column in candidates)
        candidates = [steady[1]] if rough[0] > 2 * steady[0] else []
    if len(candidates) != 1:
        return
    logs = survey.logs(candidates[0])
    as_price = roughness(logs)
    as_revenue = roughness(logs - survey.logs(roles["units"])) if "units" in roles else np.inf
    if hinted or min(as_price, as_revenue) < STEADY:
        roles["revenue" if as_revenue < as_price / 2 else "price"] = candidates[0]


def infer_units(survey: Survey) -> None:
    """Units are whole numbers. A revenue is instead a whole multiple of the price."""
    roles = survey.roles
    if "units" in roles or {"price", "revenue"} <= roles.keys():
        return
    amounts = _amounts(survey)
    for units, total in permutations(amounts if "price" in roles else [], 2):
        if _is_product(survey, total, roles["price"], units):
            roles["units"] = units
            return
    if len(amounts) != 1:
        return
    [column] = amounts
    values = survey.numbers(column)
    if "price" in roles:
        price = survey.numbers(roles["price"])
        # Any whole number is a multiple of a price such as 1 or 0.50.
        is_telling = (values != 0) & ~_is_whole(1 / price)
        is_multiple = is_telling.any() and _is_whole(values / price)[is_telling].mean() >= MOSTLY
        if is_multiple or is_hinted(column, "revenue"):
            roles["revenue"] = column
            return
    if _is_whole(values).mean() >= 0.95:
        roles["units"] = column


def is_by_the_unit(survey: Survey) -> bool:
    """Whether each row may be one unit: days have several, and no column could say more."""
    return survey.is_of_a_till and not _amounts(survey)


def _figures(survey: Survey) -> list[str]:
    """The spare columns of numbers that are not dates, flags or mostly negative."""
    found = []
    for column in survey.spare:
        if column in survey.dates or not survey.table.holds_numbers(column):
            continue
        values = survey.numbers(column)
        is_flag = np.isin(values[np.isfinite(values)], (0, 1)).all()
        if np.mean(values >= 0) >= 0.5 and (not is_flag or is_hinted(column, "units")):
            found.append(column)
    return found


def _measurements(survey: Survey) -> list[str]:
    """Those of the figures that do not number receipts, tills or customers."""
    return [
        column
        for column in _figures(survey)
        if not (is_hinted(column, *_NEITHER) or _is_numbering(survey, column))
    ]


def _is_numbering(survey: Survey, column: str) -> bool:
    """Whether whole numbers only count up or, in a till's log, are each as common as another."""
    values = survey.numbers(column)
    if not _is_whole(values).all():
        return False
    steps = survey.steps(values)
    if (steps < 0).sum() < 0.02 * (steps > 0).sum():
        return True
    is_flat = abs(pd.Series(values).skew()) < 0.4 and values.std() > 0.25 * np.ptp(values)
    return bool(is_flat and np.mean(steps != 0) > 0.4 and survey.is_of_a_till)


def _varies(survey: Survey, column: str) -> bool:
    return bool(survey.steps(survey.numbers(column)).any())


def _amounts(survey: Survey) -> list[str]:
    """The measurements that vary as sales do: often, and in both directions."""
    found = []
    for column in _measurements(survey):
        steps = survey.steps(survey.numbers(column))
        is_two_way = min((steps > 0).sum(), (steps < 0).sum()) > 0.2 * (steps != 0).sum()
        if is_two_way and np.mean(steps != 0) > 0.02:
            found.append(column)
    return found


def _is_whole(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.round(values)) < 0.01


def _is_product(survey: Survey, total: str, price: str, units: str) -> bool:
    product = survey.numbers(price) * survey.numbers(units)
    return bool(np.isclose(survey.numbers(total), product, rtol=0.005, atol=0.006).mean() >= 0.9)
