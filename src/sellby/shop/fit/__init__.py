"""Estimate each item's demand from a log of its sales.

linear, elastic   the two ways to fit; each gives `Demands`
likelihood        what the units sold say about the units expected
outliers          periods that would sway a fit alone
holdout           the error on rows that the fit has not seen
evidence          whether the log supports a lasting change of price
table             the scenario table that comes of it
prediction        the units expected in other rows
simulation        sales from known parameters
"""

from sellby.shop.fit.simulation import simulate_sales
from sellby.shop.fit.study import fit, predict

__all__ = ["fit", "predict", "simulate_sales"]
