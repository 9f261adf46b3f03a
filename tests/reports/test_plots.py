import numpy as np
import pytest

import sellby
from sellby import plots


@pytest.fixture(scope="module")
def result():
    return sellby.solve("example1", min_cycle=1)


@pytest.mark.parametrize("fields", [{}, {"demand": "freshness", "markdowns": 2}])
def test_stock_runs_from_the_order_to_nothing_at_the_rate_of_demand(fields):
    result = sellby.solve("example1", min_cycle=1, **fields)
    (age, stock), (_, price), (_, demand) = (
        a.lines[0].get_data() for a in plots.cycle(result).axes
    )
    assert (stock[0], stock[-1]) == pytest.approx((result.order_quantity, 0), abs=1e-6)
    assert sorted(set(price), reverse=True) == [phase.price for phase in result.schedule]
    assert np.trapezoid(price * demand, age) == pytest.approx(result.revenue, rel=1e-4)


def test_profit_peaks_at_the_best_price(result):
    price, profit = plots.profit_against_price(result).axes[0].lines[0].get_data()
    peak = np.nanargmax(profit)
    assert (price[peak], profit[peak]) == pytest.approx((result.price, result.profit_rate))


def test_the_landscape_marks_each_start_and_optimum(result):
    lines = plots.profit_landscape(result).axes[0].lines
    markers = [line.get_marker() for line in lines]
    assert markers.count("o") == len(result.starts)
    assert markers.count("D") == len(result.local_optima) - 1
    [best] = lines[markers.index("*")].get_xydata()
    assert best == pytest.approx([4.1111, 0.85028 / 4.1111], rel=1e-4)


def test_the_tornado_puts_the_widest_bar_on_top():
    study = sellby.sensitivity("example1", ["order_cost", "a", "unit_cost"], solver="fast")
    names = [label.get_text() for label in plots.tornado(study).axes[0].get_yticklabels()]
    assert names == ["order_cost", "unit_cost", "demand_intercept"]


def test_the_map_puts_each_regime_in_its_place():
    vary = {"min_cycle": [1, 0.1], "discount": [0.3, 0.4, 0.8]}
    figure = plots.regime_map(sellby.sensitivity("example1", vary, grid=True, solver="fast"))
    names = np.array([text.get_text() for text in figure.legends[0].get_texts()])
    assert names[figure.axes[0].collections[0].get_array()].tolist() == [
        ["never mark down", "timed markdown"],
        ["never mark down", "mark down at once"],
        ["never mark down", "never mark down"],
    ]


def test_a_plot_that_does_not_apply_says_why(root):
    extended = sellby.solve("example1", extend=root / "models/advertising.py")
    assert "extension" in plots.profit_landscape(extended).notice
    assert "no policy" in plots.cycle(sellby.solve("example1", order_cost=1e7)).notice
