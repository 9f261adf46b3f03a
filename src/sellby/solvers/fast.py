"""A vectorised solver for the paper's model and its built-in limits.

The best price for (t1, T) is a closed form, the best T for t1 a Newton search, and the best t1
a secant search around that. Each place where a local optimum can lie gets a search of its own.
"""

from typing import NamedTuple

import numpy as np

from sellby.models import region
from sellby.models.exact import (
    Array,
    Cycle,
    Policies,
    Products,
    Sales,
    divide,
    fade_moments,
    listed_sales,
    marked_sales,
    ramp_moments,
)
from sellby.solvers.climb import climb

TIE = 1e-10
"""A markdown must earn this share more than the simpler policy to replace it."""


class Solution(NamedTuple):
    """`settled` is false where a search did not converge; `best` then means nothing."""

    best: Policies
    no_markdown: Policies
    settled: np.ndarray


def solve_products(s: Products) -> Solution:
    """The optimum of each product to which no `region` verdict applies."""
    with np.errstate(all="ignore"):
        no_markdown, settled = _without_markdown(s)
        best = Policies(*(part.copy() for part in no_markdown))
        for applies, markdown_time, length in _starts(s, no_markdown):
            owners = np.flatnonzero(applies)
            search = _with_markdown if markdown_time.any() else _marked_from_the_start
            found, converged = search(s.take(owners), markdown_time[owners], length[owners])
            best.keep_better(owners, found, TIE)
            settled[owners] &= converged
    return Solution(best, no_markdown, settled)


def _starts(s: Products, no_markdown: Policies) -> list[tuple[Array, Array, Array]]:
    """To which products each search applies, and the (t1, T) from which it sets out."""
    longest = region.longest_marked_cycle(s)
    can_mark = (longest >= region.shortest_cycle(s)) & ((s.alpha > 0) | (s.beta > 0))
    can_mark &= ~_markdown_cannot_win(s, no_markdown, longest)
    # Marked-down earnings peak near here, and a cycle that ends freely ends soon after.
    paying = region.break_even_age(s, s.highest_price * (1 - s.alpha))
    peak = 1 / (divide(s.lam, s.beta + 1) + (s.beta + 2) / (s.beta + 1) / paying)
    past_peak = np.clip(1.1 * peak, region.shortest_cycle(s), longest)
    plain = np.minimum(np.where(no_markdown.profit_rate > 0, no_markdown.cycle_length, 0), longest)
    plain = np.maximum(plain, s.min_cycle)

    last = 0.999 * plain
    marking_late_pays = _markdown_slope(s, no_markdown.price, last, _toll(s, no_markdown)) < 0
    squeezed = can_mark & (s.min_cycle > 0)
    rationed = np.isfinite(s.max_quantity)
    return [
        (can_mark, 0 * longest, past_peak),
        (squeezed, 0 * longest, s.min_cycle),
        (can_mark, np.minimum(s.tau, 0.7 * past_peak), past_peak),
        (can_mark & (plain > 0) & marking_late_pays, last, plain),
        (squeezed, np.minimum(s.tau, 0.7 * s.min_cycle), s.min_cycle),
        (squeezed & rationed, 0.05 * s.min_cycle, s.min_cycle),
        (squeezed & rationed, 0.999 * s.min_cycle, s.min_cycle),
    ]


def _markdown_cannot_win(s: Products, no_markdown: Policies, longest: Array) -> Array:
    """Whether marked-down stock never earns at the rate of the best no-markdown policy.

    A cycle's profit rate is a weighted mean of what it earns marked down and of the no-markdown
    policy that ends at t1. That one earns no more than the best, unless `min_cycle` held it back.
    """
    charged = np.minimum((s.a / s.b + s.c) / 2, s.highest_price * (1 - s.alpha))
    peak = (s.a - s.b * charged) * (charged - s.c) * s.ramp(np.minimum(s.crest(), longest))
    return (peak <= no_markdown.profit_rate) & (no_markdown.cycle_length > s.min_cycle)


def _without_markdown(s: Products) -> tuple[Policies, np.ndarray]:
    """Cycle profit is concave while it rises, so there is one optimum. Start from the EOQ."""
    s = s.without_markdown()
    loss_rate = s.lam * region.peak_earning(s) + s.h * (s.a - s.b * s.c) / 2
    found, settled = _marked_from_the_start(s, 0 * s.a, np.sqrt(divide(2 * s.A, loss_rate)))
    return found._replace(markdown_time=found.cycle_length.copy()), settled


def _marked_from_the_start(s: Products, zero: Array, length: Array) -> tuple[Policies, np.ndarray]:
    found, _, settled = _best_length(s, zero, length, *_length_range(s))
    return found, settled


def _length_range(s: Products) -> tuple[Array, Array]:
    return region.shortest_cycle(s), region.longest_marked_cycle(s)


def _with_markdown(s: Products, markdown_time: Array, length: Array) -> tuple[Policies, np.ndarray]:
    """Climb in t1, with T and p at their best for each t1."""
    best = Policies.none_yet(len(length))
    inner_settled = np.ones(len(length), dtype=bool)
    shortest, longest = _length_range(s)

    def probe(index: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        part = s.take(index)
        found, toll, settled = _best_length(
            part, time, length[index], shortest[index], longest[index]
        )
        inner_settled[index] &= settled
        best.keep_better(index, found)
        feasible = np.isfinite(found.profit_rate)
        length[index] = np.where(found.cycle_length > time, found.cycle_length, length[index])
        length[index[(toll > 0) & (found.price >= part.highest_price * (1 - 1e-9))]] = (
            np.inf
        )  # Stay full.

        slope = _markdown_slope(part, found.price, time, toll)
        must_wait = (part.min_cycle > 0) & np.isfinite(part.max_quantity)
        sells_nothing = found.price >= part.a / part.b * (1 - 1e-9)
        towards_immediate = sells_nothing & (slope < 0) & ~(must_wait & (toll > 0))
        towards_none = (found.cycle_length <= time) & (slope > 0)
        slope[towards_immediate | towards_none] = 0  # Each has a search of its own.
        if not feasible.all():
            ceiling = part.highest_price
            eases = marked_sales(part, ceiling, time).rate > listed_sales(part, ceiling, time).rate
            slope = np.where(feasible, slope, np.where(eases & (time < part.min_cycle), 1, -1))
        return slope, -np.maximum(part.beta, 0.5) * 0.7

    settled = climb(probe, markdown_time, 1e-12 * longest, longest, stride=1.0, secant=True)
    return best, settled & inner_settled


def _markdown_slope(s: Products, price: Array, time: Array, toll: Array) -> Array:
    """The gain from marking down later, on a scale from -2 to 2."""
    kept, forgone = (
        sales.rate * (sales.margin - toll)
        for sales in (listed_sales(s, price, time), marked_sales(s, price, time))
    )
    return 2 * (kept - forgone) / (np.abs(kept) + np.abs(forgone) + 1e-300)


def _best_length(
    s: Products, time: Array, length: Array, shortest: Array, longest: Array
) -> tuple[Policies, np.ndarray, np.ndarray]:
    """The best T near `length` for this t1, the toll that `max_quantity` levies, and `settled`."""
    lower, upper = np.maximum(shortest, time), longest.copy()
    rationed = np.flatnonzero(np.isfinite(s.max_quantity))
    full = np.full(len(time), np.inf)
    full[rationed] = region.longest_within_quantity(s.take(rationed), time[rationed])
    upper = np.minimum(upper, full)
    owners = np.flatnonzero(lower <= upper)
    listed, before = fade_moments(s, time), ramp_moments(s, time)
    found, tolls = Policies.none_yet(len(time)), np.zeros(len(time))

    def probe(index: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        index = owners[index]
        part = s.take(index)
        marked = ramp_moments(part, end).since(before.take(index))
        cycle = Cycle(part, listed.take(index), marked, end)
        price, profit, toll, slope, curvature = _length_derivatives(cycle, end >= full[index])
        found.profit_rate[index], found.price[index] = profit / end, price
        found.cycle_length[index], tolls[index] = end, toll
        return slope, curvature

    settled = np.ones(len(time), dtype=bool)
    settled[owners] = climb(probe, length[owners], lower[owners], upper[owners], stride=0.5)
    return found._replace(markdown_time=time), tolls, settled


def _length_derivatives(cycle: Cycle, order_is_full: Array) -> tuple[Array, ...]:
    """Price, cycle profit and toll, then the slope and curvature that steer the search in log T.

    The slope has the sign of d(profit/T)/dT, or of d(profit)/dT while the cycle makes a loss,
    so that a narrow profitable range is not passed over for the creep towards 0.
    """
    s, end = cycle.products, cycle.length
    free, rationing = cycle.free_price(), cycle.rationing_price()
    price = cycle.allowed(np.maximum(free, rationing))
    profit, bend, sway = cycle.profit(price), cycle.curvature(), cycle.units_per_price()
    by_price = rationing > np.maximum(free, s.lowest_price)
    toll = np.where(by_price, np.maximum(bend * (price - free) / sway, 0), 0.0)

    keep, ramp = 1 - s.alpha, s.ramp(end)
    level, margin = s.a - s.b * keep * price, keep * price - s.c - s.h * end - toll
    rate = level * ramp
    mixed = keep * ramp * (level - s.b * margin)  # ∂²/∂p∂T
    drift = np.where(by_price, rate / sway, np.where(price == free, mixed / bend, 0.0))  # dp/dT
    second = rate * (margin * (s.beta / end - s.lam) - s.h) + (2 * mixed - bend * drift) * drift

    gain, hurdle = end * rate * margin, np.maximum(profit, 0)
    size = np.abs(gain) + np.abs(profit) + 1e-300
    slope = gain - hurdle
    curvature = end * end * second + np.where(profit > 0, 0.0, gain)
    toll += np.where(order_is_full & (slope > 0), slope / (end * rate), 0.0)
    return price, profit, toll, slope / size, curvature / size


def _toll(s: Products, policy: Policies) -> np.ndarray:
    """The cycle profit that one more unit of `max_quantity` would bring at an optimum.

    It follows from the first of p, T and t1 that is free to move.
    """
    rate, price, time, length = policy
    cycle = Cycle.of(s, time, length)
    listed, marked = listed_sales(s, price, time), marked_sales(s, price, time)
    closing = _closing_sales(s, policy)
    toll = np.select(
        [
            price < s.highest_price * (1 - 1e-9),
            (length > s.min_cycle * (1 + 1e-9)) & (length < s.max_cycle * (1 - 1e-9)),
        ],
        [
            cycle.curvature() * (price - cycle.free_price()) / cycle.units_per_price(),
            closing.margin - rate / closing.rate,
        ],
        (listed.earning - marked.earning) / (listed.rate - marked.rate),
    )
    full = cycle.quantity(price) >= s.max_quantity * (1 - 1e-9)
    return np.where(full & (toll > 0), toll, 0.0)


def _closing_sales(s: Products, policy: Policies) -> Sales:
    _, price, time, length = policy
    listed, marked = listed_sales(s, price, length), marked_sales(s, price, length)
    return Sales(*np.where(time < length, marked, listed))


def shadow_prices(s: Products, policy: Policies) -> dict[str, np.ndarray]:
    """The profit rate gained per unit of loosening each constraint; NaN where it is slack."""
    rate, price, time, length = policy
    with np.errstate(all="ignore"):
        cycle, toll, closing = (
            Cycle.of(s, time, length),
            _toll(s, policy),
            _closing_sales(s, policy),
        )
        in_price = cycle.curvature() * (cycle.free_price(toll) - price) / length
        in_length = (closing.rate * (closing.margin - toll) - rate) / length
        quantity = cycle.quantity(price)

    def at(limit: Array, figure: Array, gain: Array) -> np.ndarray:
        return np.where(np.abs(figure - limit) <= 1e-9 * figure, np.maximum(gain, 0), np.nan)

    return {
        "price_covers_cost": at(s.c, price, -in_price),
        "demand_nonnegative": at(s.a / s.b, price, in_price / s.b),
        "min_cycle": at(s.min_cycle, length, -in_length),
        "max_cycle": at(s.max_cycle, length, in_length),
        "min_price": at(s.min_price, price, -in_price),
        "max_price": at(s.max_price, price, in_price),
        "max_quantity": at(s.max_quantity, quantity, toll / length),
    }
