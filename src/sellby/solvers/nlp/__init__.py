"""A Pyomo model as numbers: the bridge to CasADi, scaling, and checks of optimality."""
