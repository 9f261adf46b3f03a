"""Looking for the best point: starts, runs of a solver, branching, and conflicts."""
