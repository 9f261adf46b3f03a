"""A vectorised solver for the paper's model and its built-in limits.

The best price for (t1, T) is a closed form, the best T for t1 a Newton search, and the best t1
a secant search around that. Each place where a local optimum can lie gets a search of its own.
"""

from collections.abc import Sequence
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
from sellby.solvers.paper.climb import climb

LEAD = 1e-10
"""A markdown must earn this share more than the simpler policy to replace it."""

EARLIEST = 1e-12
"""The least t1 above 0 that is tried, as a share of the longest cycle."""

FINE = 0.1
"""The stride in log t1 where `max_quantity` can make optima narrow."""

Found = tuple[np.ndarray, Policies]


class Climb(NamedTuple):
    """To which products a search applies, where it sets out, and its range of t1."""

    applies: Array
    markdown_time: Array
    length: Array
    stride: Array
    earliest: Array
    latest: Array


class Solution(NamedTuple):
    """`settled` is false where a search did not converge; `best` then means nothing."""

    best: Policies
    no_markdown: Policies
    settled: np.ndarray


@np.errstate(all="ignore")
def solve_products(s: Products) -> Solution:
    """The optimum of each product to which no `region` verdict applies."""
    no_markdown, settled = _without_markdown(s)
    best = Policies(*(part.copy() for part in no_markdown))
    longest = region.longest_marked_cycle(s)
    can_mark = (longest >= region.shortest_cycle(s)) & ((s.alpha > 0) | (s.beta > 0))
    can_mark &= ~_markdown_cannot_win(s, no_markdown, longest)

    def adopt(owners: np.ndarray, found: Policies, converged: np.ndarray) -> Policies:
        best.keep_better(owners, found, LEAD)
        settled[owners[~converged]] = False
        return found

    # Searches run side by side, so `owners` names a product once for each that it has.
    def climb_from(owners: np.ndarray, starts: list[Climb], pinned: bool = False) -> Found:
        which, *start = _stack(starts)
        part = s.take(owners[which])
        part = part._replace(max_cycle=part.min_cycle) if pinned else part
        return which, adopt(owners[which], *_with_markdown(part, *start))

    marked, length = _stack(
        [(can_mark, _past_peak(s)), (can_mark & (s.min_cycle > 0), s.min_cycle)]
    )
    immediate = adopt(marked, *_marked_from_the_start(s.take(marked), length))

    owners, *window = _stack([(can_mark & (a <= b), a, b) for a, b in _feasible_times(s)])
    part, plain = s.take(owners), no_markdown.take(owners)
    which, shortest = climb_from(owners, _starts_at_min_cycle(part, *window), pinned=True)
    climb_from(
        owners[which], [_release(s.take(owners[which]), shortest, *(w[which] for w in window))]
    )
    climb_from(owners, _starts_with_free_length(part, plain, *window))
    climb_from(marked, [_after_immediate(s.take(marked), immediate, best.take(marked))])

    sound = Cycle.of(s, best.markdown_time, best.cycle_length).fits(best.price * (1 + 1e-12))
    return Solution(best, no_markdown, settled & (sound | ~(best.profit_rate > 0)))


def _stack(groups: Sequence[tuple[Array, ...]]) -> list[np.ndarray]:
    """From (mask, values, ...) groups: the positions in each mask, and the values there."""
    picked = [
        [np.flatnonzero(mask), *((values + 0 * mask)[mask] for values in rest)]
        for mask, *rest in groups
    ]
    return [np.concatenate(parts) for parts in zip(*picked, strict=True)]


def _past_peak(s: Products) -> np.ndarray:
    """Just after marked-down earnings peak. A cycle that ends freely ends near here."""
    paying = region.break_even_age(s, s.highest_price * (1 - s.alpha))
    peak = 1 / (divide(s.lam, s.beta + 1) + (s.beta + 2) / (s.beta + 1) / paying)
    return np.clip(1.1 * peak, *_length_range(s))


def _feasible_times(s: Products) -> list[tuple[np.ndarray, np.ndarray]]:
    """The early and the late range of t1 in which some policy fits; either may be empty.

    The smallest order, at the highest price and `min_cycle`, rises in t1 until the markdown
    starts to raise demand, and then falls. `max_quantity` may cut out its top.
    """
    longest = region.longest_marked_cycle(s)
    early_end, late_start = longest.copy(), np.full_like(longest, np.inf)
    rows = np.flatnonzero((s.min_cycle > 0) & np.isfinite(s.max_quantity))
    s = s.take(rows)
    levels = np.maximum(s.a - s.b * s.highest_price, 0) / (
        s.a - s.b * s.highest_price * (1 - s.alpha)
    )
    top = np.fmin(s.tau * levels ** (1 / s.beta), s.min_cycle)
    cut = ~Cycle.of(s, top, s.min_cycle).fits(s.highest_price)
    rows, s, top = rows[cut], s.take(cut), top[cut]

    def edge(inside: np.ndarray, otherwise: float) -> np.ndarray:
        def fits(time: np.ndarray) -> np.ndarray:
            return Cycle.of(s, time, s.min_cycle).quantity(s.highest_price) <= s.max_quantity

        exists, outside = fits(inside), top
        for _ in range(52):
            middle = (inside + outside) / 2
            good = fits(middle)
            inside, outside = np.where(good, middle, inside), np.where(good, outside, middle)
        return np.where(exists, inside, otherwise)

    early_end[rows], late_start[rows] = edge(0 * top, -1.0), edge(s.min_cycle, np.inf)
    return [(EARLIEST * longest, early_end), (late_start, longest)]


def _starts_at_min_cycle(s: Products, earliest: Array, latest: Array) -> list[Climb]:
    """With T held at `min_cycle`: from both ends of t1's range, and where the lift sets in."""
    squeezed, latest = s.min_cycle > 0, np.minimum(latest, s.min_cycle)
    # Under a steep lift, a short clearance fills the order, and the whole range is narrow.
    stride = np.minimum(np.log(latest / earliest) / 8, 1.0)
    unusual = squeezed & (np.isfinite(s.max_quantity) | (s.tau > 0.7 * s.min_cycle))
    return [
        Climb(applies, time, s.min_cycle, stride, earliest, latest)
        for applies, time in (
            (squeezed, np.minimum(s.tau, 0.7 * s.min_cycle)),
            (unusual, 0.05 * s.min_cycle),
            (squeezed & np.isfinite(s.max_quantity), latest * (1 - 1e-9)),
        )
    ]


def _release(s: Products, found: Policies, earliest: Array, latest: Array) -> Climb:
    """Let T go from `min_cycle`, where it gains by that."""
    closing, time = _closing_sales(s, found), found.markdown_time
    gains = closing.rate * (closing.margin - _toll(s, found)) > found.profit_rate
    return Climb(gains & (time < s.min_cycle), time, s.min_cycle, FINE, earliest, latest)


def _starts_with_free_length(
    s: Products, no_markdown: Policies, earliest: Array, latest: Array
) -> list[Climb]:
    past_peak, rationed = _past_peak(s), np.isfinite(s.max_quantity)
    plain = np.clip(np.nan_to_num(no_markdown.cycle_length), *_length_range(s))
    late_pays = _markdown_slope(s, no_markdown.price, plain, _toll(s, no_markdown)) < 0
    return [
        Climb(applies, time, length, stride, earliest, latest)
        for applies, time, length, stride in (
            # The paper's optimum: a markdown as the lift sets in, and a cycle that rides it.
            (plain > 0, np.minimum(s.tau, 0.7 * past_peak), past_peak, 1.0),
            # The no-markdown optimum, improved by a short clearance at its end.
            (late_pays, 0.999 * plain, plain, np.where(rationed, FINE, 1.0)),
            # A higher price for most of the cycle, and a clearance that fills the order.
            (rationed, 0.9 * plain, np.inf, FINE),
        )
    ]


def _after_immediate(s: Products, found: Policies, best: Policies) -> Climb:
    """If anything sells at list price, a moment of it beats a lift that starts from nothing."""
    timed_leads = (best.markdown_time > 0) & (best.markdown_time < best.cycle_length)
    contends = (found.profit_rate > 0.9 * best.profit_rate) & ~timed_leads
    contends &= (found.price < s.a / s.b * (1 - 1e-9)) & (s.beta > 0)
    length = found.cycle_length
    return Climb(contends, 1e-4 * length, length, 1.0, EARLIEST * length, length)


def _markdown_cannot_win(s: Products, no_markdown: Policies, longest: Array) -> Array:
    """Whether marked-down stock never earns at the rate of the best no-markdown policy.

    A cycle's profit rate is a weighted mean of what it earns marked down and of the no-markdown
    policy that ends at t1. That one earns no more than the best, unless `min_cycle` held it back.
    """
    charged = np.minimum((s.a / s.b + s.c) / 2, s.highest_price * (1 - s.alpha))
    peak = (s.a - s.b * charged) * (charged - s.c) * s.ramp(np.minimum(s.crest(), longest))
    return (peak <= no_markdown.profit_rate) & (no_markdown.cycle_length > s.min_cycle)


def _without_markdown(s: Products) -> tuple[Policies, np.ndarray]:
    """Cycle profit is concave while it rises, so there is one optimum. Climb from the EOQ."""
    s = s.without_markdown()
    loss_rate = s.lam * region.peak_earning(s) + s.h * (s.a - s.b * s.c) / 2
    found, settled = _marked_from_the_start(s, np.sqrt(divide(2 * s.A, loss_rate)))
    return found._replace(markdown_time=found.cycle_length.copy()), settled


def _marked_from_the_start(s: Products, length: Array) -> tuple[Policies, np.ndarray]:
    found, _, settled = _best_length(s, 0 * s.a, length, *_length_range(s))
    return found, settled


def _length_range(s: Products) -> tuple[Array, Array]:
    return region.shortest_cycle(s), region.longest_marked_cycle(s)


def _with_markdown(
    s: Products, start: Array, length: Array, stride: Array, earliest: Array, latest: Array
) -> tuple[Policies, np.ndarray]:
    """Climb in t1, with T and p at their best for each t1."""
    best = Policies.none_yet(len(length))
    inner_settled = np.ones(len(length), dtype=bool)
    shortest, longest = _length_range(s)
    last_marked = np.full(len(length), np.inf)
    may_start_marked = earliest <= EARLIEST * longest

    def probe(index: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        part = s.take(index)
        found, toll, settled = _best_length(
            part, time, length[index], shortest[index], longest[index]
        )
        inner_settled[index] &= settled
        best.keep_better(index, found)
        # The next search in T starts where this one ended, or from a full order if it was one.
        marks_down = found.cycle_length > time
        length[index[marks_down]] = np.where(toll > 0, np.inf, found.cycle_length)[marks_down]

        slope = _markdown_slope(part, found.price, time, toll)
        sells_nothing = found.price >= part.a / part.b * (1 - 1e-9)
        towards_immediate = sells_nothing & (slope < 0) & may_start_marked[index]
        towards_immediate &= (toll == 0) | (time < 0.3 * found.cycle_length)
        towards_none = ~marks_down & (slope > 0)
        slope[towards_immediate | towards_none] = 0  # Each has a search of its own.
        # A narrow optimum may lie between here and the last t1 that did mark down.
        rationed = np.isfinite(part.max_quantity)
        slope[towards_none & rationed & (time > 1.005 * last_marked[index])] = -1
        last_marked[index[marks_down]] = time[marks_down]
        slope[np.isneginf(found.profit_rate)] = -1  # The list price alone overfills the order.
        return slope, -np.maximum(part.beta, 0.5) * 0.7

    settled = climb(probe, start, earliest, latest, stride, secant=True)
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
    listed, before = fade_moments(s, time), ramp_moments(s, time)
    known = (part[rationed] for part in (time, listed.mass, before.mass))
    full[rationed] = region.longest_given_masses(s.take(rationed), *known)
    full = np.where(full >= lower * (1 - 1e-12), np.maximum(full, lower), full)  # rounding
    upper = np.minimum(upper, full)
    owners = np.flatnonzero(lower <= upper)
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
    lower, upper = lower[owners], upper[owners]
    stride = np.minimum(np.log(upper / lower) / 4, 0.5)
    settled[owners] = climb(probe, length[owners], lower, upper, stride)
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
    # Where the order is full at a limit on price, T is what the toll holds back.
    at_floor = np.abs(rationing / s.lowest_price - 1) < 1e-7
    held_back = (order_is_full & (slope > 0)) | (at_floor & (free < s.lowest_price))
    toll = np.where(held_back, np.maximum(toll + slope / (end * rate), 0), toll)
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
            (price < s.highest_price * (1 - 1e-9)) & (price > s.lowest_price * (1 + 1e-9)),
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
