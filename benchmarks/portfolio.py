"""Assortments under two binding capacities, against a plain batch of the same table."""

from harness import judge, show, timed  # isort: skip

import numpy as np

import sellby

PRODUCTS = 1000


def assortment(products):
    """Generated products, and capacities of half what they would use if left alone.

    Each is rescaled to a similar size in money and units, or a few would dominate the total.
    """
    table = sellby.generate(products, seed=2)
    random = np.random.default_rng(2)
    money = random.uniform(2, 20, products) * table.price_slope / table.demand_intercept
    units = random.uniform(50, 500, products) / table.demand_intercept
    factors = dict.fromkeys(["unit_cost", "holding_cost", "min_price", "max_price"], money)
    factors |= dict.fromkeys(["demand_intercept", "max_quantity"], units)
    factors |= {"price_slope": units / money, "order_cost": units * money}
    table = table.assign(**{name: table[name] * by for name, by in factors.items()})
    table["volume"] = random.uniform(0.2, 3, products)
    wanted = sellby.solve_batch(table, solver="fast", jobs=1).order_quantity.fillna(0)
    return table, {name: wanted @ table[name] / 2 for name in ("volume", "unit_cost")}


def time_portfolio(products):
    """Plan this many products, judge the gap, and return the seconds taken."""
    seconds, result = timed(sellby.portfolio, *assortment(products))
    binding = sum(price > 0 for price in result.shadow_prices.values())
    show(f"{products:,} products", f"{seconds:.1f} s, {binding} capacities bind")
    judge("  its gap, in percent", 100 * result.gap, at_most=0.1)
    return seconds


def main():
    few, many = time_portfolio(PRODUCTS), time_portfolio(10 * PRODUCTS)
    batch, _ = timed(sellby.solve_batch, assortment(PRODUCTS)[0], jobs=1)
    show(f"a plain IPOPT batch of the {PRODUCTS:,}, one core", f"{batch:.1f} s")
    judge("the portfolio's time over the batch's", few / batch, at_most=3)
    judge("time for ten times the products", many / few, at_most=15)


if __name__ == "__main__":
    main()
