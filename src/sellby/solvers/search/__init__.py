"""The search for the best point: starts, local runs, branching, and the look beyond the box."""
