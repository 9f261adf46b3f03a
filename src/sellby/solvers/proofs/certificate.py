"""A proven upper bound on the profit rate of the paper's model, by branch and bound.

The search is over boxes of (t1, T); the price is maximised exactly. `docs/proof.md` gives the
argument. Every box of every product is processed at once, a level of the tree at a time.
"""

from typing import NamedTuple, Self

import numpy as np

from sellby.models import region
from sellby.models.exact import Cycle, Policies, Products, fade_moments, ramp_moments, ramp_range
from sellby.types import Numbers

TOLERANCE = 1e-7
"""The relative gap at which a box is closed."""

ROUNDING = 1e-13
"""The allowance for floating-point error, as a share of the largest terms that are added up."""

MAX_LEVELS = 120
MAX_BOXES = 100_000
"""A product with more open boxes keeps the bound it has reached: valid, but looser."""

PRODUCTS_AT_ONCE = 256


class Certificate(NamedTuple):
    """For each product, the bound, and the best policy seen if it beat the incumbent."""

    upper_bound: np.ndarray
    best: Policies


class Boxes(NamedTuple):
    """The boxes early ≤ t1 ≤ late and short ≤ T ≤ long, each for the product `owner`.

    A box is a rectangle with t1 ≤ T throughout, or the triangle that t1 ≤ T leaves of a square.
    """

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
    capacity_price: Numbers = 0.0,
    tolerance: float = TOLERANCE,
) -> Certificate:
    """For each product, bound the larger of 0 and the best `profit_rate - capacity_price·Q`.

    `incumbent` is a value that each product is known to reach, or 0. The bound comes within
    `tolerance` of it, or of the better policy that the search finds. In a portfolio,
    `capacity_price` is the cost of a unit of Q at the multipliers of the shared capacities.
    """
    count = len(incumbent)
    capacity_prices = np.zeros(count) + capacity_price
    best = Policies.none_yet(count, np.maximum(incumbent, 0))
    bound = _tail_bound(products)
    for first in range(0, count, PRODUCTS_AT_ONCE):
        owners = np.arange(first, min(first + PRODUCTS_AT_ONCE, count))
        for marks_down in (False, True):
            s = products if marks_down else products.without_markdown()
            boxes = _root_boxes(s.take(owners), owners, marks_down)
            _search(s, boxes, capacity_prices, tolerance, marks_down, best, bound)
    return Certificate(np.maximum(bound, best.profit_rate), best)


def _tail_bound(s: Products) -> np.ndarray:
    """A bound on cycles beyond `longest_cycle` that beat the same policy cut off there.

    Such a cycle's profit rate is a weighted mean of the cut policy's and of what it earns later.
    The search covers the first, and this bounds the second.
    """
    longest = region.longest_cycle(s)
    listed_pays = longest < region.break_even_age(s, s.highest_price)
    marked_pays = longest < region.break_even_age(s, (1 - s.alpha) * s.highest_price)
    highest_ramp = np.where(longest >= s.crest(), s.ramp(longest), np.inf)
    highest_age_factor = np.maximum(
        np.where(listed_pays, s.fade(longest), 0), np.where(marked_pays, highest_ramp, 0)
    )
    tail = np.fmin(region.peak_earning(s) * highest_age_factor, _full_order_bound(s, longest))
    return np.where(longest >= s.max_cycle, 0.0, np.maximum(tail, 0))


def _full_order_bound(s: Products, shortest: Numbers) -> np.ndarray:
    """A bound on cycles of at least this length: the widest margin on `max_quantity` units."""
    return np.maximum(s.max_quantity * (s.highest_price - s.c) - s.A, 0) / shortest


def _root_boxes(s: Products, owners: np.ndarray, marks_down: bool) -> Boxes:
    """The first boxes: a line in T without a markdown, and a rectangle and a triangle with one."""
    zero, short = np.zeros(len(owners)), np.asarray(region.shortest_cycle(s))
    if not marks_down:
        long = np.asarray(region.longest_cycle(s))
        return Boxes(owners, zero, zero, short, long).take(short <= long)
    long = np.asarray(region.longest_marked_cycle(s))
    markdown_matters = (short <= long) & ((s.alpha > 0) | (s.beta > 0))
    return Boxes.join(
        Boxes(owners, zero, short, short, long).take(markdown_matters),
        Boxes(owners, short, long, short, long).take(markdown_matters & (short < long)),
    )


def _search(
    products: Products,
    boxes: Boxes,
    capacity_price: np.ndarray,
    tolerance: float,
    marks_down: bool,
    best: Policies,
    bound: np.ndarray,
) -> None:
    """Split boxes until none can beat `best`.

    Both `best` and `bound` are updated in place: `bound` rises to cover each box that is closed.
    """
    for level in range(MAX_LEVELS + 1):
        if not len(boxes.owner):
            return
        relaxation = _Relaxation(products.take(boxes.owner), boxes, capacity_price[boxes.owner])
        corners = relaxation.corner_policies()
        if not marks_down:
            corners = corners._replace(markdown_time=corners.cycle_length)
        best.keep_better(np.tile(boxes.owner, 4), corners)

        target = np.take(best.profit_rate, boxes.owner) * (1 + tolerance)
        box_bound, time_error, length_error = relaxation.bound(target)
        splitting_helps = time_error + length_error > relaxation.rounding / 4
        has_too_many = np.bincount(boxes.owner)[boxes.owner] > MAX_BOXES
        is_open = (box_bound > target) & splitting_helps & ~has_too_many & (level < MAX_LEVELS)
        np.maximum.at(bound, boxes.owner[~is_open], box_bound[~is_open])
        boxes = _split(boxes.take(is_open), time_error[is_open], length_error[is_open])


def _split(boxes: Boxes, time_error: np.ndarray, length_error: np.ndarray) -> Boxes:
    """Halve each side that carries a fifth of the error or more, and both sides of a triangle."""
    owner, early, late, short, long = boxes
    is_triangle = late > short
    cuts_time = is_triangle | (4 * time_error > length_error)
    cuts_length = is_triangle | (4 * length_error >= time_error)
    length = np.where(cuts_length, np.sqrt(short * long), long)
    time = np.select([is_triangle, cuts_time], [length, (early + late) / 2], default=late)
    return Boxes.join(
        Boxes(owner, early, time, short, length),
        Boxes(owner, early, time, length, long).take(cuts_length),
        Boxes(owner, time, late, short, length).take(cuts_time & ~is_triangle),
        Boxes(owner, time, late, length, long).take(cuts_time & cuts_length),
    )


class _ChordError(NamedTuple):
    """How far a cycle's profit and quantity can be from their chords across an interval of age.

    units: the most that is sold over the interval.
    """

    profit: np.ndarray
    quantity: np.ndarray
    units: np.ndarray

    @classmethod
    def across(
        cls,
        s: Products,
        price_share: Numbers,
        start: np.ndarray,
        end: np.ndarray,
        low: Numbers,
        high: Numbers,
    ) -> Self:
        """The errors for sales at price_share·p, with demand's factor for age in [low, high].

        A function whose slope varies by at most v over a width δ is within v·δ/4 of its chord.
        """
        width = end - start
        most_demand = np.maximum(s.a - s.b * price_share * s.lowest_price, 0)
        widest_margin = np.maximum(
            np.abs(price_share * s.highest_price - s.c - s.h * start),
            np.abs(price_share * s.lowest_price - s.c - s.h * end),
        )
        quantity = most_demand * (high - low) * width / 4
        units = most_demand * high * width
        return cls(widest_margin * quantity + units * s.h * width / 4, quantity, units)


class _Relaxation:
    """Upper bounds on the profit rate over boxes.

    Cycle profit is a function of t1 plus a function of T. With each replaced by its chord, the
    profit rate is a ratio of linear functions at any price, so it peaks at a corner.

    corners, corner_times: the cycle and the t1 at each corner, by corner and box.
    time_chord, length_chord: the errors of the chords in t1 and in T.
    rounding: the allowance for floating-point error in a cycle's profit.
    """

    def __init__(self, s: Products, boxes: Boxes, capacity_price: np.ndarray) -> None:
        _, early, late, short, long = boxes
        self.s, self.capacity_price = s, capacity_price
        ages = np.stack([early, late, short, long])
        ramp, fade = ramp_moments(s, ages), fade_moments(s, ages[:2])

        # These index `ages` for the corners (early, short), (early, long), (late, long) and
        # (late, short). A triangle lacks the last, and repeats the first instead.
        each_box = np.arange(len(early))
        time_rows = np.repeat([[0], [0], [1], [1]], len(early), axis=1)
        time_rows[3] = np.where(late <= short, 1, 0)
        length_rows = np.array([[2], [3], [3], [2]])
        at_time, at_length = (time_rows, each_box), (length_rows, each_box)
        marked = ramp.take(at_length).since(ramp.take(at_time))
        self.corner_times = ages[at_time]
        self.corners = Cycle(s, fade.take(at_time), marked, ages[at_length])

        # A later t1 both adds sales at the list price and takes away marked-down ones.
        marked_share = 1 - s.alpha
        listed = _ChordError.across(s, 1.0, early, late, s.fade(late), s.fade(early))
        forgone = _ChordError.across(s, marked_share, early, late, *ramp_range(s, early, late))
        self.time_chord = _ChordError(*map(np.add, listed, forgone))
        ramp_at_end = ramp_range(s, short, long)
        self.length_chord = _ChordError.across(s, marked_share, short, long, *ramp_at_end)

        self.full_order_bound = _full_order_bound(s, short)
        self.long, self.width = long, long - short
        fade_until_late, ramp_until_long = np.asarray(fade.mass)[1], np.asarray(ramp.mass)[3]
        self.most_units = s.a * (fade_until_late + ramp_until_long)
        largest_terms = self.most_units * (s.highest_price + (s.h + capacity_price) * long) + s.A
        self.rounding = ROUNDING * largest_terms

    def corner_policies(self) -> Policies:
        """The best policy at each corner: every box's first corner, then every second, and on."""
        corners = self.corners
        price = corners.best_price(self.capacity_price * corners.length)
        value = corners.profit_rate(price) - self.capacity_price * corners.quantity(price)
        value = np.where(corners.fits(price), value, -np.inf)
        return Policies(*map(np.ravel, (value, price, self.corner_times, corners.length)))

    def bound(self, target: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The bound on each box, and the errors that splitting t1 and T would reduce."""
        multiplier = np.zeros_like(target)
        bound, slope = self._lagrangian_bound(multiplier)
        bound = np.fmin(bound, self.full_order_bound)
        if ((bound > target) & (slope < 0)).any():
            multiplier = self._best_multiplier(slope < 0)
            relaxed, _ = self._lagrangian_bound(multiplier)
            bound = np.fmin(bound, relaxed)
        return np.where(np.isnan(bound), np.inf, bound), *self._errors(multiplier)

    def _errors(self, multiplier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The errors in a cycle's Lagrangian from the chord in t1 and from the chord in T."""
        unit_charge = multiplier + self.capacity_price * self.long

        def error(chord: _ChordError) -> np.ndarray:
            from_capacity = self.capacity_price * chord.units * self.width / 2
            return chord.profit + unit_charge * chord.quantity + from_capacity

        return error(self.time_chord), error(self.length_chord)

    def _lagrangian_bound(self, multiplier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bound with `max_quantity` relaxed by a multiplier, and its slope in the multiplier.

        Any multiplier ≥ 0 gives a valid bound, since an order within the limit only gains by it.
        """
        corners, limit = self.corners, self.s.max_quantity
        surcharge = multiplier + self.capacity_price * corners.length
        price = corners.allowed(corners.free_price(surcharge))
        quantity = np.asarray(corners.quantity(price))
        allowed_units = np.where(multiplier > 0, limit, 0.0) + ROUNDING * self.most_units
        slack = sum(self._errors(multiplier)) + self.rounding + multiplier * allowed_units
        rates = (corners.profit(price) - surcharge * quantity + slack) / corners.length
        best_corner = rates.argmax(axis=0), np.arange(len(multiplier))
        quantity_error = self.time_chord.quantity + self.length_chord.quantity
        return rates[best_corner], limit - quantity[best_corner] + quantity_error

    def _best_multiplier(self, is_wanted: np.ndarray) -> np.ndarray:
        """The multiplier that minimises the bound where one `is_wanted`, and 0 elsewhere.

        The bound is convex in the multiplier, so this bisects on its slope, with [0, ∞) mapped to
        [0, 1).
        """
        share = np.full(len(is_wanted), 0.5)
        scale = np.where(is_wanted, self.s.highest_price, 0.0)
        for halving in range(2, 24):
            _, slope = self._lagrangian_bound(scale * share / (1 - share))
            share -= np.sign(slope) * 0.5**halving
        return scale * share / (1 - share)
