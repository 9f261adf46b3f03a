"""Run by `test_recipes.py`. The new curve must do all that the same formula does."""

import pandas as pd
import pytest

import sellby
from sellby.solvers.search.starts import OF_ANY_SHAPE

FORMULA = "market_size * exp(-decay_rate*age) / (1 + exp(price_sensitivity*(price - usual_price)))"
OWN = {"market_size": 300, "price_sensitivity": 1.5, "usual_price": 4}
FIELDS = {"decay_rate": 0.15, "unit_cost": 1.5, "holding_cost": 0.05, "order_cost": 30}
FIELDS |= {"discount": 0.2, "max_price": 10, "max_cycle": 8}
LOT = {"stock": 400, "age": 3, "max_age": 6, "list_price": 4.5}


def scenario(demand):
    return sellby.Scenario(**FIELDS, demand=demand, parameters=OWN)


result, expected = (sellby.solve(scenario(each), certify=False) for each in ("logit", FORMULA))
assert result.status == "solved"
assert result.profit_rate == pytest.approx(expected.profit_rate, rel=1e-9)

# Nothing is known of its shape, so a table's rows must get every start, as a formula's do.
assert not OF_ANY_SHAPE.isdisjoint(scenario("logit").features)

table = pd.DataFrame([FIELDS | OWN])
for rows in (
    sellby.solve_batch(table, demand="logit", jobs=1),
    sellby.solve_batch(table.assign(demand="logit"), jobs=1),
):
    assert rows.profit_rate[0] == pytest.approx(expected.profit_rate, rel=1e-9), rows.message[0]
    assert rows.demand[0] == "logit"

simulated = sellby.simulate(expected, cycles=200).expected_profit_rate
for plan in (result, rows.iloc[0]):
    assert sellby.simulate(plan, cycles=200).expected_profit_rate == pytest.approx(simulated)

value = sellby.clear(scenario(FORMULA), **LOT).expected_value
assert sellby.clear(scenario("logit"), **LOT).expected_value == pytest.approx(value)
listed = sellby.clear(table.assign(demand="logit", **LOT))
assert listed.expected_value[0] == pytest.approx(value), listed.message[0]

log = sellby.simulate_sales("example1", prices=[500, 600], cycle_length=3, cycles=10)
with pytest.raises(sellby.SellbyError, match="not 'logit'"):
    sellby.fit(log, demand="logit")
with pytest.raises(sellby.SellbyError, match="cannot honour another demand curve"):
    sellby.solve(scenario("logit"), solver="fast")
with pytest.raises(sellby.ScenarioError, match="missing usual_price"):
    sellby.solve(scenario("logit"), parameters={"market_size": 300, "price_sensitivity": 1.5})
