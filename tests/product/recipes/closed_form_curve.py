"""Run by `test_recipes.py`, with `power.py` among the curves."""

import pandas as pd
import pytest

import sellby

FIELDS = {"unit_cost": 1.5, "holding_cost": 0.05, "order_cost": 30, "discount": 0.2}
FIELDS |= {"max_price": 20, "max_cycle": 30}
OWN = {"level": 900, "steep": 2.2}
LOT = {"stock": 200, "age": 3, "max_age": 6, "list_price": 3}

power = sellby.Scenario(**FIELDS, demand="power", parameters=OWN)
elastic = sellby.Scenario(
    **FIELDS, demand="elastic", base_demand=900, reference_price=1, elasticity=2.2
)
expected = pytest.approx(sellby.solve(elastic, certify=False).profit_rate, rel=1e-8)
assert sellby.solve(power, certify=False).profit_rate == expected

table = pd.DataFrame([FIELDS | OWN, FIELDS | {"steep": 2}])
rows = sellby.solve_batch(table, demand="power", jobs=1)
assert rows.profit_rate[0] == expected
assert rows.status[1] == "invalid"
assert "missing level" in rows.message[1]

value = sellby.clear(elastic, **LOT).expected_value
assert sellby.clear(power, **LOT).expected_value == pytest.approx(value)

with pytest.raises(sellby.ScenarioError, match="missing level, steep"):
    sellby.evaluate(power, 3, cycle_length=1, parameters={})
log = sellby.simulate_sales("example1", prices=[500, 600], cycle_length=3, cycles=10)
with pytest.raises(sellby.SellbyError, match="not 'power'"):
    sellby.fit(log, demand="power")
