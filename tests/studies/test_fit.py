import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import sellby

TRUTH = sellby.example("example2").replace(min_cycle=2)
FRESH = sellby.example("example1").replace(demand="freshness", decay_rate=0.2)
DESIGNS = {
    "ramp": {"prices": [35, 45, 55, 62], "cycle_length": 5, "markdown_times": [1, 2, 3]},
    "freshness": {"prices": [250, 350, 450], "cycle_length": 3, "markdown_times": [1, 2]},
}
ESTIMATED = ["demand_intercept", "price_slope", "decay_rate"]
COSTS = {"unit_cost": 20, "holding_cost": 1, "order_cost": 250, "discount": 0.3, "min_cycle": 2}


def logs(scenario, runs, **design):
    design = DESIGNS[scenario.demand] | {"duration": 0.5, "cycles": 30} | design
    return pd.concat(
        sellby.simulate_sales(scenario, id=str(seed), seed=seed, **design) for seed in range(runs)
    )


@pytest.mark.parametrize(
    ("truth", "design"),
    [(TRUTH, {}), (TRUTH, {"order_quantity": 250}), (FRESH, {})],
    ids=["ramp", "ramp, often sold out", "freshness"],
)
def test_intervals_cover_the_truth(truth, design):
    sales = logs(truth, 200, **design)
    assert sales.sold_out.any() == bool(design)
    fitted = sellby.fit(sales, demand=truth.demand, check_policy=False)
    for name in ESTIMATED + ["ramp_exponent", "ramp_time"] * (truth.demand == "ramp"):
        value = getattr(truth, name)
        covered = (fitted[f"{name}_lower_95"] <= value) & (value <= fitted[f"{name}_upper_95"])
        assert 0.90 <= covered.mean() <= 0.99, name


def test_the_fitted_policy_earns_nearly_the_true_optimum():
    fitted = sellby.fit(logs(TRUTH, 20, cycles=100), set=COSTS, jobs=1)
    assert (fitted.holdout_rmse < fitted.baseline_rmse / 2).all()
    best = sellby.solve(TRUTH).profit_rate
    for row in sellby.solve_batch(fitted, solver="fast").itertuples():
        earned = sellby.evaluate(TRUTH, row.price, row.markdown_time, row.cycle_length)
        assert earned.profit_rate >= 0.99 * best


def test_weights_without_noise_give_back_the_parameters():
    def sold(price, age):
        return integrate.quad(lambda t: (9.5 - 1.25 * price) * np.exp(-0.6 * t), age, age + 2)[0]

    rows = [("kale", age, 2, p, sold(p, age)) for p in (2, 3, 5) for age in (0, 2, 4)]
    sales = pd.DataFrame(rows, columns=["item", "age", "duration", "price", "units"])
    [estimates] = sellby.fit(sales)[ESTIMATED].to_numpy()
    assert estimates == pytest.approx([9.5, 1.25, 0.6], rel=1e-6)


def test_the_unit_of_sale_changes_only_the_scale():
    sales = logs(TRUTH, 1, order_quantity=250)
    units, kilos = (sellby.fit(sales.assign(units=sales.units * by)) for by in (1, 0.001))
    for name, by in (("price_slope", 0.001), ("price_slope_std_error", 0.001), ("decay_rate", 1)):
        assert kilos[name][0] == pytest.approx(by * units[name][0], rel=1e-4)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda log: log[log.price == 45], "one price only"),
        (lambda log: log.assign(price=100 - log.price), "rises with price"),
        (lambda log: log.head(3), "too few rows"),
        (lambda log: log[log.age == 0], "one age only"),
        (lambda log: log.assign(units=0), "nothing was sold"),
        (lambda log: log.assign(units=10 + log.index % 2), "does not clearly fall with price"),
    ],
)
def test_an_item_that_cannot_be_identified_gets_a_reason_and_no_number(spoil, reason):
    good = logs(TRUTH, 1, markdown_times=[])
    fitted = sellby.fit(pd.concat([good, spoil(good).assign(item="bad")])).set_index("id")
    assert fitted.fit_status.to_dict() == {"0": "fitted", "bad": "unidentified"}
    assert reason in fitted.fit_message["bad"]
    assert fitted.loc["bad", ESTIMATED].isna().all()


def seasons(a, b):
    """Short, noisy logs in which price only falls with age."""
    truth = sellby.Scenario(a=a, b=b, λ=0.04, β=0, c=20, h=0.1, A=500, α=0.1)
    design = {"prices": [60], "cycle_length": 15, "markdown_times": [6], "cycles": 1}
    sales = pd.concat(sellby.simulate_sales(truth, id=str(k), seed=k, **design) for k in range(100))
    return sellby.fit(sales, set={"ramp_exponent": 0})


def test_a_real_slope_is_found_even_where_its_interval_reaches_zero():
    assert (seasons(a=200, b=3).price_slope_lower_95 == 0).any()


def test_a_slope_that_is_not_there_is_seldom_found():
    assert (seasons(a=20, b=1e-9).fit_status == "fitted").mean() <= 0.05


def test_a_policy_outside_the_data_draws_a_warning():
    sales = logs(TRUTH, 1, prices=[30, 35, 40], cycle_length=3)
    [warnings] = sellby.fit(sales, set=COSTS).fit_warnings
    assert "outside the 21 to 40 seen" in warnings
    assert "past the 3 seen" in warnings


def test_other_headers_and_ages_from_one_give_the_same_table_and_batch_takes_it(sellby_command):
    sales = logs(TRUTH, 2, duration=1).drop(columns="duration").assign(**COSTS)
    sales.to_csv("clean.csv", index=False)
    messy = sales.assign(age=sales.age + 1).rename(columns={"age": "Week", "units": "Sold"})
    messy.to_csv("messy.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    assert sellby_command("fit clean.csv -o clean_fit.csv").code == 0
    flags = "--column age=Week --column units=Sold --first-age 1"
    assert sellby_command(f"fit messy.csv -o messy_fit.csv {flags}").code == 0
    pd.testing.assert_frame_equal(pd.read_csv("messy_fit.csv"), pd.read_csv("clean_fit.csv"))
    assert sellby_command("batch messy_fit.csv -o results.csv").code == 0
    assert pd.read_csv("results.csv").profit_rate.tolist() == pytest.approx([1339.5] * 2, rel=0.1)


def test_a_bad_cell_costs_its_item_and_is_named(sellby_command):
    sales = logs(TRUTH, 2).reset_index(drop=True).astype({"units": object})
    sales.loc[3, "units"] = "many"
    sales.to_csv("sales.csv", index=False)
    code, _, err = sellby_command("fit sales.csv -o fit.csv")
    assert code == 1
    assert "sales.csv, row 5: units" in err
    assert pd.read_csv("fit.csv").fit_status.tolist() == ["invalid", "fitted"]


def test_many_bad_cells_are_counted_and_odd_spaces_split_no_item():
    sales = logs(TRUTH, 2).reset_index(drop=True).replace({"item": {"1": "red kale"}})
    sales.loc[:2, "units"] = -1
    sales.loc[len(sales) - 1, "item"] = "red\xa0kale "
    fitted = sellby.fit(sales)
    assert fitted.id.tolist() == ["0", "red kale"]
    assert fitted.fit_message[0].endswith("(and 2 more bad rows)")


def test_a_freshness_fit_takes_staged_markdowns_without_a_floor():
    fitted = sellby.fit(logs(FRESH, 1), demand="freshness", set=COSTS, check_policy=False)
    assert sellby.solve_batch(fitted, markdowns=2).status.tolist() == ["solved"]
