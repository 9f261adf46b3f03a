"""Plots, as functions that return matplotlib figures. `docs/plots.md` shows each.

They are drawn in `reports/plots/`. One that has to solve first is defined here.
"""

from sellby.models.extension import Extend
from sellby.reports.plots.clearance import clearance_rule
from sellby.reports.plots.daily import draw_oldest_first, draw_policy
from sellby.reports.plots.landscape import profit_landscape
from sellby.reports.plots.policy import cycle, profit_against_price
from sellby.reports.plots.sensitivity import regime_map, tornado
from sellby.reports.plots.solvers import performance_profile
from sellby.reports.plots.style import Figure, save
from sellby.reports.plots.waste import draw_frontier
from sellby.result import Result
from sellby.shop.daily import DailyPolicy
from sellby.studies.waste import matching_frontier
from sellby.types import FilePath

__all__ = [
    "clearance_rule",
    "cycle",
    "daily_rule",
    "performance_profile",
    "profit_against_price",
    "profit_against_waste",
    "profit_by_oldest_first",
    "profit_landscape",
    "regime_map",
    "save",
    "tornado",
]


def profit_against_waste(result: Result, extend: Extend | FilePath | None = None) -> Figure:
    """Plot the best profit under each of nine caps on `waste_share`, by solving under each.

    Parameters
    ----------
    result : Result
        The result to start from. The caps run from its own `waste_share` down to 0.
    extend : callable or path, optional
        The extension that the result was solved with, if any.

    Returns
    -------
    Figure
        The plot. If the result has no policy, no waste or another objective, or its extension is
        missing, the figure shows that reason instead, and has it in ``notice``.

    Raises
    ------
    SellbyError
        If the extension cannot be read, or fails.

    Examples
    --------
    >>> import sellby
    >>> result = sellby.solve("example1", model="no-markdown", spoilage_rate=0.1, certify=False)
    >>> figure = sellby.plots.profit_against_waste(result)
    >>> figure.axes[0].get_xlabel()
    'cap on waste, as a share of the order'
    """
    return draw_frontier(result, matching_frontier(result, extend))


def daily_rule(policy: DailyPolicy, weekday: int | str | None = None) -> Figure:
    """Plot the order and the last day's price, by the units on their last day and the fresher ones.

    Parameters
    ----------
    policy : DailyPolicy
        What `daily_policy` returns.
    weekday : int or str, optional
        Monday is 0. By default, the first on which an order can be placed.

    Returns
    -------
    Figure
        The plot.

    Raises
    ------
    SellbyError
        If that is no weekday.

    Examples
    --------
    >>> import sellby
    >>> figure = sellby.plots.daily_rule(sellby.daily_policy("data/daily.toml"), "Fri")
    >>> figure.axes[0].get_title()
    'cases to order'
    """
    return draw_policy(policy, policy.map(weekday))


def profit_by_oldest_first(policy: DailyPolicy) -> Figure:
    """Plot profit against waste as `oldest_first` goes from 0 to 1, by solving at six values.

    Parameters
    ----------
    policy : DailyPolicy
        What `daily_policy` returns. It is also shown unchanged at each value.

    Returns
    -------
    Figure
        The plot. If no order ever pays, the figure says so instead, and has that in ``notice``.

    Examples
    --------
    >>> import sellby
    >>> policy = sellby.daily_policy("data/daily.toml", max_age=2, weekday_factors=None)
    >>> sellby.plots.profit_by_oldest_first(policy).axes[0].get_ylabel()
    'profit a day, in €'
    """
    return draw_oldest_first(policy, policy.by_oldest_first())
