"""Solvers that work on the paper's formulas rather than on the Pyomo model."""
