"""Run by `test_recipes.py`. Where all that is ordered is sold, the cost is part of `unit_cost`."""

from pathlib import Path

import pandas as pd
import pytest

import sellby
from sellby.reports.text import describe

plain = sellby.example("example1").replace(min_cycle=1)
charged = plain.replace(packing_cost=30)
result = sellby.solve(charged, certify=False)
expected = sellby.solve(plain, unit_cost=230, certify=False)
assert result.profit_rate == pytest.approx(expected.profit_rate, rel=1e-8)
assert result.to_dict()["packing"] == pytest.approx(30 * result.order_quantity)
evaluated = sellby.evaluate(charged, result.price, result.markdown_time, result.cycle_length)
assert evaluated.packing == pytest.approx(result.packing)

rows = sellby.solve_batch(pd.DataFrame([charged.numbers()]), jobs=1)
assert rows.profit_rate[0] == pytest.approx(result.profit_rate, rel=1e-8)

assert "packing" in describe(result, details=True)
quick = sellby.solve(charged, model="no-markdown", objective="max 2 * profit_rate", certify=False)
sellby.report(quick, "page.html")  # With another objective, the page needs no sensitivity study.
assert ">packing<" in Path("page.html").read_text(encoding="utf-8")

# The same plan and the same draws, with the cost and without.
policy = sellby.evaluate(plain, result.price, result.markdown_time, result.cycle_length)
free = sellby.Result(status="solved", scenario=plain, **vars(policy))
with_cost, without = (sellby.simulate(plan, cycles=200) for plan in (result, free))
sold = with_cost.order_quantity - with_cost.expected_waste
paid = (without.expected_profit_rate - with_cost.expected_profit_rate) * result.cycle_length
assert paid == pytest.approx(30 * sold)

lot = {"stock": 100, "age": 1, "max_age": 3, "list_price": 600}
with_cost, without = (sellby.clear(each, [], **lot) for each in (charged, plain))
paid = without.expected_value - with_cost.expected_value
assert paid == pytest.approx(30 * (100 - with_cost.expected_waste))

shelf = {"base_demand": 2, "reference_price": 4, "elasticity": 2, "list_price": 4, "max_age": 2}
with_cost = sellby.daily_policy(shelf, [], unit_cost=1, packing_cost=1)
at_lower_price = sellby.daily_policy(shelf, [], unit_cost=1, list_price=3, reference_price=3)
assert with_cost.profit_rate == pytest.approx(at_lower_price.profit_rate)

with pytest.raises(sellby.SellbyError, match="cannot honour packing_cost"):
    sellby.solve(charged, solver="fast")
own = sellby.solve(plain, parameters={"packing_cost": 500}, constraints="Q <= packing_cost")
assert own.order_quantity == pytest.approx(500)
