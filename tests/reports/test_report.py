from pathlib import Path

import pandas as pd
import pytest

import sellby

pytestmark = pytest.mark.slow

MARKUP = "</script><img src=x onerror=alert(1)>{{7*7}}$x^$"


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_scenarios_page_explains_the_decision(sellby_command, visit):
    line = "report example1 -o page.html --set min_cycle=1 --set"
    assert sellby_command(line, f"id={MARKUP}").code == 0
    for width in (1280, 360):
        page = visit("page.html", width)
        assert fits(page)
        assert page.inner_text("h1") == MARKUP
        assert "mark down to 598.62 at age 0.85028" in page.inner_text(".lead")
        for text in ("474,721.40", "globally optimal", "heuristic agrees"):
            assert text in page.inner_text("main")
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 4


def test_a_product_with_steps_and_cases_has_break_evens_and_a_tornado(berries, tmp_path):
    fields = {"price_step": 0.5, "time_step": 1, "case_size": 20, "salvage_value": 0}
    sellby.report(berries.replace(**fields), tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "What would change the decision" in page
    assert "These figures leave out price_step, time_step and case_size" in page
    assert "The change in profit as each parameter moves" in page


def test_a_table_of_100_000_rows_sorts_and_filters(tmp_path, visit):
    table = sellby.generate(1000, seed=3).assign(**{MARKUP: "007"})
    table.loc[7, ["id", "unit_cost"]] = MARKUP, -1
    results = sellby.solve_batch(table, solver="fast", jobs=1)
    results = pd.concat([results] * 100, ignore_index=True)
    results.loc[99_999, ["id", "profit_rate", "status"]] = "the best", 1e15, "solved"
    sellby.report(results, tmp_path / "page.html")

    page = visit(tmp_path / "page.html", 360)
    assert fits(page)
    assert f"{(results.status == 'solved').sum():,} of 100,000 rows" in page.inner_text(".lead")
    assert page.inner_text("li").startswith(f"{MARKUP} (invalid)")
    assert page.locator("#rows tbody tr").count() == 25
    assert "007" in page.locator("#rows tbody tr").first.locator("td").all_inner_texts()

    for _ in range(2):
        page.get_by_role("button", name="profit_rate").first.click()
    assert page.inner_text("#rows td") == "the best"
    page.check("#attention")
    page.fill("#search", "onerror")
    page.click("#next")
    assert page.inner_text("#place") == "26 to 50 of 100"
    assert page.inner_text("#rows td") == MARKUP


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "json", "jsonl"])
def test_a_result_table_is_read_in_every_format(sellby_command, root, suffix):
    sellby_command(f"batch --solver fast -o results.{suffix}", root / "data/groceries.csv")
    assert sellby_command(f"report results.{suffix} -o page.html").code == 0
    page = Path("page.html").read_text(encoding="utf-8")
    assert "11 of 12 rows are solved, for a total profit rate of\n641.44" in page
    assert '"0101"' in page


@pytest.mark.parametrize(
    "flags",
    [
        "--set A=1e7",
        "--set min_price=2000",
        "--model no-markdown",
        "--demand freshness --markdowns 2",
        "--set min_cycle=1 --set time_step=1",
    ],
)
def test_every_kind_of_result_gets_a_page_that_agrees_with_solve(sellby_command, flags):
    code, out, _ = sellby_command(f"solve example1 {flags}")
    assert sellby_command(f"report example1 -o page.html {flags}").code == code
    opening = " ".join(out.split("\n\n")[0].split()).removeprefix("example1: ")
    assert opening in Path("page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,unit_cost\nx,1\n", "solve it with sellby batch"),
        ("status,regime,profit_rate\nsolved,none,lots\n", "table.csv, row 2: profit_rate"),
        ("status,regime,profit_rate\nfine,none,1\n", "table.csv, row 2: status"),
    ],
)
def test_a_table_that_holds_no_results_is_refused(sellby_command, text, message):
    Path("table.csv").write_text(text)
    code, _, err = sellby_command("report table.csv -o page.html")
    assert code == 2
    assert message in err
    assert not Path("page.html").exists()


def test_jupyter_shows_results_with_the_users_text_escaped():
    result = sellby.solve("example1").replace(warnings=(MARKUP,))
    table = pd.DataFrame([result.scenario.numbers() | {"id": MARKUP}])
    study = sellby.sensitivity("example1", "order_cost", solver="fast")
    for shown in (result, sellby.portfolio(table, {"unit_cost": 1e9}), study):
        assert "<table" in shown._repr_html_()
        assert "<img" not in shown._repr_html_()
    assert "73,517.48" in result._repr_html_()


def test_result_headers_may_be_respelt(sellby_command):
    Path("table.csv").write_text("Status,REGIME,Profit Rate\nsolved,none,12.5\n")
    assert sellby_command("report table.csv -o page.html").code == 0
    assert "<b>12.50</b>" in Path("page.html").read_text(encoding="utf-8")
