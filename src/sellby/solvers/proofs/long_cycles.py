"""A bound on the profit rate of all cycles beyond some length, whatever their prices.

Old stock earns little, and so do customers who must wait long. For any rate r ≥ 0, a cycle of
length T earns at most r·T, plus all that young stock and short waits can earn above r, less the
order cost.
"""

import numpy as np

from sellby.fields.traits import Driver
from sellby.models.ledger import cost_per
from sellby.models.stock import staying_share
from sellby.scenario import Scenario
from sellby.solvers.proofs import earnings
from sellby.solvers.proofs.atoms import UncoveredError
from sellby.solvers.proofs.earnings import Earnings

COVERED = earnings.COVERED | {
    "quantity_discounts",
    "backlog_cost",
    "backlog_decay",
    "backlog_curve",
    "lost_sale_cost",
}
"""Every unit is taken at the lowest tier's cost, and lost sales as free."""


def long_cycle_bound(s: Scenario, shortest: float, usual_price: float, max_price: float) -> float:
    """A bound on the profit rate of cycles of at least this length. It may be infinite."""
    try:
        listed, marked = Earnings(s, marked_down=False), Earnings(s, marked_down=True)
    except UncoveredError:
        return np.inf
    prices = earnings.every_price(usual_price, max_price)
    cheap, dear = prices[:-1, None], prices[1:, None]
    ages = np.array([0, *shortest * np.geomspace(1e-4, 1e3, 50), np.inf])
    starts, ends, numbers = ages[:-1], ages[1:], s.numbers()

    # By interval of age or of waiting time, the most that any price earns per unit of time.
    curves = [listed, marked] if s.markdown_count else [listed]
    rates = [np.max([each.most(cheap, dear, starts, ends) for each in curves], axis=(0, 1))]
    if s.backlog_cost is not None:
        waiting = cost_per(Driver.WAITING_TIME, numbers) * starts
        fresh = listed.most(cheap, dear, 0 * starts, 0 * starts, waiting).max(axis=0)
        rates.append(fresh * staying_share(s.backlog_curve, s.backlog_decay or 0.0, starts))

    most = np.maximum(rates, 0)
    levels = np.maximum(most, most[:, -1].max()).ravel()  # Each is tried as r.
    excess = np.maximum(most[:, :-1] - levels[:, None, None], 0) @ np.diff(starts)
    surplus = np.maximum(excess.sum(axis=1) - cost_per(Driver.ORDERS, numbers), 0)
    return float(np.fmin.reduce(levels + surplus / shortest, initial=np.inf)) * (1 + 1e-9)
