"""A Pyomo model as a nonlinear programme: translation to CasADi, scaling, and optimality checks."""
