"""The tuned rule. `benchmarks/daily_rule.py` tries many more cases."""

import numpy as np
import pytest
from shelves import DISCOUNTS, REFERENCE, followed, shop_product, small_product, valued_exactly

import sellby

BUSY = REFERENCE | {"base_demand": 60, "max_age": 5, "max_quantity": None, "case_size": 6}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_rule_is_near_the_optimum_and_states_its_error(seed):
    fields, discounts = small_product(np.random.default_rng([7, seed]))
    optimum, rule = (sellby.daily_policy(fields, discounts, method) for method in ("exact", "rule"))
    true = valued_exactly(rule, optimum)
    assert 0.98 * optimum.profit_rate <= true <= optimum.profit_rate + 1e-7
    assert rule.profit_rate == pytest.approx(true, abs=4 * rule.std_error)
    assert (rule.method, rule.is_optimal, rule.states) == ("rule", False, None)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_at_shop_volumes_it_earns_what_it_says_and_beats_the_simple_policy(seed):
    fields = shop_product(np.random.default_rng([8, seed]))
    policy = sellby.daily_policy(fields)
    profit, error = followed(policy, fields, weeks=60)
    assert policy.method == "rule"
    assert policy.profit_rate == pytest.approx(profit, abs=3 * error)
    assert policy.profit_rate > policy.simple.profit_rate


def test_the_seed_decides_the_result():
    first, again, other = (sellby.daily_policy(BUSY, seed=seed) for seed in (0, 0, 1))
    assert first.to_dict() == again.to_dict()
    assert first.profit_rate != other.profit_rate
    # No markdown is ever needed here, so the tuning cannot have taught it these.
    for stock in ([30, 0, 0, 0, 70], [150, 0, 0, 0, 70], [5, 0, 0, 0, 10]):
        assert first.decide(stock).prices == other.decide(stock).prices


def test_a_glut_that_is_about_to_expire_holds_back_no_order():
    policy = sellby.daily_policy(BUSY, DISCOUNTS, delivery_days="Mon, Fri")
    assert policy.decide([0, 900, 0, 0, 0], weekday="Thu").order_quantity >= 90
    assert policy.decide([0, 0, 0, 0, 900], weekday="Thu").order_quantity == 0
    assert policy.decide([0, 0, 0, 0, 0], weekday="Fri").order_quantity == 0


def test_every_decision_keeps_to_the_limits():
    limits = {"min_quantity": 40, "max_quantity": 100, "lead_time": 2, "markdown_days": 3}
    policy = sellby.daily_policy(BUSY, DISCOUNTS, **limits)
    random = np.random.default_rng(0)
    for _ in range(100):
        stock = random.integers(0, 150, 5) * random.integers(0, 2, 5)
        before = random.choice([4, 4, 4, 3.2, 3, 2], 5)
        today = policy.decide(stock, [random.integers(100)], random.integers(7), before)
        assert today.order_quantity in (0, *range(42, 97, 6))
        assert today.prices[3:] == tuple(before[3:])
        assert all(
            new == old or new in (3.2, 2.6, 2)
            for new, old in zip(today.prices, before, strict=True)
        )
        assert (today.prices <= before).all()


def test_nothing_is_ordered_at_a_loss():
    policy = sellby.daily_policy(BUSY, unit_cost=4.5)
    assert (policy.profit_rate, policy.decide([0] * 5).order_quantity) == (0, 0)
    assert "no order that pays" in policy.message
    assert policy.decide([300, 0, 0, 0, 0]).prices[0] < 4


@pytest.mark.parametrize("seed", range(3))
def test_a_tie_with_the_simple_policy_still_looks_at_dates(seed):
    yoghurt = BUSY | {"base_demand": 20, "elasticity": 1.3, "unit_cost": 2.4, "oldest_first": 0.5}
    today = sellby.daily_policy(yoghurt, seed=seed).decide([80, 0, 0, 0, 0])
    assert (today.order_quantity >= 18, today.prices[0] < 4) == (True, True)


def test_a_glut_with_days_to_sell_stops_the_order():
    policy = sellby.daily_policy(BUSY, base_demand=20)
    for stock in ([0, 0, 400, 0, 0], [0, 0, 0, 100, 0]):
        assert policy.decide(stock).order_quantity == 0
