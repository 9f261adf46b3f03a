"""Where a product's optimum must lie, and the cases that need no solver. All from the data."""

from typing import NamedTuple

import numpy as np

from sellby.curves.moments import divide
from sellby.models.exact import (
    Cycle,
    Products,
    age_at_ramp_mass,
    fade_moments,
    ramp_moments,
    ramp_range,
)
from sellby.result import Status
from sellby.types import Numbers

UNPROFITABLE = "no price, markdown time and cycle length earn back the order cost"
"""The message for a product whose profit rate only approaches 0, from below, as the cycle grows."""

NO_PROFIT_FOUND = (
    "no price, markdown time and cycle length were found that earn back the order cost (not proved)"
)
"""The message in its place while no bound over all policies proves that."""


def peak_earning(s: Products) -> np.ndarray:
    """The most that any price earns per unit of time on fresh stock, before the lift."""
    return s.b * np.maximum(s.a / s.b - s.c, 0) ** 2 / 4


def shortest_cycle(s: Products) -> np.ndarray:
    """The length below which a cycle breaks `min_cycle`, or cannot earn back the order cost."""
    unlifted = divide(s.A, peak_earning(s))
    lifted = s.tau * (unlifted / s.tau) ** (1 / (s.beta + 1))
    return np.maximum(np.minimum(unlifted, lifted), s.min_cycle)


def break_even_age(s: Products, price: Numbers) -> np.ndarray:
    """The age at which a unit has cost as much to buy and hold as this price brings in."""
    return np.where(price > s.c, divide(price - s.c, s.h), 0.0)


def longest_marked_cycle(s: Products) -> np.ndarray:
    """As `longest_cycle`, for a cycle that ends marked down."""
    paying = break_even_age(s, s.highest_price * (1 - s.alpha))
    return np.maximum(np.minimum(longest_cycle(s), paying), s.min_cycle)


def longest_cycle(s: Products) -> np.ndarray:
    """The longest cycle that the search covers. The certificate bounds all longer ones."""
    faded = divide(2 * s.beta + 30, s.lam)  # Demand is then under 1e-10 of its peak.
    longest = np.minimum(np.minimum(break_even_age(s, s.highest_price), faded), s.max_cycle)
    if np.isinf(longest).any():
        longest = np.where(np.isinf(longest), _longest_rationed_cycle(s), longest)
    return np.maximum(longest, s.min_cycle)


def longest_within_quantity(s: Products, markdown_time: Numbers) -> np.ndarray:
    """The longest cycle whose order meets `max_quantity` at the highest price; 0 if none does."""
    masses = fade_moments(s, markdown_time).mass, ramp_moments(s, markdown_time).mass
    return longest_given_masses(s, markdown_time, *masses)


def longest_given_masses(
    s: Products, markdown_time: Numbers, faded: Numbers, ramped: Numbers
) -> np.ndarray:
    """`longest_within_quantity`, given the integrals of `fade` and `ramp` up to t1."""
    price = s.highest_price
    spare = s.max_quantity - np.maximum(s.a - s.b * price, 0) * faded
    mass = divide(np.maximum(spare, 0), s.a - s.b * price * (1 - s.alpha))
    longest = age_at_ramp_mass(s, ramped + mass)
    return np.where(spare < 0, 0.0, np.maximum(longest, markdown_time))


def _longest_rationed_cycle(s: Products) -> np.ndarray:
    """With neither fading nor holding cost, only `max_quantity` ends a cycle.

    Past this length, even the widest margin on a full order earns less than one known policy:
    a full order sold without a markdown.
    """
    with np.errstate(all="ignore"):
        cost = s.c + s.A / s.max_quantity
        slow_enough = (s.a - s.max_quantity / s.min_cycle) / s.b
        price = np.clip(
            np.maximum((s.a / s.b + cost) / 2, slow_enough), s.lowest_price, s.highest_price
        )
        known = (s.a - s.b * price) * (price - cost)
        longest = s.max_quantity * (s.highest_price - cost) / known
    return np.where(known > 0, longest, s.max_quantity / s.a)


class Verdict(NamedTuple):
    """An answer that needs no solver, and the products to which it applies."""

    applies: bool | np.ndarray
    status: Status
    message: str
    conflict: tuple[str, ...] = ()


def _may_be_ever_shorter(s: Products) -> np.ndarray:
    return np.logical_and(s.A == 0, s.min_cycle == 0)


def _may_be_ever_longer(s: Products) -> np.ndarray:
    return (s.lam == 0) & (s.h == 0) & np.isinf(s.max_cycle) & np.isinf(s.max_quantity)


def has_no_range_of_cycles(s: Products) -> np.ndarray:
    """Whether nothing bounds the cycle on some side. The closed-form methods need such bounds."""
    return _may_be_ever_shorter(s) | _may_be_ever_longer(s)


@np.errstate(all="ignore")
def verdicts(s: Products) -> list[Verdict]:
    """The answers that need no solver, for a linear curve. The first that applies is given."""
    choke_price = s.a / s.b
    is_ageless = (s.lam == 0) & (s.h == 0)
    # As cycles shorten, profit tends to what fresh stock earns. A markdown may beat that.
    _, highest_lift = ramp_range(s, 0 * s.tau, np.minimum(s.max_cycle, s.crest()))
    must_charge_more = (s.min_price > (choke_price + s.c) / 2) & (s.alpha > 0)
    is_fresh_best = (highest_lift <= 1) & ~must_charge_more & ~is_ageless
    return [
        Verdict(
            s.c >= choke_price,
            "unprofitable",
            "nothing sells at a price above unit_cost: demand ends at "
            "demand_intercept / price_slope",
        ),
        Verdict(
            s.min_price > choke_price,
            "infeasible",
            "min_price is above demand_intercept / price_slope, where demand ends (proved)",
            ("min_price", "demand_nonnegative"),
        ),
        Verdict(
            s.max_price < s.c,
            "infeasible",
            "max_price is below unit_cost (proved)",
            ("max_price", "price_covers_cost"),
        ),
        Verdict(s.max_price == s.c, "unprofitable", "max_price leaves no margin over unit_cost"),
        Verdict(
            _may_be_ever_shorter(s) & is_fresh_best,
            "invalid",
            "no finite optimum: with order_cost 0, ever shorter cycles earn more; set min_cycle",
        ),
        Verdict(
            _may_be_ever_longer(s) & ((s.A > 0) | (s.beta > 0)),
            "invalid",
            "no finite optimum: with decay_rate and holding_cost both 0, ever longer cycles "
            "earn more; set max_cycle",
        ),
    ]


def all_verdicts(s: Products) -> list[Verdict]:
    """`verdicts`, and one that holds only for the paper's model. They cover all infeasibility."""
    return [*verdicts(s), _quantity_verdict(s)]


def _quantity_verdict(s: Products) -> Verdict:
    """Whether even the smallest order of the paper's model exceeds `max_quantity`.

    Q is least at the highest price and the shortest cycle. In t1 it rises and then falls,
    so its least value is at t1 = 0 or t1 = T.
    """
    applies = np.isfinite(s.max_quantity) & np.isfinite(s.max_price) & (s.min_cycle > 0)
    if applies.any():
        for markdown_time in (0 * s.min_cycle, s.min_cycle):
            applies = applies & ~Cycle.of(s, markdown_time, s.min_cycle).fits(s.highest_price)
    return Verdict(
        applies,
        "infeasible",
        "even at max_price, a cycle of min_cycle sells more than max_quantity (proved)",
        ("min_cycle", "max_price", "max_quantity"),
    )
