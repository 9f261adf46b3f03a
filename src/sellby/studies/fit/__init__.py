"""Estimate each item's demand from a log of its sales.

curves       the units expected in a period, and their gradient
likelihood   what the units sold say about the units expected
scoring      the parameters that make the sales most likely, for all items at once
estimates    which of those the sales really identify, and how well
holdout      the error on rows that the fit has not seen
support      whether the best policy stays where there are sales to go by
table        the scenario table that comes of it
simulation   sales from known parameters
"""

from sellby.studies.fit.simulation import simulate_sales
from sellby.studies.fit.table import fit

__all__ = ["fit", "simulate_sales"]
