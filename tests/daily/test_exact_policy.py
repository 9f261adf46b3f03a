"""The exact method, against values from separate programs and from the literature."""

import itertools

import numpy as np
import pytest
from shelves import DISCOUNTS, REFERENCE, WEEK, de_moor, followed, small_product

import sellby
from sellby.shop.daily import exact
from sellby.shop.daily import policy as policies
from sellby.shop.daily.rule import SimpleRule
from sellby.shop.daily.simulation import assessed

NO_DISCOUNTS = {"discounts": []}
CASES = [
    ({}, 6.417683, 6.3377),
    (NO_DISCOUNTS, 5.662952, 5.5871),
    ({"oldest_first": 1}, 6.414073, 6.3649),
    ({"oldest_first": 0}, 6.409276, 6.3134),
    ({"case_size": 6}, 6.281298, 6.1543),
    ({"case_size": 6} | NO_DISCOUNTS, 5.328224, 5.2024),
    ({"case_size": 6, "markdown_days": 2}, 6.412051, 6.1543),
    ({"case_size": 3, "lead_time": 2}, 6.322191, 6.1743),
    ({"dispersion": 2, "lost_sale_cost": 1}, 5.643821, 5.2717),
    ({"case_size": 4, "weekday_factors": WEEK}, 6.329717, 5.9134),
    (
        {
            "case_size": 4,
            "weekday_factors": WEEK,
            "order_cost": 2,
            "delivery_days": "Mon, Wed, Fri",
        },
        4.925923,
        4.2632,
    ),
]
SMALL = REFERENCE | {"max_age": 2, "base_demand": 2, "max_quantity": 6}


@pytest.mark.slow
@pytest.mark.parametrize(("changes", "optimum", "simple"), CASES)
def test_reference_values(changes, optimum, simple):
    policy = sellby.daily_policy(REFERENCE, **{"discounts": DISCOUNTS} | changes)
    assert (policy.method, policy.is_optimal, policy.std_error) == ("exact", True, 0)
    assert policy.profit_rate == pytest.approx(optimum, abs=1e-6)
    assert policy.simple.profit_rate == pytest.approx(simple, abs=6e-5)


def test_a_simple_rule_that_is_not_at_its_best_level_has_its_reference_value():
    policy = sellby.daily_policy(REFERENCE, [0.2], case_size=3, lead_time=2)
    process, rule = policy._optimum.process, SimpleRule(policy.shelf, np.array([13]), np.array([1]))
    found = process.long_run(process.actions_of(rule)).performance
    assert found.profit == pytest.approx(5.9692, abs=6e-5)


@pytest.mark.parametrize(
    ("max_age", "max_quantity", "published", "value"),
    [(2, 10, 2.22, 2.215143), (3, 15, 2.40, 2.398508)],
)
def test_hendrix_2019(max_age, max_quantity, published, value):
    fields = {"base_demand": 5, "reference_price": 1, "elasticity": 0, "list_price": 1}
    fields |= {
        "unit_cost": 0.5,
        "oldest_first": 1,
        "max_age": max_age,
        "max_quantity": max_quantity,
    }
    profit = sellby.daily_policy(fields, []).profit_rate
    assert (round(profit, 2), profit) == (published, pytest.approx(value, abs=1e-6))


@pytest.mark.parametrize(
    ("case", "published", "cost"),
    [
        ((2, 1, -7, 0), 1553, 15.920610),
        ((2, 1, -7, 1), 1457, 14.954418),
        ((2, 2, -10, 1), 1469, 15.074790),
        ((3, 1, -7, 0), 1490, 15.289873),
        ((3, 1, -10, 1), 1425, 14.624150),
        ((3, 2, -7, 0), 1513, 15.519571),
        ((3, 2, -7, 1), 1435, 14.732683),
        pytest.param((4, 2, -7, 1), 1432, 14.700755, marks=pytest.mark.slow),
    ],
)
def test_de_moor_2022(case, published, cost):
    """The published costs are for 365 days, discounted by 0.99."""
    policy = sellby.daily_policy(de_moor(*case))
    assert -policy.profit_rate == pytest.approx(cost, abs=1e-6)
    assert -policy.profit_rate * 97.448 == pytest.approx(published, abs=2)


MIXED = SMALL | {"markdown_days": 2, "lead_time": 2, "dispersion": 1.8, "lost_sale_cost": 0.7}
MIXED |= {
    "weekday_factors": [1, 1, 0.7, 1, 2, 1.5, 0],
    "delivery_days": "Mon-Sat",
    "order_cost": 0.4,
}


@pytest.mark.parametrize("fields", [SMALL, MIXED, de_moor(2, 2, -7, 0.3)])
def test_the_simulator_agrees(fields):
    policy = sellby.daily_policy(fields)
    found = assessed(policy.shelf, policy._policy, 3000, np.random.default_rng(0))
    assert found.std_error < 0.005 * abs(policy.profit_rate)
    assert found.profit == pytest.approx(policy.profit_rate, abs=3.5 * found.std_error)
    assert (found.waste_share, found.fill_rate) == pytest.approx(
        (policy.waste_share, policy.fill_rate), abs=0.004
    )


@pytest.mark.slow
def test_a_shop_that_follows_decide_earns_the_profit():
    policy = sellby.daily_policy(MIXED)
    profit, error = followed(policy, MIXED, weeks=600)
    assert error < 0.06 * profit
    assert policy.profit_rate == pytest.approx(profit, abs=3 * error)


def test_one_lot_with_no_deliveries_is_priced_as_by_clear():
    fields = REFERENCE | {"holding_cost": 0, "markdown_days": 3, "max_quantity": 1, "unit_cost": 9}
    policy = sellby.daily_policy(fields, [0.2, 0.5])
    assert policy.message == "no order pays, so none is placed"
    charged = set()
    for lot, units in itertools.product(range(3), (3, 12, 30)):
        stock = units * (np.arange(3) == lot)
        alone = sellby.clear(fields, [0.2, 0.5], stock=units, age=2 - lot)
        assert policy.decide(stock).prices[lot] == alone.price
        charged.add(alone.price)
    assert charged == {4, 3.2, 2}


def test_a_morning_beyond_the_states_is_decided_as_within_them():
    policy = sellby.daily_policy(MIXED, [0.3], max_quantity=4, case_size=2)
    optimum, random = policy._optimum, np.random.default_rng(1)
    for day in optimum.process.days:
        mornings = day.mornings()
        at_list_price = np.flatnonzero(~mornings.steps.any(axis=0))
        for state in random.choice(at_list_price, 2):
            morning = mornings.of_shelves(np.array([state]))
            ahead = optimum.look_ahead(morning, np.tile(policy.shelf.ladder, (2, 1)), 1e12)
            usual = optimum.choose(morning)
            assert (ahead.order, ahead.steps.tolist()) == (usual.order, usual.steps.tolist())


def test_odd_mornings():
    policy = sellby.daily_policy(SMALL, DISCOUNTS)
    glut = policy.decide([40, 25])
    assert (glut.order_quantity, glut.prices, glut.message) == (0, (2, 4), None)
    assert policy.decide([1, 0], prices=[2.9, None]).prices == (2.9, 4)
    assert policy.decide([0, 3], prices=[4, 3.5]).prices == (4, 3.5)
    assert "the rule decided" in policy.decide([5000, 5000]).message


@pytest.mark.parametrize("seed", range(4))
def test_the_methods_own_cap_loses_nothing(seed):
    fields, discounts = small_product(np.random.default_rng(seed))
    fields |= {"max_age": 2, "lead_time": 1, "markdown_days": 1, "max_quantity": None}
    own = sellby.daily_policy(fields, discounts[:1], "exact")
    caps = [30 * own.shelf.can_order(day) for day in range(own.shelf.period)]
    wide = exact.Optimum(exact.Process(own.shelf, caps)).performance
    assert (own.is_optimal, own.profit_rate) == (True, pytest.approx(wide.profit, abs=1e-6))


def test_a_cap_that_binds_is_raised_or_else_told(monkeypatch):
    free = sellby.daily_policy(SMALL, max_quantity=None)
    monkeypatch.setattr(exact, "first_caps", lambda shelf: [2])
    assert sellby.daily_policy(SMALL, max_quantity=None).profit_rate == pytest.approx(
        free.profit_rate
    )
    monkeypatch.setattr(exact, "MOST_STATES", 10)
    capped = sellby.daily_policy(SMALL, method="exact", max_quantity=None)
    assert (capped.is_optimal, capped.profit_rate < free.profit_rate) == (False, True)
    assert "own cap on the order binds" in capped.message
    assert "own cap" in capped.decide([0, 0]).message
    assert policies._optimum(capped.shelf, "auto") is None
    assert sellby.daily_policy(SMALL, max_quantity=2).is_optimal


def test_the_limit_on_states_is_stated():
    with pytest.raises(
        sellby.SellbyError, match="states, and its limit is 2,000,000; use the rule"
    ):
        sellby.daily_policy(REFERENCE, method="exact", max_age=8)


def test_units_of_money_and_time_only_scale_the_answer():
    plain = sellby.daily_policy(SMALL)
    money = ("list_price", "reference_price", "unit_cost", "holding_cost", "salvage_value")
    dear = sellby.daily_policy(SMALL | {name: 1e4 * SMALL[name] for name in money})
    weekly = {name: 7 * SMALL[name] for name in ("base_demand", "decay_rate", "holding_cost")}
    weekly = sellby.daily_policy(SMALL | weekly, max_age=2 / 7, time_unit="week")
    assert (dear.profit_rate / 1e4, weekly.profit_rate) == pytest.approx([plain.profit_rate] * 2)


def test_a_formula_is_as_its_curve():
    formula = "level * (price / 4)^-2.5 * exp(-decay_rate * age)"
    own = sellby.daily_policy(SMALL | {"demand": formula, "parameters": {"level": 2}})
    assert own.profit_rate == pytest.approx(sellby.daily_policy(SMALL).profit_rate)


def test_the_simple_policy_is_a_fair_comparison():
    newsvendor = sellby.daily_policy(SMALL, [], max_age=1)
    assert newsvendor.simple.profit_rate == pytest.approx(newsvendor.profit_rate, abs=1e-6)
    seldom = sellby.daily_policy(SMALL, [0.2], order_cost=6, base_demand=3, max_quantity=None)
    assert 0 <= seldom.simple.profit_rate <= seldom.profit_rate


def test_an_iteration_that_is_cut_short_claims_no_optimum(monkeypatch):
    best = sellby.daily_policy(SMALL).profit_rate
    monkeypatch.setattr(exact, "MOST_SWEEPS", 4)
    policy = sellby.daily_policy(SMALL)
    assert (policy.is_optimal, "did not settle" in policy.message) == (False, True)
    assert policy.profit_rate + policy._optimum.gap >= best
