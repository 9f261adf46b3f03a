"""The price to charge now for stock on hand, when sales are random. See `docs/clearance.md`.

recursion    the value of each amount of stock, from the last period back
periods      a stock list's rows as periods, prices and mean sales
stock_rows   those rows checked, and sent through the recursion in groups
shared_shelf the prices of several lots that share their customers
lots         the rows that are one lot, and the lots that are one shelf
study        `clear`
"""

from sellby.shop.clearance.study import Clearance, clear

__all__ = ["Clearance", "clear"]
