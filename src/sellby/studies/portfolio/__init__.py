"""An assortment under shared capacities. `docs/portfolio.md` is the manual.

products     each product solved on its own, under a cap on its order
allocation   the capacities priced, and shared out at those prices
whole        the Pyomo model of them all; kinds tells which an extension is for
joint        the search on that model, for products of any kind
mapped       IPOPT on that model, for any number of the paper's products
bound        the dual bound
study        those steps in turn
outcome      what comes of it
"""

from sellby.studies.portfolio.outcome import Portfolio
from sellby.studies.portfolio.study import portfolio, solve_portfolio

__all__ = ["Portfolio", "portfolio", "solve_portfolio"]
