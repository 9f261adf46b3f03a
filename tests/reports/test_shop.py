"""What a shop reads: its own words for money and time, waste, and advice."""

import numpy as np
import pandas as pd
import pytest

import sellby
from sellby import plots
from sellby.reports.units import Units
from sellby.reports.words import recommendation
from sellby.studies.waste import waste_frontier


def test_a_recommendation_speaks_in_days_and_euros(berries):
    words = recommendation(sellby.solve(berries, time_unit="days", currency="eur"))
    assert "every 5 days, sell at €4.99, and mark down to €3.24 after 1.50 days" in words


@pytest.mark.parametrize(
    ("units", "money", "every"),
    [
        (Units("CHF", "week"), "1,234.50 CHF", "every week"),
        (Units("$", "h"), "$1,234.50", "every h"),
        (Units(), "1234.50", "every 1.00 time units"),
    ],
)
def test_other_words(units, money, every):
    assert (units.money(1234.5), units.every(1)) == (money, every)


def test_a_currency_does_not_change_a_rows_message():
    table = pd.DataFrame([sellby.example("example2-as-printed").numbers()])
    assert sellby.solve("example2-as-printed").advice
    plain, labelled = (sellby.solve_batch(table, jobs=1, currency=sign) for sign in (None, "EUR"))
    pd.testing.assert_series_equal(plain.message, labelled.message)


def test_a_currency_stays_text_on_the_page(berries, tmp_path):
    sellby.report(sellby.solve(berries, currency="<b>x", markdowns=0), tmp_path / "page.html")
    assert "<b>x" not in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "fields", "remedy"),
    [
        ("example2-as-printed", {}, "set min_markdown_time"),
        ("example1", {"α": 0.45, "min_cycle": 2, "min_markdown_time": 0.05}, "set max_price"),
    ],
)
def test_a_list_price_at_which_nothing_sells_draws_advice(name, fields, remedy):
    advice = sellby.solve(name, **fields).advice[-1]
    assert advice.startswith("nothing is ever sold at the list price")
    assert advice.endswith(remedy)


def test_the_stock_path_falls_by_sales_and_spoilage_and_then_into_the_backlog(berries):
    short = {"spoilage_rate": 0.1, "backlog_cost": 1, "min_cycle": 4, "max_age": 3}
    result = sellby.solve(berries, **short)
    age, stock = plots.cycle(result).axes[0].lines[0].get_data()
    assert stock[0] - stock[-1] == pytest.approx(result.order_quantity)
    assert stock[-1] == pytest.approx(-result.units_backlogged)
    assert 0.1 * np.trapezoid(stock.clip(0), age) == pytest.approx(result.units_spoiled, rel=1e-3)


@pytest.mark.slow
def test_each_tighter_cap_on_waste_holds_and_costs(berries):
    result = sellby.solve(berries, spoilage_rate=0.02)
    frontier = waste_frontier(result)
    assert len(frontier) > 3
    assert frontier.profit_rate[0] == pytest.approx(result.profit_rate)
    assert (frontier.waste_share <= frontier.cap * (1 + 1e-6)).all()
    assert (np.diff(frontier.profit_rate) <= 0).all()
    assert "wastes nothing" in plots.profit_against_waste(sellby.solve(berries)).notice


@pytest.mark.slow
def test_the_readmes_strawberries(root, tmp_path):
    table = pd.read_csv(root / "data/shop.csv", dtype={"id": str})
    results = sellby.solve_batch(table[table.id == "0201"], jobs=1)
    sellby.report(results, tmp_path / "page.html")
    page, [row] = (tmp_path / "page.html").read_text(encoding="utf-8"), results.itertuples()
    assert "€58.25</b>total profit per day" in page
    assert "6.0%</b>is wasted" in page
    decisions = row.order_quantity, row.cycle_length, row.price, row.markdown_price
    assert (*decisions, row.markdown_time) == pytest.approx((6 * 16, 2, 4.29, 3.39, 1))
    assert (round(row.waste_share, 2), pd.isna(row.message)) == (0.06, True)
