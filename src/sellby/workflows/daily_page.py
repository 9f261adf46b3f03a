"""The studies behind the page for a daily policy."""

from sellby.reports.html.daily import policy_page
from sellby.reports.plots.daily import draw_oldest_first, draw_policy
from sellby.shop.daily import DailyPolicy


def daily_page(policy: DailyPolicy) -> str:
    figures = {
        "The order and the price, by the stock": draw_policy(policy, policy.map()),
        "Profit against waste, by oldest_first": draw_oldest_first(
            policy, policy.by_oldest_first()
        ),
    }
    return policy_page(policy, figures)
