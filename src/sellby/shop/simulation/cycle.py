"""A plan's cycle as short slices, in each of which customers come at one moment."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from sellby.curves.base import Span
from sellby.fields.traits import Driver
from sellby.models.demand import curve
from sellby.models.ledger import cost_per
from sellby.models.spoilage import hazard_until
from sellby.result import Policy
from sellby.scenario import Scenario
from sellby.shop.clearance import periods
from sellby.shop.clearance.recursion import Period, Terms
from sellby.shop.ladder import shelf_prices
from sellby.tables.stock import DEFAULTS
from sellby.types import Fields

SLICES = 64
MOST_REVIEWS = 64


class Slices(NamedTuple):
    """The first slice is the wait for the first customers; the rest run from theirs to the next.

    ladder: the prices on offer, from the list price down.
    mean: the customers expected in each slice, at each of those.
    planned: for each slice, the step that the plan is on.
    is_review: whether a rule may cut the price there.
    stock_time, spoiling: for each unit that a slice's customers leave, the time for which it is
        expected to be held, and the chance that it spoils.
    """

    ladder: np.ndarray
    mean: np.ndarray
    planned: np.ndarray
    is_review: np.ndarray
    stock_time: np.ndarray
    spoiling: np.ndarray
    terms: Terms

    @classmethod
    def of(cls, s: Scenario, plan: Policy, discounts: Sequence[float]) -> Self:
        end, numbers = plan.stockout_time, DEFAULTS | s.numbers()
        starts, prices = np.array(plan.schedule).T
        step = max(s.time_step or min(1.0, end / 4), end / MOST_REVIEWS)
        reviews = np.union1d(np.arange(0, end * (1 - 1e-9), step), starts[starts < end])
        edges = [
            np.linspace(a, b, _count(SLICES * (b - a) / end), endpoint=False)
            for a, b in pairwise([*reviews, end])
        ]
        opens = np.concatenate(edges)
        closes = np.append(opens[1:], end)

        own = dict.fromkeys(["price_step", "price_ending", "current_price"], np.nan) | numbers
        one = {
            name: np.array([value]) for name, value in (own | {"list_price": plan.price}).items()
        }
        ladder = np.concatenate([prices, shelf_prices(one, list(discounts))[0, 1:]])
        order = np.argsort(-ladder, kind="stable")
        span = Span(opens[:, None], closes[:, None], ladder[order], np.arange(len(ladder)) > 0)
        mean = curve(s.demand).wanted(numbers, span)
        planned = np.argsort(order)[np.searchsorted(starts, opens, side="right") - 1]

        ages = np.concatenate([[0], (opens + closes) / 2, [end]])
        spoiling = -np.expm1(-np.maximum(np.diff(hazard_until(s, end).at(ages)), 0.0))
        earliest = (s.min_markdown_time or 0.0) * (1 - 1e-9)
        return cls(
            ladder=ladder[order],
            mean=np.vstack([0 * ladder, mean]),
            planned=np.append(0, planned),
            is_review=np.append(False, np.isin(opens, reviews) & (opens >= earliest)),
            stock_time=np.diff(ages) * (1 - spoiling / 2),
            spoiling=spoiling,
            terms=periods.terms_of(one),
        )

    def periods_from_last(
        self, fields: Fields, as_planned: bool, counts_lost_sales: bool
    ) -> Iterator[Period]:
        """The slices as the recursion takes them, with the plan's prices or with the whole ladder.

        The recursion charges for holding every unit that a period opens with, so a sale earns that
        back. It also saves the cost of a lost sale, which every other customer incurs.
        """
        takings = self.ladder - cost_per(Driver.UNITS_SOLD, fields)
        if counts_lost_sales:
            takings = takings + cost_per(Driver.UNITS_LOST, fields)
        holding = cost_per(Driver.STOCK_TIME, fields) * self.stock_time
        for at in reversed(range(len(self.planned))):
            steps = [self.planned[at]] if as_planned else slice(None)
            yield Period(
                mean=self.mean[at][None, steps],
                price=takings[None, steps] + holding[at],
                holding=holding[at : at + 1],
                spoiling=self.spoiling[at : at + 1],
                may_cut=self.is_review[at],
            )


def _count(slices: float) -> int:
    """Rounded up, but not for a rounding error, which would differ between machines."""
    return max(int(np.ceil(slices - 1e-9)), 1)
