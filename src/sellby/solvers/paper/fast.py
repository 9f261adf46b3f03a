"""A vectorised solver for the paper's model and its built-in limits.

The best price for (t1, T) is a closed form, the best T for t1 a Newton search, and the best t1
a secant search around that. Each place where a local optimum can lie gets a search of its own.

Throughout, the *lift* is the factor (t/τ)^β on marked-down demand, and the *multiplier* is that of
`max_quantity`: the profit that one more unit in the order would add to a cycle.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sellby.curves.moments import divide
from sellby.models import region
from sellby.models.exact import (
    Cycle,
    Policies,
    Products,
    Sales,
    fade_moments,
    listed_sales,
    marked_sales,
    ramp_moments,
)
from sellby.solvers.paper.climb import climb
from sellby.types import Numbers

LEAST_GAIN = 1e-10
"""A markdown must earn this share more than the simpler policy to replace it."""

EARLIEST = 1e-12
"""The least t1 above 0 that is tried, as a share of the longest cycle."""

FINE_STEP = 0.1
"""The longest step in log t1 where `max_quantity` can make optima narrow."""


class Solution(NamedTuple):
    """Each product's best policy, and its best without a markdown.

    settled: whether every search converged. Where one did not, `best` means nothing.
    """

    best: Policies
    no_markdown: Policies
    settled: np.ndarray


class _Start(NamedTuple):
    """Where a search in t1 starts, for each product to which it `applies`.

    length: the first guess at T. If it is infinite, the search in T starts at its upper bound.
    longest_step: the longest step in log t1.
    earliest, latest: the range of t1.
    """

    applies: Numbers
    markdown_time: Numbers
    length: Numbers
    longest_step: Numbers
    earliest: Numbers
    latest: Numbers


class _LengthDerivatives(NamedTuple):
    """A cycle's best price, its profit and multiplier there, and what steers the search in log T.

    slope: of the same sign as d(profit/T)/dT or, while the cycle makes a loss, as d(profit)/dT.
        Otherwise the search could miss a narrow profitable range, and follow a loss per unit of
        time that shrinks to 0 as T grows.
    """

    price: Numbers
    profit: Numbers
    multiplier: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


@np.errstate(all="ignore")
def solve_products(s: Products) -> Solution:
    """The optimum of each product to which no `region` verdict applies."""
    no_markdown, settled = _without_markdown(s)
    best = Policies(*map(np.array, no_markdown))
    longest = region.longest_marked_cycle(s)
    may_mark_down = (longest >= region.shortest_cycle(s)) & ((s.alpha > 0) | (s.beta > 0))
    may_mark_down &= ~_markdown_cannot_win(s, no_markdown, longest)

    # Searches run side by side, so `owners` lists a product once for each search that it has.
    def record(owners: np.ndarray, found: Policies, converged: np.ndarray) -> None:
        best.keep_better(owners, found, LEAST_GAIN)
        settled[owners[~converged]] = False

    def search(
        owners: np.ndarray, starts: list[_Start], at_min_cycle: bool = False
    ) -> tuple[np.ndarray, Policies]:
        """Run the searches. Return each one's position in `owners`, and what it found."""
        which, *start = _select(starts)
        products = s.take(owners[which])
        if at_min_cycle:
            products = products._replace(max_cycle=products.min_cycle)
        found, converged = _with_markdown(products, *start)
        record(owners[which], found, converged)
        return which, found

    # A markdown at t1 = 0, from a long cycle and from the shortest.
    immediate_owners, length = _select(
        [(may_mark_down, _age_past_peak(s)), (may_mark_down & (s.min_cycle > 0), s.min_cycle)]
    )
    immediate, converged = _marked_from_the_start(s.take(immediate_owners), length)
    record(immediate_owners, immediate, converged)

    # A markdown at t1 > 0, in each feasible range of t1: first with T held at `min_cycle`, then
    # with T released from there, and then with T free from the start.
    owners, earliest, latest = _select(
        [(may_mark_down & (first <= last), first, last) for first, last in _feasible_times(s)]
    )
    products = s.take(owners)
    held_starts = _starts_at_min_cycle(products, earliest, latest)
    which, held = search(owners, held_starts, at_min_cycle=True)
    released = _start_released(products.take(which), held, earliest[which], latest[which])
    search(owners[which], [released])
    search(owners, _starts_with_free_length(products, no_markdown.take(owners), earliest, latest))

    # A markdown just after t1 = 0.
    delayed = _start_delayed(s.take(immediate_owners), immediate, best.take(immediate_owners))
    search(immediate_owners, [delayed])

    fits = Cycle.of(s, best.markdown_time, best.cycle_length).fits(best.price * (1 + 1e-12))
    return Solution(best, no_markdown, settled & (fits | np.logical_not(best.profit_rate > 0)))


def _select(groups: Sequence[tuple[Numbers, ...]]) -> list[np.ndarray]:
    """Select from groups of the form (mask, values, values, ...), and join the groups end to end.

    The first result has the positions at which each mask is true, and the others the values there.
    """
    selected = []
    for mask, *columns in groups:
        positions = np.flatnonzero(mask)
        values = (np.broadcast_to(column, np.shape(mask))[positions] for column in columns)
        selected.append([positions, *values])
    return [np.concatenate(parts) for parts in zip(*selected, strict=True)]


def _age_past_peak(s: Products) -> np.ndarray:
    """An age just after marked-down earnings peak. An unconstrained cycle ends near it."""
    break_even = region.break_even_age(s, s.highest_price * (1 - s.alpha))
    peak = 1 / (divide(s.lam, s.beta + 1) + (s.beta + 2) / (s.beta + 1) / break_even)
    return np.clip(1.1 * peak, *_length_range(s))


def _feasible_times(s: Products) -> list[tuple[np.ndarray, np.ndarray]]:
    """The early and the late range of t1 in which some policy fits; either may be empty.

    The smallest order is at the highest price and `min_cycle`. It rises with t1 up to the age at
    which a markdown starts to raise demand, and then falls. `max_quantity` may rule out the values
    of t1 around that peak, which leaves two ranges.
    """
    longest = np.asarray(region.longest_marked_cycle(s))
    early_end, late_start = longest.copy(), np.full_like(longest, np.inf)
    rows = np.flatnonzero((s.min_cycle > 0) & np.isfinite(s.max_quantity))
    s = s.take(rows)
    listed_demand = np.maximum(s.a - s.b * s.highest_price, 0)
    marked_demand = s.a - s.b * s.highest_price * (1 - s.alpha)
    peak = np.fmin(s.tau * (listed_demand / marked_demand) ** (1 / s.beta), s.min_cycle)
    has_gap = np.logical_not(Cycle.of(s, peak, s.min_cycle).fits(s.highest_price))
    rows, s, peak = rows[has_gap], s.take(has_gap), peak[has_gap]

    def fits(time: Numbers) -> Numbers:
        return Cycle.of(s, time, s.min_cycle).quantity(s.highest_price) <= s.max_quantity

    def nearest_to_peak(end: Numbers, if_none_fits: float) -> np.ndarray:
        """By bisection, the t1 that fits and is nearest to the peak, on this end's side of it."""
        inside, outside = end, peak
        for _ in range(52):
            middle = (inside + outside) / 2
            middle_fits = fits(middle)
            inside = np.where(middle_fits, middle, inside)
            outside = np.where(middle_fits, outside, middle)
        return np.where(fits(end), inside, if_none_fits)

    early_end[rows] = nearest_to_peak(0 * peak, if_none_fits=-1.0)
    late_start[rows] = nearest_to_peak(s.min_cycle, if_none_fits=np.inf)
    return [(EARLIEST * longest, early_end), (late_start, longest)]


def _starts_at_min_cycle(s: Products, earliest: np.ndarray, latest: np.ndarray) -> list[_Start]:
    """Starts with T held at `min_cycle`: where the lift reaches 1, and at both ends of t1."""
    has_min_cycle, has_max_quantity = s.min_cycle > 0, np.isfinite(s.max_quantity)
    latest = np.minimum(latest, s.min_cycle)
    # Under a steep lift, a short clearance fills the order, and the whole range is narrow.
    longest_step = np.minimum(np.log(latest / earliest) / 8, 1.0)
    lift_is_late = s.tau > 0.7 * s.min_cycle
    return [
        _Start(applies, time, s.min_cycle, longest_step, earliest, latest)
        for applies, time in (
            (has_min_cycle, np.minimum(s.tau, 0.7 * s.min_cycle)),
            (has_min_cycle & (has_max_quantity | lift_is_late), 0.05 * s.min_cycle),
            (has_min_cycle & has_max_quantity, latest * (1 - 1e-9)),
        )
    ]


def _start_released(
    s: Products, held: Policies, earliest: np.ndarray, latest: np.ndarray
) -> _Start:
    """A start from each policy with T held at `min_cycle`, if a longer cycle would earn more."""
    closing, time = _closing_sales(s, held), held.markdown_time
    longer_gains = closing.rate * (closing.margin - _multiplier(s, held)) > held.profit_rate
    applies = longer_gains & (time < s.min_cycle)
    return _Start(applies, time, s.min_cycle, FINE_STEP, earliest, latest)


def _starts_with_free_length(
    s: Products, no_markdown: Policies, earliest: np.ndarray, latest: np.ndarray
) -> list[_Start]:
    """A start for each kind of optimum with t1 > 0 in which T is free."""
    past_peak, has_max_quantity = _age_past_peak(s), np.isfinite(s.max_quantity)
    plain_length = np.clip(np.nan_to_num(no_markdown.cycle_length), *_length_range(s))
    multiplier = _multiplier(s, no_markdown)
    clearance_pays = _markdown_slope(s, no_markdown.price, plain_length, multiplier) < 0
    clearance_step = np.where(has_max_quantity, FINE_STEP, 1.0)
    return [
        _Start(applies, time, length, longest_step, earliest, latest)
        for applies, time, length, longest_step in (
            # The paper's optimum: a markdown as the lift reaches 1, and a cycle past its peak.
            (plain_length > 0, np.minimum(s.tau, 0.7 * past_peak), past_peak, 1.0),
            # The no-markdown optimum, improved by a short clearance at its end.
            (clearance_pays, 0.999 * plain_length, plain_length, clearance_step),
            # A higher price for most of the cycle, and a clearance that fills the order.
            (has_max_quantity, 0.9 * plain_length, np.inf, FINE_STEP),
        )
    ]


def _start_delayed(s: Products, immediate: Policies, best: Policies) -> _Start:
    """A start just after t1 = 0, from each policy with t1 = 0 that is nearly the best.

    The lift starts from 0. So if anything sells at the list price, a short delay earns more.
    """
    best_is_timed = (best.markdown_time > 0) & (best.markdown_time < best.cycle_length)
    is_contender = (immediate.profit_rate > 0.9 * best.profit_rate) & np.logical_not(best_is_timed)
    delay_gains = (immediate.price < s.a / s.b * (1 - 1e-9)) & (s.beta > 0)
    length = immediate.cycle_length
    return _Start(is_contender & delay_gains, 1e-4 * length, length, 1.0, EARLIEST * length, length)


def _markdown_cannot_win(s: Products, no_markdown: Policies, longest: Numbers) -> np.ndarray:
    """Whether marked-down stock never earns at the rate of the best no-markdown policy.

    A cycle's profit rate is a weighted mean of what it earns marked down and of the no-markdown
    policy that ends at t1. That policy earns no more than the best, unless `min_cycle` binds.
    """
    charged = np.minimum((s.a / s.b + s.c) / 2, s.highest_price * (1 - s.alpha))
    peak = (s.a - s.b * charged) * (charged - s.c) * s.ramp(np.minimum(s.crest(), longest))
    return (peak <= no_markdown.profit_rate) & (no_markdown.cycle_length > s.min_cycle)


def _without_markdown(s: Products) -> tuple[Policies, np.ndarray]:
    """The best policy without a markdown, and whether its search converged.

    Cycle profit is concave while it rises, so there is one optimum. The search starts at the cycle
    of the economic order quantity.
    """
    s = s.without_markdown()
    loss_rate = s.lam * region.peak_earning(s) + s.h * (s.a - s.b * s.c) / 2
    found, converged = _marked_from_the_start(s, np.sqrt(divide(2 * s.A, loss_rate)))
    return found._replace(markdown_time=np.array(found.cycle_length)), converged


def _marked_from_the_start(s: Products, length: np.ndarray) -> tuple[Policies, np.ndarray]:
    """The best policy with t1 = 0 and T near `length`, and whether its search converged."""
    found, _, converged = _best_length(s, np.zeros_like(length), length, *_length_range(s))
    return found, converged


def _length_range(s: Products) -> tuple[np.ndarray, np.ndarray]:
    return np.asarray(region.shortest_cycle(s)), np.asarray(region.longest_marked_cycle(s))


def _with_markdown(
    s: Products,
    start: np.ndarray,
    length: np.ndarray,
    longest_step: np.ndarray,
    earliest: np.ndarray,
    latest: np.ndarray,
) -> tuple[Policies, np.ndarray]:
    """Search in t1, with T and p at their best for each t1. The arguments are those of a `_Start`.

    Return the best policy seen, and whether the searches in t1 and T all converged.
    """
    best = Policies.none_yet(len(length))
    lengths_converged = np.ones(len(length), dtype=bool)
    shortest, longest = _length_range(s)
    last_marked_time = np.full(len(length), np.inf)
    may_reach_zero = earliest <= EARLIEST * longest

    def derivatives(index: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        part = s.take(index)
        found, multiplier, converged = _best_length(
            part, time, length[index], shortest[index], longest[index]
        )
        lengths_converged[index] &= converged
        best.keep_better(index, found)
        # The next search in T starts where this one ended or, if the order was full, at a full one.
        marks_down = found.cycle_length > time
        next_length = np.where(multiplier > 0, np.inf, found.cycle_length)
        length[index[marks_down]] = next_length[marks_down]

        # Stop a search that is heading for t1 = 0 or t1 = T, since each has a search of its own.
        slope = _markdown_slope(part, found.price, time, multiplier)
        sells_nothing_listed = found.price >= part.a / part.b * (1 - 1e-9)
        towards_immediate = sells_nothing_listed & (slope < 0) & may_reach_zero[index]
        towards_immediate &= (multiplier == 0) | (time < 0.3 * found.cycle_length)
        towards_none = ~marks_down & (slope > 0)
        slope[towards_immediate | towards_none] = 0

        # Turn back if a narrow optimum may lie between here and the last t1 that did mark down.
        has_overshot = towards_none & (time > 1.005 * last_marked_time[index])
        slope[has_overshot & np.isfinite(part.max_quantity)] = -1
        last_marked_time[index[marks_down]] = time[marks_down]
        slope[np.isneginf(found.profit_rate)] = -1  # Sales at list price alone overfill the order.
        first_curvature = -np.maximum(part.beta, 0.5) * 0.7  # A guess; secant steps follow.
        return slope, first_curvature

    converged = climb(derivatives, start, earliest, latest, longest_step, secant=True)
    return best, converged & lengths_converged


def _markdown_slope(
    s: Products, price: Numbers, time: np.ndarray, multiplier: np.ndarray
) -> np.ndarray:
    """The gain from marking down later, on a scale from -2 to 2."""
    listed, marked = listed_sales(s, price, time), marked_sales(s, price, time)
    gained = listed.rate * (listed.margin - multiplier)
    forgone = marked.rate * (marked.margin - multiplier)
    return 2 * (gained - forgone) / (np.abs(gained) + np.abs(forgone) + 1e-300)


def _best_length(
    s: Products, time: np.ndarray, length: np.ndarray, shortest: np.ndarray, longest: np.ndarray
) -> tuple[Policies, np.ndarray, np.ndarray]:
    """For this t1: the best policy with T near `length`, its multiplier, and if it converged."""
    listed, ramp_before = fade_moments(s, time), ramp_moments(s, time)
    lower = np.maximum(shortest, time)

    # At `full_length` the order reaches `max_quantity`, even at the highest price.
    full_length = np.full(len(time), np.inf)
    limited = np.flatnonzero(np.isfinite(s.max_quantity))
    full_length[limited] = region.longest_given_masses(
        s.take(limited), time[limited], listed.take(limited).mass, ramp_before.take(limited).mass
    )
    reaches_lower = full_length >= lower * (1 - 1e-12)  # To within rounding error.
    full_length = np.where(reaches_lower, np.maximum(full_length, lower), full_length)
    upper = np.minimum(longest, full_length)

    feasible = np.flatnonzero(lower <= upper)
    profit_rates = np.full(len(time), -np.inf)
    prices, lengths = np.full(len(time), np.nan), np.full(len(time), np.nan)
    multipliers = np.zeros(len(time))

    def derivatives(index: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = feasible[index]
        part = s.take(rows)
        marked = ramp_moments(part, end).since(ramp_before.take(rows))
        cycle = Cycle(part, listed.take(rows), marked, end)
        found = _length_derivatives(cycle, order_is_full=end >= full_length[rows])
        profit_rates[rows], prices[rows] = found.profit / end, found.price
        lengths[rows], multipliers[rows] = end, found.multiplier
        return found.slope, found.curvature

    converged = np.ones(len(time), dtype=bool)
    lower, upper = lower[feasible], upper[feasible]
    longest_step = np.minimum(np.log(upper / lower) / 4, 0.5)
    converged[feasible] = climb(derivatives, length[feasible], lower, upper, longest_step)
    return Policies(profit_rates, prices, time, lengths), multipliers, converged


def _length_derivatives(cycle: Cycle, order_is_full: np.ndarray) -> _LengthDerivatives:
    s, end = cycle.products, cycle.length
    free_price, rationing_price = cycle.free_price(), cycle.rationing_price()
    price = cycle.allowed(np.maximum(free_price, rationing_price))
    profit = cycle.profit(price)
    price_curvature, units_per_price = cycle.curvature(), cycle.units_per_price()
    price_rations = rationing_price > np.maximum(free_price, s.lowest_price)
    from_price = np.maximum(price_curvature * (price - free_price) / units_per_price, 0)
    multiplier = np.where(price_rations, from_price, 0.0)

    # Sales at age T give the first derivative of the cycle's Lagrangian L in T.
    price_share, ramp = 1 - s.alpha, s.ramp(end)
    fresh_demand = s.a - s.b * price_share * price
    margin = price_share * price - s.c - s.h * end - multiplier
    sales_rate = fresh_demand * ramp

    # The second derivative allows for the price's response to T.
    d2_price_length = price_share * ramp * (fresh_demand - s.b * margin)  # ∂²L/∂p∂T
    free_response = np.where(price == free_price, d2_price_length / price_curvature, 0.0)
    price_response = np.where(price_rations, sales_rate / units_per_price, free_response)  # dp/dT
    at_fixed_price = sales_rate * (margin * (s.beta / end - s.lam) - s.h)
    through_price = (2 * d2_price_length - price_curvature * price_response) * price_response
    second_derivative = at_fixed_price + through_price

    gain = end * sales_rate * margin  # dL / d log T
    slope = gain - np.maximum(profit, 0)
    curvature = end * end * second_derivative + np.where(profit > 0, 0.0, gain)
    scale = np.abs(gain) + np.abs(profit) + 1e-300

    # Where the order is full at a limit on price, the multiplier follows from T instead.
    is_full_at_lowest_price = np.abs(rationing_price / s.lowest_price - 1) < 1e-7
    length_rations = order_is_full & (slope > 0)
    length_rations |= is_full_at_lowest_price & (free_price < s.lowest_price)
    from_length = np.maximum(multiplier + slope / (end * sales_rate), 0)
    multiplier = np.where(length_rations, from_length, multiplier)
    return _LengthDerivatives(price, profit, multiplier, slope / scale, curvature / scale)


def _multiplier(s: Products, policy: Policies) -> np.ndarray:
    """The multiplier of `max_quantity` at an optimum.

    It follows from stationarity in the first of p, T and t1 that is not at a limit.
    """
    profit_rate, price, time, length = policy
    cycle = Cycle.of(s, time, length)
    listed, marked = listed_sales(s, price, time), marked_sales(s, price, time)
    closing = _closing_sales(s, policy)
    price_is_free = (price < s.highest_price * (1 - 1e-9)) & (price > s.lowest_price * (1 + 1e-9))
    length_is_free = (length > s.min_cycle * (1 + 1e-9)) & (length < s.max_cycle * (1 - 1e-9))
    from_price = cycle.curvature() * (price - cycle.free_price()) / cycle.units_per_price()
    from_length = closing.margin - profit_rate / closing.rate
    from_time = (listed.earning - marked.earning) / (listed.rate - marked.rate)
    multiplier = np.select([price_is_free, length_is_free], [from_price, from_length], from_time)
    is_full = cycle.quantity(price) >= s.max_quantity * (1 - 1e-9)
    return np.where(is_full & (multiplier > 0), multiplier, 0.0)


def _closing_sales(s: Products, policy: Policies) -> Sales:
    """The sales at the very end of the cycle."""
    _, price, time, length = policy
    listed, marked = listed_sales(s, price, length), marked_sales(s, price, length)
    ends_marked = time < length
    return Sales(
        rate=np.where(ends_marked, marked.rate, listed.rate),
        margin=np.where(ends_marked, marked.margin, listed.margin),
    )


def shadow_prices(s: Products, policy: Policies) -> dict[str, np.ndarray]:
    """The profit rate gained per unit of loosening each constraint; NaN where it is slack."""
    profit_rate, price, time, length = policy
    with np.errstate(all="ignore"):
        cycle = Cycle.of(s, time, length)
        multiplier = _multiplier(s, policy)
        closing = _closing_sales(s, policy)
        price_slope = cycle.curvature() * (cycle.free_price(multiplier) - price) / length
        length_slope = (closing.rate * (closing.margin - multiplier) - profit_rate) / length
        quantity = cycle.quantity(price)

    def if_binding(limit: Numbers, figure: Numbers, gain: Numbers) -> np.ndarray:
        return np.where(np.abs(figure - limit) <= 1e-9 * figure, np.maximum(gain, 0), np.nan)

    return {
        "price_covers_cost": if_binding(s.c, price, -price_slope),
        "demand_nonnegative": if_binding(s.a / s.b, price, price_slope / s.b),
        "min_cycle": if_binding(s.min_cycle, length, -length_slope),
        "max_cycle": if_binding(s.max_cycle, length, length_slope),
        "min_price": if_binding(s.min_price, price, -price_slope),
        "max_price": if_binding(s.max_price, price, price_slope),
        "max_quantity": if_binding(s.max_quantity, quantity, multiplier / length),
    }
