"""An assortment under shared capacities. `docs/portfolio.md` is the manual.

products     each product solved on its own, under a cap on its order
allocation   the capacities priced, and shared out at those prices
joint        IPOPT on the whole Pyomo model, from that allocation
study        those steps in turn, and the dual bound
outcome      what comes of it
"""

from sellby.studies.portfolio.outcome import Portfolio
from sellby.studies.portfolio.study import portfolio, solve_portfolio

__all__ = ["Portfolio", "portfolio", "solve_portfolio"]
