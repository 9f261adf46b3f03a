import pandas as pd
import pytest
from shelves import REFERENCE

import sellby

pytestmark = pytest.mark.slow

BRIE = REFERENCE | {"base_demand": 2, "max_age": 2, "max_quantity": 6, "case_size": 2}
HOSTILE = "<img src=x onerror=alert(1)>"


def test_the_mornings_page_lists_what_to_do_and_prints_on_one_sheet(sellby_command, visit):
    lots = pd.DataFrame(
        {"item": [HOSTILE, "feta", "edam"], "stock": [7, 0, 1], "days_left": [1, 1, 5]}
    )
    orders = sellby.order(lots, [0.5], set=BRIE, currency="€", date="2026-05-28")
    orders.to_csv("orders.csv", index=False)
    assert sellby_command("report orders.csv -o page.html").code == 1
    page = visit("page.html")
    assert page.inner_text("h1") == "Orders and markdowns for Thursday 28 May 2026"
    assert page.inner_text(".warning").startswith("edam: ")
    markdowns, cases = (
        " ".join(text.split()) for text in page.locator(".checklist").all_inner_texts()
    )
    assert markdowns.endswith(f"{HOSTILE} last day 7 €4.00 €2.00 50%")
    assert (
        f"feta {orders.order_cases[1]:g} {orders.order_quantity[1]:g} Friday 29 May 2026" in cases
    )
    assert page.pdf(format="A4").count(b"/Type /Page\n") == 1

    orders.assign(price="cheap").to_csv("orders.csv", index=False)
    code, _, err = sellby_command("report orders.csv -o page.html")
    assert (code, "orders.csv, row 2: price must be a finite number" in err) == (2, True)


def test_a_scenario_with_a_list_price_gets_the_page_of_its_policy(sellby_command, visit):
    sellby.report(BRIE | {"id": HOSTILE}, "page.html", discounts=[0.3])
    page = visit("page.html")
    assert (page.inner_text("h1"), page.locator("img").count()) == (HOSTILE, 2)
    assert f"earns {sellby.daily_policy(BRIE, [0.3]).profit_rate:.2f} a day" in page.inner_text(
        ".lead"
    )


@pytest.mark.parametrize(
    "fields", [{}, {"max_age": 1}, {"lead_time": 2, "base_demand": 50, "max_quantity": None}]
)
def test_the_plot_shows_what_decide_says(fields):
    policy = sellby.daily_policy(BRIE, [0.3], **fields)
    left = sellby.plots.daily_rule(policy).axes[0]
    grid = policy.map()
    assert (left.collections[0].get_array() * 2 == grid.orders).all()
    assert left.get_xlim()[1] > grid.last_day[-1]
    if not fields:
        assert grid.orders[3, 2] == policy.decide([2, 3]).order_quantity


def test_a_wrong_guess_of_oldest_first_never_gains():
    policy = sellby.daily_policy(BRIE, [])
    table = policy.by_oldest_first()
    assert (table.profit_rate >= table.unchanged_profit_rate - 1e-8).all()
    assert table.unchanged_profit_rate[0.4] == pytest.approx(policy.profit_rate)
    assert table.profit_rate[1] == pytest.approx(
        sellby.daily_policy(BRIE, [], oldest_first=1).profit_rate
    )
