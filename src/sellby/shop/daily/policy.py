"""`DailyPolicy`: the choice of a method, and what its policy says on one morning."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sellby.errors import ScenarioError, SellbyError, shorten
from sellby.result import plain
from sellby.shop.daily import exact, tuning
from sellby.shop.daily.maps import PolicyMap, policy_map
from sellby.shop.daily.mornings import Today, today_of, weekday_of
from sellby.shop.daily.rule import Rule, SimpleRule
from sellby.shop.daily.shelf import WEEK, Choice, Performance, Policy, Shelf
from sellby.shop.daily.simulation import assessed, sample_mornings
from sellby.types import Settings

Method = Literal["auto", "exact", "rule"]

AUTO_WORK = 5e9
"""The most that `auto` spends on the exact method, in the units of `Day.work`: a few seconds."""


@dataclass(frozen=True)
class Decision:
    """What to do this morning.

    Attributes
    ----------
    order_quantity : int
        The units to order, and `order_cases` the same in cases.
    prices : tuple of float
        The price of each lot, oldest first.
    message : str or None
        Why the decision may not be the best, if the policy is otherwise exact.

    Examples
    --------
    >>> import sellby
    >>> sellby.daily_policy("data/daily.toml").decide([5, 2, 4], weekday="Fri").order_cases
    2
    """

    order_quantity: int
    order_cases: int
    prices: tuple[float, ...]
    message: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return plain(asdict(self))


class DailyPolicy:
    """How to order and mark down one product. `docs/daily.md` describes each figure.

    Attributes
    ----------
    method : {"exact", "rule"}
        The method that gave it.
    profit_rate : float
        The mean profit a day in the long run, with `std_error` if it is simulated.
    waste_share : float
        The share of the units bought that are not sold.
    fill_rate : float
        The units sold, over those and the customers who find the shelf empty.
    simple : SimplePolicy
        The best policy that orders up to one level, for comparison.
    states : int or None
        The number of states, if it is exact.
    is_optimal : bool
        Whether it is exact, value iteration settled, and no cap but the user's limits its orders.
    message : str or None
        Anything that limits what the figures claim.

    Examples
    --------
    >>> import sellby
    >>> policy = sellby.daily_policy("data/daily.toml")
    >>> policy.method, policy.profit_rate > policy.simple.profit_rate
    ('exact', True)
    """

    def __init__(self, shelf: Shelf, method: Method, seed: int, words: Settings) -> None:
        check_method(method, seed)
        self.shelf, self.seed = shelf, seed
        self.id, self.currency = (str(words.get(n) or "") or None for n in ("id", "currency"))
        self._optimum = _optimum(shelf, method)
        self._policy: Policy
        if self._optimum:
            self._policy, performance = self._optimum, self._optimum.performance
        else:
            self._policy, performance = self._best_rule
        self.method: Literal["exact", "rule"] = "exact" if self._optimum else "rule"
        self.states = self._optimum.process.states if self._optimum else None
        self.profit_rate, self.std_error = performance.profit + 0.0, performance.std_error
        self.waste_share, self.fill_rate = performance.waste_share, performance.fill_rate
        self.is_optimal = bool(
            self._optimum and not (self._optimum.binding.any() or self._optimum.gap)
        )
        self.message = "; ".join(self._caveats(performance)) or None

    def __repr__(self) -> str:
        figures = ("profit_rate", "std_error", "waste_share", "fill_rate")
        shown = ", ".join(f"{name}={getattr(self, name):.6g}" for name in figures)
        return f"DailyPolicy(method={self.method!r}, {shown})"

    @cached_property
    def simple(self) -> "SimplePolicy":
        rule, performance = self._simple_rule
        assert isinstance(rule, SimpleRule)
        if self._optimum:
            found = exact.best_simple_rule(self._optimum.process, rule, 2 * AUTO_WORK)
            rule, performance = found or (rule, performance)
        return SimplePolicy(
            level=int(rule.level[0]),
            last_day_price=float(self.shelf.ladder[int(rule.step[0])]),
            profit_rate=performance.profit + 0.0,
            std_error=performance.std_error,
            waste_share=performance.waste_share,
            fill_rate=performance.fill_rate,
        )

    def decide(
        self,
        stock: ArrayLike,
        arriving: ArrayLike = (),
        weekday: int | str = 0,
        prices: ArrayLike | None = None,
    ) -> Decision:
        """The order and the prices for one morning, after its delivery.

        Parameters
        ----------
        stock : sequence of int
            The units in each of the `max_age` lots, oldest first.
        arriving : sequence of int
            The orders that are due in 1 to `lead_time` - 1 days; by default, none.
        weekday : int or str
            Monday is 0. A name such as ``"Fri"`` will do.
        prices : sequence of float, optional
            What each of those lots cost yesterday. No price rises. By default, the list price.

        Returns
        -------
        Decision
            The order and the prices.

        Raises
        ------
        SellbyError
            If a sequence has the wrong length, or holds what cannot be a stock or a price.

        Examples
        --------
        >>> import sellby
        >>> sellby.daily_policy("data/daily.toml").decide([9, 0, 4], weekday="Mon").prices
        (2.0, 4.0, 4.0)
        """
        shelf = self.shelf
        today = today_of(shelf, stock, arriving, weekday, prices)
        choice, message = self._choose(today)
        steps = np.pad(choice.steps[:, 0], (0, shelf.max_age - shelf.markdown_days))
        charged = today.ladders[np.arange(shelf.max_age), steps * (today.morning.stock[:, 0] > 0)]
        order = int(choice.order[0])
        if self._optimum and self._optimum.is_at_own_cap(today.morning.day, order):
            message = message or "this order is at the method's own cap, and more may be better"
        return Decision(order, order // shelf.case_size, tuple(charged.tolist()), message)

    def _choose(self, today: Today) -> tuple[Choice, str | None]:
        policy, message = self._policy, None
        if optimum := self._optimum:
            if today.is_usual and optimum.covers(today.morning):
                return optimum.choose(today.morning), None
            choice = optimum.look_ahead(today.on_own_ladders, today.ladders, AUTO_WORK)
            if choice is not None:
                return choice, None
            policy = self._best_rule.policy
            message = "there is too much stock for the exact method, so the rule decided today"
        if today.is_usual:
            return policy.choose(today.morning), message
        if isinstance(policy, Rule):
            policy = replace(policy, ladders=today.ladders)
        return policy.choose(today.on_own_ladders), message

    def map(self, weekday: int | str | None = None) -> PolicyMap:
        """The decisions on a grid of stocks, for `plots.daily_rule`.

        Parameters
        ----------
        weekday : int or str, optional
            By default, the first on which an order can be placed.

        Returns
        -------
        PolicyMap
            The grid, and the order and the last day's step of the ladder at each point.

        Examples
        --------
        >>> import sellby
        >>> sellby.daily_policy("data/daily.toml").map("Fri").weekday
        4
        """
        first = next(filter(self.shelf.can_order, range(WEEK)))
        day = weekday_of(first if weekday is None else weekday)
        sample = sample_mornings(self.shelf, self._policy, day, self._random(3))
        sizes = self._optimum.process.days[day % self.shelf.period].shape if self._optimum else None
        return policy_map(self._policy, sample, sizes)

    def by_oldest_first(self, shares: Sequence[float] = (0, 0.2, 0.4, 0.6, 0.8, 1)) -> pd.DataFrame:
        """What a different `oldest_first` would mean, since few shops know theirs.

        Parameters
        ----------
        shares : sequence of float
            The values to try.

        Returns
        -------
        pandas.DataFrame
            For each, the `profit_rate` and `waste_share` of the policy that is made for it. With
            the prefix ``unchanged_`` they are those of this policy.

        Raises
        ------
        SellbyError
            If a share is not from 0 to 1.

        Examples
        --------
        >>> import sellby
        >>> table = sellby.daily_policy("data/daily.toml").by_oldest_first([0, 1])
        >>> bool((table.profit_rate >= table.unchanged_profit_rate).all())
        True
        """
        rows = {}
        for share in shares:
            if not 0 <= share <= 1:
                raise SellbyError(f"oldest_first must be from 0 to 1, not {share:g}")
            shelf = replace(self.shelf, oldest_first=share)
            process = self._optimum and exact.Process(shelf, self._optimum.process.caps)
            if process and process.fits(4 * AUTO_WORK):
                best = exact.solve(process, AUTO_WORK).performance
                unchanged = process.long_run(process.actions_of(self._policy)).performance
            else:
                best = DailyPolicy(shelf, "rule", self.seed, {})._best_rule.performance
                unchanged = assessed(shelf, self._policy, 400, self._random(4))
                best = max(best, unchanged)
            rows[share] = best.profit, best.waste_share, unchanged.profit, unchanged.waste_share
        names = ["profit_rate", "waste_share", "unchanged_profit_rate", "unchanged_waste_share"]
        return pd.DataFrame.from_dict(rows, "index", columns=names).rename_axis("oldest_first")

    def to_dict(self) -> dict[str, Any]:
        names = ("id", "method", "profit_rate", "std_error", "waste_share", "fill_rate", "states")
        figures = {
            name: getattr(self, name)
            for name in (*names, "is_optimal", "message", "currency", "simple")
        }
        return plain({"status": "solved"} | figures)

    def _random(self, use: int) -> np.random.Generator:
        """Each use has draws of its own, so that no result depends on which came first."""
        return np.random.default_rng([self.seed, use])

    @cached_property
    def _simple_rule(self) -> tuning.Tuned:
        return tuning.tuned_simple_rule(self.shelf, self._random(0))

    @cached_property
    def _best_rule(self) -> tuning.Tuned:
        return tuning.best_rule(self.shelf, self._simple_rule, self._random(1))

    def _caveats(self, performance: Performance) -> list[str]:
        caveats = []
        if self._optimum and self._optimum.binding.any():
            caveats.append(
                f"the method's own cap on the order binds on {self._optimum.binding.mean():.2%} of "
                "days, so larger orders may earn more; raising it would take too many states"
            )
        if self._optimum and self._optimum.gap:
            caveats.append(
                "value iteration did not settle, and another policy may earn "
                f"{self._optimum.gap:.2g} more a day"
            )
        if isinstance(self._policy, SimpleRule):
            caveats.append(
                "the simple policy did better than the tuned rule, and is taken in its place; it "
                "does not look at dates, so check its advice if much stock is about to expire"
            )
        if performance.sold + performance.wasted < 1e-9:
            found = "no order pays" if self._optimum else "the rule found no order that pays"
            caveats.append(f"{found}, so none is placed")
        elif performance.profit < 0:
            caveats.append("the product loses money")
        return caveats


@dataclass(frozen=True)
class SimplePolicy:
    """Order up to a fixed level, and always charge the same on a lot's last day.

    Attributes
    ----------
    level : int
        For all stock, on the shelf and on its way.
    last_day_price : float
        The list price, or the one that is nearest to 20% off.
    profit_rate : float
        As for `DailyPolicy`, like `std_error`, `waste_share` and `fill_rate`.

    Examples
    --------
    >>> import sellby
    >>> sellby.daily_policy("data/daily.toml").simple.last_day_price
    3.2
    """

    level: int
    last_day_price: float
    profit_rate: float
    std_error: float
    waste_share: float
    fill_rate: float


def check_method(method: str, seed: int) -> None:
    if method not in get_args(Method):
        raise SellbyError(f"the method is auto, exact or rule, not {shorten(method)}")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise SellbyError(f"the seed must be a whole number from 0 up, not {shorten(seed)}")


def _optimum(shelf: Shelf, method: Method) -> exact.Optimum | None:
    """The exact policy, or None if the rule is to be used."""
    if method == "rule":
        return None
    process = exact.Process(shelf, exact.first_caps(shelf))
    if method == "auto":
        optimum = exact.solve(process, AUTO_WORK) if process.fits(AUTO_WORK) else None
        return optimum if optimum and optimum.binding.mean() < 0.01 else None
    if not process.fits(exact.MOST_WORK):
        cause = f"has {process.states:.3g} states, and its limit is {exact.MOST_STATES:,}"
        if process.states <= exact.MOST_STATES:
            cause = f"would take too long on {process.states:,} states with so many choices"
        raise ScenarioError(f"the exact method {cause}; use the rule, or lower max_quantity")
    return exact.solve(process, exact.MOST_WORK)
