"""The solver for any Pyomo model, with several products as blocks or with none.

`SolverFactory("sellby")` and `portfolio` both come here. It makes the same search, proof and audit
as `solve` does for one product.

blocks      which blocks are products, and which of those must be tried without their markdown
presolve    variables that must be equal become one, so that scenarios share their decisions
linear      a linear programme, by HiGHS
alone       each product's own optima, as starting points
solve       `solve_general`
"""

from sellby.solvers.general.blocks import product_blocks
from sellby.solvers.general.solve import GeneralSolution, Guidance, case_of_blocks, solve_general

__all__ = ["GeneralSolution", "Guidance", "case_of_blocks", "product_blocks", "solve_general"]
