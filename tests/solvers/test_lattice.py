import numpy as np
import pytest
from oracles import drawn, figures, within_limits

import sellby


def enumerated(s):
    """The best of every policy on the lattice. A marked-down price rounds down to its step."""
    ending, step = s.price_ending or 0, s.price_step or 1
    steps = np.arange(s.demand_intercept / s.price_slope / step + 1)
    price = (ending + step * steps)[:, None, None]
    marked = ending + step * np.floor((price * (1 - s.discount) - ending) / step + 1e-9)
    ages = s.time_step * np.arange(max(20 / s.decay_rate / s.time_step, 3))
    time, length = ages[:, None], ages[1:]
    profit, quantity = figures(s, price, np.minimum(time, length), length, marked)
    allowed = within_limits(s, price, length, quantity) & ((marked >= 0) | (time >= length))
    return np.where(allowed, profit, 0).max()


@pytest.mark.parametrize("seed", range(14))
def test_the_best_policy_on_a_lattice_equals_enumeration(seed):
    [s], random = drawn(1, seed=200 + seed), np.random.default_rng(seed)
    step = s.demand_intercept / s.price_slope / random.uniform(8, 40)
    s = s.replace(
        price_step=step,
        price_ending=0.9 * step * (seed % 2),
        time_step=random.uniform(0.2, 1) / s.decay_rate,
    )
    assert (sellby.solve(s).profit_rate or 0) == pytest.approx(max(enumerated(s), 0), rel=1e-9)


def test_whole_days_and_prices_that_end_in_99():
    s = sellby.example("example2").replace(price_ending=0.99, time_step=1)
    result = sellby.solve(s)
    assert result.profit_rate == pytest.approx(enumerated(s), rel=1e-9)
    assert [f"{phase.price:.6f}"[-7:] for phase in result.schedule] == [".990000"] * 2
    assert (result.markdown_time, result.cycle_length) == (1, 5)
    assert result.lattice_cost == pytest.approx(1339.509 - result.profit_rate, abs=5e-4)


def test_staged_markdowns_on_a_lattice_equal_enumeration():
    limits = {"min_cycle": 1, "max_cycle": 1, "time_step": 0.25, "price_step": 50}
    s = sellby.example("example1").replace(demand="freshness", markdowns=2, **limits)
    prices = np.stack(np.meshgrid(*[np.arange(200, 1000, 50)] * 4), axis=-1).reshape(-1, 4)
    cuts = np.diff(prices)
    prices = prices[(cuts <= 0).all(axis=1) & ((cuts < 0).sum(axis=1) <= 2)]
    ages = np.arange(5) / 4
    prices = prices[(500 * np.exp(-0.98 * ages[1:]) >= 0.5 * prices).all(axis=1)]
    policies = (
        sellby.evaluate(s, cycle_length=1, schedule=zip(ages[:4], p, strict=True)) for p in prices
    )
    best = max(policy.profit_rate for policy in policies)
    assert sellby.solve(s).profit_rate == pytest.approx(best, rel=1e-9)


def test_a_range_without_a_step_is_infeasible():
    result = sellby.solve("example1", min_cycle=1.2, max_cycle=1.8, time_step=1)
    assert (result.status, result.conflict_proved) == ("infeasible", True)
    assert set(result.conflict) == {"time_step", "min_cycle", "max_cycle"}
