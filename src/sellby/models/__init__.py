"""The mathematics: Pyomo formulations, demand curves and the exact NumPy evaluation."""
