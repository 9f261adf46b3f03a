"""An assortment under shared capacities. `docs/portfolio.md` is the manual.

products     each product solved on its own, under a cap on its order
allocation   the capacities priced, and shared out at those prices
planning     that allocation, improved by the joint solver
bound        the dual bound
study        those steps in turn
outcome      the `Portfolio` that is returned
"""

from sellby.studies.portfolio.outcome import Portfolio
from sellby.studies.portfolio.study import portfolio, solve_portfolio

__all__ = ["Portfolio", "portfolio", "solve_portfolio"]
