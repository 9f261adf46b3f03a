"""What a plan earns when sales are random. See `docs/simulation.md`.

plans    the plan behind a result, a scenario or a table's row
limits   the orders that the plan's limits allow
cycle    a plan's cycle as short slices
study    `simulate`
"""

from sellby.shop.simulation.study import Simulation, simulate

__all__ = ["Simulation", "simulate"]
