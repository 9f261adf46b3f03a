"""Sales that are random. `docs/clearance.md` and `docs/simulation.md` have the mathematics.

recursion    the value of each amount of stock, from the last period back
periods      a stock list's rows as periods, prices and mean sales
stock_rows   those rows checked, and sent through the recursion in groups
clearance    `clear`
cycle        a plan's cycle as short slices
simulation   `simulate`
"""

from sellby.studies.chance.clearance import Clearance, clear
from sellby.studies.chance.simulation import Simulation, simulate

__all__ = ["Clearance", "Simulation", "clear", "simulate"]
