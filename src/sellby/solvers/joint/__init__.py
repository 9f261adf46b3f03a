"""The solver for a model with several products. `solve_jointly` is its entry point.

problem      what is asked: the products, their capacities and extensions, and where to start
solve        the choice of method, and of the products to stock
building     the Pyomo model, at its starting point
extensions   what an extension does to that model
solution     from an optimum to policies and shadow prices, if it passes the audit

Only the way to an optimum depends on the number of products:

full_search  the whole model compiled, and searched as `solve` searches one product
one_run      a single run of IPOPT, on the graph that `mapped` assembles for thousands of products
"""

from sellby.solvers.joint.extensions import is_for_one_product
from sellby.solvers.joint.problem import JointProblem, Starts
from sellby.solvers.joint.solution import JointSolution
from sellby.solvers.joint.solve import MARGIN, solve_jointly

__all__ = [
    "MARGIN",
    "JointProblem",
    "JointSolution",
    "Starts",
    "is_for_one_product",
    "solve_jointly",
]
