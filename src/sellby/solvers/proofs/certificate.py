"""A proven upper bound on the profit rate of the paper's model, by branch and bound.

The search is over boxes of (t1, T); the price is maximised exactly. `docs/proof.md` gives the
argument. Every box of every product is processed at once, a level of the tree at a time.
"""

from typing import NamedTuple, Self

import numpy as np

from sellby.models import region
from sellby.models.exact import (
    Array,
    Cycle,
    Policies,
    Products,
    fade_moments,
    ramp_moments,
    ramp_range,
)

TOLERANCE = 1e-7
ROUNDING = 1e-13
"""Allowed for floating-point error, as a share of the largest terms that are added up."""

MAX_LEVELS = 120
MAX_BOXES = 100_000
"""A product with more open boxes keeps the bound it has reached: valid, but looser."""

PRODUCTS_AT_ONCE = 256


class Certificate(NamedTuple):
    """For each product, the bound, and the best policy seen if it beat the incumbent."""

    upper_bound: np.ndarray
    best: Policies


class Boxes(NamedTuple):
    """Rectangles of (t1, T) with t1 ≤ T throughout, or squares cut in half by t1 = T."""

    owner: np.ndarray
    early: np.ndarray
    late: np.ndarray
    short: np.ndarray
    long: np.ndarray

    def take(self, index: np.ndarray) -> Self:
        return type(self)(*(part[index] for part in self))

    @classmethod
    def join(cls, *groups: "Boxes") -> Self:
        return cls(*map(np.concatenate, zip(*groups, strict=True)))


@np.errstate(all="ignore")
def certify(
    products: Products,
    incumbent: np.ndarray,
    rent: Array = 0.0,
    tolerance: float = TOLERANCE,
) -> Certificate:
    """Bound the larger of 0 and the best `profit_rate - rent·order_quantity` of each product.

    `incumbent` is a value that each product is known to reach, or 0. The bound comes within
    `tolerance` of it, or of the better policy that the search finds. A portfolio charges `rent`
    for shared capacity.
    """
    count = len(incumbent)
    rent = np.zeros(count) + rent
    best = Policies.none_yet(count, np.maximum(incumbent, 0))
    bound = _tail_bound(products)
    for first in range(0, count, PRODUCTS_AT_ONCE):
        owners = np.arange(first, min(first + PRODUCTS_AT_ONCE, count))
        for marked in (False, True):
            s = products if marked else products.without_markdown()
            boxes = _roots(s.take(owners), owners, marked)
            _search(s, boxes, rent, tolerance, marked, best, bound)
    return Certificate(np.maximum(bound, best.profit_rate), best)


def _tail_bound(s: Products) -> np.ndarray:
    """A bound on cycles beyond `longest_cycle` that beat the same policy cut off there.

    Their profit rate is a weighted mean of the cut policy's and of what they earn later.
    """
    longest = region.longest_cycle(s)
    listed_pays, marked_pays = (
        longest < region.break_even_age(s, keep * s.highest_price) for keep in (1, 1 - s.alpha)
    )
    lift = np.where(longest >= s.crest(), s.ramp(longest), np.inf)
    reach = np.maximum(np.where(listed_pays, s.fade(longest), 0), np.where(marked_pays, lift, 0))
    tail = np.fmin(region.peak_earning(s) * reach, _full_order_bound(s, longest))
    return np.where(longest >= s.max_cycle, 0.0, np.maximum(tail, 0))


def _full_order_bound(s: Products, shortest: np.ndarray) -> np.ndarray:
    """No cycle earns more than the widest margin on `max_quantity` units."""
    return np.maximum(s.max_quantity * (s.highest_price - s.c) - s.A, 0) / shortest


def _roots(s: Products, owners: np.ndarray, marked: bool) -> Boxes:
    """Without a markdown, a line in T. With one, a triangle and the rectangle beside it."""
    zero, short = np.zeros(len(owners)), region.shortest_cycle(s)
    if not marked:
        long = region.longest_cycle(s)
        return Boxes(owners, zero, zero, short, long).take(short <= long)
    long = region.longest_marked_cycle(s)
    worthwhile = (short <= long) & ((s.alpha > 0) | (s.beta > 0))
    return Boxes.join(
        Boxes(owners, zero, short, short, long).take(worthwhile),
        Boxes(owners, short, long, short, long).take(worthwhile & (short < long)),
    )


def _search(
    products: Products,
    boxes: Boxes,
    rent: np.ndarray,
    tolerance: float,
    marked: bool,
    best: Policies,
    bound: np.ndarray,
) -> None:
    """Split boxes until none can beat `best`, raising `bound` to cover each that is closed."""
    for level in range(MAX_LEVELS + 1):
        if not len(boxes.owner):
            return
        relaxation = _Relaxation(products.take(boxes.owner), boxes, rent[boxes.owner])
        corners = relaxation.corner_policies()
        if not marked:
            corners = corners._replace(markdown_time=corners.cycle_length)
        best.keep_better(np.tile(boxes.owner, 4), corners)

        target = best.profit_rate[boxes.owner] * (1 + tolerance)
        ceiling, time_error, length_error = relaxation.bound(target)
        crowded = np.bincount(boxes.owner)[boxes.owner] > MAX_BOXES
        is_open = (ceiling > target) & (time_error + length_error > relaxation.rounding / 4)
        is_open &= ~crowded & (level < MAX_LEVELS)
        np.maximum.at(bound, boxes.owner[~is_open], ceiling[~is_open])
        boxes = _split(boxes.take(is_open), time_error[is_open], length_error[is_open])


def _split(boxes: Boxes, time_error: np.ndarray, length_error: np.ndarray) -> Boxes:
    """Halve each side that carries a fair share of the error, and both sides of a triangle."""
    owner, early, late, short, long = boxes
    triangle = late > short
    cut_time = triangle | (4 * time_error > length_error)
    cut_length = triangle | (4 * length_error >= time_error)
    length = np.where(cut_length, np.sqrt(short * long), long)
    time = np.where(triangle, length, np.where(cut_time, (early + late) / 2, late))
    return Boxes.join(
        Boxes(owner, early, time, short, length),
        Boxes(owner, early, time, length, long).take(cut_length),
        Boxes(owner, time, late, short, length).take(cut_time & ~triangle),
        Boxes(owner, time, late, length, long).take(cut_time & cut_length),
    )


class _Chord(NamedTuple):
    """How far cycle profit and quantity can stray from a straight line across an interval."""

    profit: Array
    quantity: Array
    units: Array  # the most that is sold over the interval

    @classmethod
    def across(
        cls, s: Products, keep: Array, start: Array, end: Array, low: Array, high: Array
    ) -> Self:
        """For sales at keep·p whose dependence on age stays between `low` and `high`.

        A function whose slope varies by at most v over a width δ is within v·δ/4 of its chord.
        """
        width = end - start
        level = np.maximum(s.a - s.b * keep * s.lowest_price, 0)
        margin = np.maximum(
            np.abs(keep * s.highest_price - s.c - s.h * start),
            np.abs(keep * s.lowest_price - s.c - s.h * end),
        )
        quantity = level * (high - low) * width / 4
        units = level * high * width
        return cls(margin * quantity + units * s.h * width / 4, quantity, units)


class _Relaxation:
    """Bounds over boxes.

    Cycle profit is a function of t1 plus a function of T. With each replaced by its chord, the
    profit rate is a ratio of linear functions at any price, so it peaks at a corner.
    """

    def __init__(self, s: Products, boxes: Boxes, rent: np.ndarray) -> None:
        _, early, late, short, long = boxes
        self.s, self.rent = s, rent
        ages = np.stack([early, late, short, long])
        ramp, fade = ramp_moments(s, ages), fade_moments(s, ages[:2])
        columns = np.arange(len(early))
        # A triangle has no corner at (late, short); it repeats (early, short) instead.
        time = np.array([[0], [0], [1], [1]]) * np.ones_like(columns), columns
        time[0][3] = late <= short
        length = np.array([[2], [3], [3], [2]]), columns
        marked = ramp.take(length).since(ramp.take(time))
        self.times, self.corners = ages[time], Cycle(s, fade.take(time), marked, ages[length])

        keep = 1 - s.alpha
        listed = _Chord.across(s, 1.0, early, late, s.fade(late), s.fade(early))
        forgone = _Chord.across(s, keep, early, late, *ramp_range(s, early, late))
        self.time_chord = _Chord(*map(np.add, listed, forgone))
        self.length_chord = _Chord.across(s, keep, short, long, *ramp_range(s, short, long))
        self.crude = _full_order_bound(s, short)
        self.long, self.width = long, long - short
        self.most_units = s.a * (fade.mass[1] + ramp.mass[3])
        largest = self.most_units * (s.highest_price + (s.h + rent) * long) + s.A
        self.rounding = ROUNDING * largest

    def corner_policies(self) -> Policies:
        corners = self.corners
        price = corners.best_price(self.rent * corners.length)
        value = corners.profit_rate(price) - self.rent * corners.quantity(price)
        value = np.where(corners.fits(price), value, -np.inf)
        return Policies(value.ravel(), price.ravel(), self.times.ravel(), corners.length.ravel())

    def bound(self, target: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The bound on each box, and the errors that splitting t1 and T would reduce."""
        toll = np.zeros_like(target)
        ceiling, slope = self._ceiling(toll)
        ceiling = np.fmin(ceiling, self.crude)
        if ((ceiling > target) & (slope < 0)).any():
            toll = self._best_toll(slope < 0)
            ceiling = np.fmin(ceiling, self._ceiling(toll)[0])
        return np.where(np.isnan(ceiling), np.inf, ceiling), *self._errors(toll)

    def _errors(self, toll: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        per_unit = toll + self.rent * self.long
        time, length = (
            chord.profit + per_unit * chord.quantity + self.rent * chord.units * self.width / 2
            for chord in (self.time_chord, self.length_chord)
        )
        return time, length

    def _ceiling(self, toll: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bound with `max_quantity` swapped for a toll on each unit, and its slope in the toll.

        Any toll ≥ 0 gives a valid bound, since orders within the limit only gain by the swap.
        """
        corners, limit = self.corners, self.s.max_quantity
        surcharge = toll + self.rent * corners.length
        price = corners.allowed(corners.free_price(surcharge))
        quantity = corners.quantity(price)
        allowance = np.where(toll > 0, limit, 0.0) + ROUNDING * self.most_units
        slack = sum(self._errors(toll)) + self.rounding + toll * allowance
        rates = (corners.profit(price) - surcharge * quantity + slack) / corners.length
        top = rates.argmax(axis=0), np.arange(len(toll))
        stray = self.time_chord.quantity + self.length_chord.quantity
        return rates[top], limit - quantity[top] + stray

    def _best_toll(self, wanted: np.ndarray) -> np.ndarray:
        """The bound is convex in the toll: bisect on its slope, with [0, ∞) mapped to [0, 1)."""
        share = np.full(len(wanted), 0.5)
        scale = np.where(wanted, self.s.highest_price, 0.0)
        for halving in range(2, 24):
            _, slope = self._ceiling(scale * share / (1 - share))
            share -= np.sign(slope) * 0.5**halving
        return scale * share / (1 - share)
