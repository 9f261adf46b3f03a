"""`clear` with several lots of an item, and with weekdays."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from shelves import WEEK, rate

import sellby
from sellby.shop.clearance import shared_shelf

MILK = {"base_demand": 2, "reference_price": 4, "elasticity": 2.5, "decay_rate": 0.1}
MILK |= {"list_price": 4, "max_age": 4, "salvage_value": -0.3, "holding_cost": 0.05}
PRICES = (4, 3, 2)
FRIDAY = "2026-05-29"


def cleared(stock, days_left, **fields):
    lots = pd.DataFrame({"item": "milk", "stock": stock, "days_left": days_left})
    return sellby.clear(lots, [0.25, 0.5], date=FRIDAY, set=MILK | fields)


def brute_force(stock, days_left, oldest_first, factors, spoiling):
    """The value, and today's prices, by a matrix exponential for each day and set of prices."""
    shelves = list(itertools.product(*(range(units + 1) for units in stock)))

    @cache
    def transitions(day, prices):
        lots = [lot for lot, left in enumerate(days_left) if left > day]
        rates = {
            lot: factors[(4 + day) % 7] * rate(MILK, prices[lot], 4 - days_left[lot] + day)
            for lot in lots
        }
        generator = np.zeros((len(shelves),) * 2)
        for at, shelf in enumerate(shelves):
            if there := [lot for lot in lots if shelf[lot]]:
                best = max(there, key=lambda lot: (rates[lot], lot))
                for lot, share in ((there[0], oldest_first), (best, 1 - oldest_first)):
                    after = tuple(units - (each == lot) for each, units in enumerate(shelf))
                    generator[at, shelves.index(after)] += share * rates[lot]
                    generator[at, at] -= share * rates[lot]
        return linalg.expm(generator)

    def expected(day, prices):
        units, on_sale = np.array(shelves), np.array(days_left) > day
        survive = stats.binom.pmf(units, units[:, None], 1 - spoiling * on_sale).prod(axis=2)
        ahead = survive @ value(day + 1, prices) - units @ prices
        return transitions(day, prices) @ ahead + units @ (prices - 0.05 * on_sale)

    def choices(last):
        return itertools.product(*([price for price in PRICES if price <= each] for each in last))

    @cache
    def value(day, last):
        if day == max(days_left):
            return -0.3 * np.sum(shelves, axis=1)
        return np.max([expected(day, prices) for prices in choices(last)], axis=0)

    today = max(choices([4] * len(stock)), key=lambda prices: round(expected(0, prices)[-1], 9))
    return expected(0, today)[-1], list(today)


@pytest.mark.parametrize(
    ("stock", "days_left", "oldest_first", "factors", "spoilage_rate"),
    [
        ((6, 5), (1, 3), 0.5, [1] * 7, 0),
        ((4, 9), (2, 4), 0.1, WEEK, 0),
        ((5, 5), (2, 3), 1, WEEK, 0.2),
        ((3, 2, 3), (1, 2, 3), 0.3, [1, 1, 1, 1, 1, 0, 2], 0),
    ],
)
def test_lots_share_their_customers(stock, days_left, oldest_first, factors, spoilage_rate):
    fields = {"oldest_first": oldest_first, "weekday_factors": factors}
    found = cleared(stock[::-1], days_left[::-1], spoilage_rate=spoilage_rate, **fields)
    value, prices = brute_force(stock, days_left, oldest_first, factors, -np.expm1(-spoilage_rate))
    assert found.expected_value.sum() == pytest.approx(value, rel=1e-9)
    assert found.price.tolist()[::-1] == prices
    assert found.message.str.endswith("lots share its customers").all()


@pytest.mark.parametrize("fields", [{}, {"time_step": 0.5}, {"spoilage_rate": 0.1}])
def test_a_shelf_of_one_lot_is_the_plain_recursion(fields, monkeypatch):
    taken = []
    exact = shared_shelf._exact
    monkeypatch.setattr(shared_shelf, "_exact", lambda shelf: taken.append(shelf) or exact(shelf))
    cleared([1, 9], [1, 3], weekday_factors=WEEK, **fields)
    found = exact(taken[0]._replace(stock=np.array([0, 9])))
    alone = cleared([9], [3], weekday_factors=WEEK, **fields).iloc[0]
    assert (found.value[1], found.waste[1], found.held[1]) == pytest.approx(
        (alone.expected_value, alone.expected_waste, alone.no_markdown_value)
    )


@pytest.mark.parametrize(
    "fields", [{}, {"dispersion": 2, "oldest_first": 0.2}, {"spoilage_rate": 0.1}]
)
def test_a_fixed_schedule_comes_near_the_exact_value(fields, monkeypatch):
    fields = fields | {"base_demand": 8}
    exact = cleared([22, 30], [2, 4], **fields)
    monkeypatch.setattr(shared_shelf, "MOST_WORK", 0)
    found = cleared([22, 30], [2, 4], **fields)
    assert exact.message[0].endswith("customers")
    assert "best fixed schedule" in found.message[0]
    assert 0.94 < found.expected_value.sum() / exact.expected_value.sum() < 1.005
    assert found.no_markdown_value.tolist() == pytest.approx(exact.no_markdown_value, rel=0.02)


def test_the_days_to_come_are_counted_from_the_date():
    lot = MILK | {"stock": 12, "days_left": 2, "weekday_factors": [1, 1, 1, 1, 3, 3, 0]}
    weekend, weekdays = (sellby.clear(lot, date=day) for day in (FRIDAY, "2026-05-26"))
    busy = sellby.clear(lot, base_demand=6, weekday_factors=None)
    assert weekend.expected_value == pytest.approx(busy.expected_value)
    assert weekdays.expected_value == pytest.approx(
        sellby.clear(lot, weekday_factors=None).expected_value
    )
    assert weekend.price > weekdays.price


def test_a_bad_cell_of_factors_and_a_lot_on_its_way_cost_their_rows():
    lots = pd.DataFrame({"item": list("abb"), "stock": 5, "days_left": [1, 2, 4]})
    lots = lots.assign(weekday_factors=["1, 2", None, None], arrives=[None, None, "2026-05-30"])
    found = sellby.clear(lots, date=FRIDAY, set=MILK)
    assert found.status.tolist() == ["invalid", "solved", "invalid"]
    assert ("needs 7 numbers" in found.message[0], "not arrived" in found.message[2]) == (
        True,
        True,
    )


def test_lots_that_are_kept_apart_by_a_blank_cell_say_so():
    lots = pd.DataFrame({"item": "a", "stock": 5, "days_left": [2, 3], "oldest_first": [0.9, None]})
    assert sellby.clear(lots, set=MILK).message.str.contains("given all the customers").all()
