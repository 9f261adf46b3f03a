import math

import pytest
from oracles import brute_force, drawn

import sellby

SCENARIOS = drawn(16, seed=5)
each_scenario = pytest.mark.parametrize("s", SCENARIOS, ids=lambda s: s.id)

# The powers of money, quantity and time in each field's unit.
PRICE, TIME = (1, -1, 0), (0, 0, 1)
UNITS = {
    "demand_intercept": (0, 1, -1),
    "price_slope": (-1, 2, -1),
    "decay_rate": (0, 0, -1),
    "holding_cost": (1, -1, -1),
    "order_cost": (1, 0, 0),
    "max_quantity": (0, 1, 0),
    "profit_rate": (1, 0, -1),
    **dict.fromkeys(["unit_cost", "min_price", "max_price", "price"], PRICE),
    **dict.fromkeys(["ramp_time", "min_cycle", "max_cycle", "markdown_time", "cycle_length"], TIME),
}


def earned(scenario, **fields):
    return sellby.solve(scenario, certify=False, **fields).profit_rate or 0.0


@each_scenario
@pytest.mark.parametrize("factors", [(1e6, 1, 1), (1, 1e-3, 1), (1, 1, 1440), (1e-4, 1e3, 1 / 365)])
def test_units_change_no_decision(s, factors):
    def converted(name, value):
        return value * math.prod(map(pow, factors, UNITS.get(name, (0, 0, 0))))

    before = sellby.solve(s, certify=False)
    after = sellby.solve({n: converted(n, v) for n, v in s.numbers().items()}, certify=False)
    assert (after.status, after.regime) == (before.status, before.regime)
    for name in ("price", "markdown_time", "cycle_length", "profit_rate") * bool(before.regime):
        assert getattr(after, name) == pytest.approx(converted(name, getattr(before, name)), 1e-6)


@each_scenario
def test_the_option_of_a_markdown_never_costs(s):
    result, plain = sellby.solve(s, certify=False), earned(s, model="no-markdown")
    assert (result.profit_rate or 0) >= plain * (1 - 1e-9)
    assert (result.no_markdown_profit_rate or 0) == pytest.approx(plain, rel=1e-9)


@pytest.mark.parametrize("s", drawn(10, seed=6, limits=False), ids=lambda s: s.id)
def test_a_tighter_limit_never_earns_more(s):
    free = sellby.solve(s.replace(order_cost=s.order_cost / 10), certify=False)
    for limit, value, tighter in [
        ("min_cycle", free.cycle_length, 2),
        ("max_cycle", free.cycle_length, 0.6),
        ("min_price", free.price, 1.1),
        ("max_price", free.price, 0.9),
        ("max_quantity", free.order_quantity, 0.5),
    ]:
        loose, tight = (earned(free.scenario, **{limit: value * tighter**k}) for k in (1, 2))
        assert tight * (1 - 1e-9) <= loose <= free.profit_rate * (1 + 1e-9), limit


@each_scenario
def test_without_decay_a_fixed_price_gives_the_classical_eoq(s):
    price = (s.demand_intercept / s.price_slope + s.unit_cost) / 2
    rate, order_cost = s.demand_intercept - s.price_slope * price, s.order_cost / 100
    fixed = {"min_price": price, "max_price": price, "model": "no-markdown", "λ": 0}
    free = dict.fromkeys(["min_cycle", "max_cycle", "max_quantity"])
    result = sellby.solve(s, order_cost=order_cost, **fixed, **free)
    eoq = math.sqrt(2 * order_cost * rate / s.holding_cost)
    assert result.order_quantity == pytest.approx(eoq, rel=1e-6)


@each_scenario
def test_brute_force_finds_nothing_better(s):
    assert max(brute_force(s), 0) <= earned(s) * (1 + 1e-9)
