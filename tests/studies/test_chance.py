"""`clear` and `simulate`, against sums and enumerations that share no code with them."""

import itertools
import json
import math
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import sellby

DEMAND = {
    "demand": "elastic",
    "base_demand": 6,
    "reference_price": 4,
    "elasticity": 2.5,
    "decay_rate": 0.15,
}
BERRIES = DEMAND | {"list_price": 4, "age": 1, "max_age": 5, "salvage_value": -0.2}
LADDER = [0.2, 0.3, 0.5]


def drawn(seed, most=12, periods=4):
    r = np.random.default_rng(seed)
    curves = [
        DEMAND | {"base_demand": r.uniform(0.5, 4), "elasticity": r.uniform(1, 4)},
        {
            "demand": "freshness",
            "demand_intercept": 9,
            "price_slope": 1.5,
            "decay_rate": r.uniform(0.1, 0.4),
        },
        {
            "demand": "ramp",
            "demand_intercept": 6,
            "price_slope": 1.6,
            "decay_rate": 0.5,
            "ramp_exponent": 1,
        },
    ]
    return curves[seed % 3] | {
        "stock": int(r.integers(1, most + 1)),
        "age": 0.5,
        "max_age": 0.5 + r.uniform(periods - 0.9, periods),
        "list_price": r.uniform(3, 4.5),
        "salvage_value": r.uniform(-0.5, 1),
        "holding_cost": r.uniform(0, 0.1),
        "dispersion": r.choice([1, 2.5]),
        "spoilage_rate": r.choice([0, 0.2]),
        "disposal_cost": 0.3,
    }


def worth(s, policy):
    """What a policy, from (period, stock, the last price) to a price, earns on average."""

    def rate(t, p):
        if s["demand"] == "elastic":
            return s["base_demand"] * (p / 4) ** -s["elasticity"] * math.exp(-s["decay_rate"] * t)
        a, b, faded = s["demand_intercept"], s["price_slope"], math.exp(-s["decay_rate"] * t)
        lift = t if p < s["list_price"] else 1
        return max(
            a * faded - b * p if s["demand"] == "freshness" else (a - b * p) * faded * lift, 0
        )

    @cache
    def chances(k, price):
        start = s["age"] + k
        end = min(start + 1, s["max_age"])
        if s["demand"] == "freshness":  # Quadrature needs to be told of the kink.
            last = math.log(s["demand_intercept"] / s["price_slope"] / price) / s["decay_rate"]
            end = np.clip(last, start, end)
        mean = integrate.quad(rate, start, end, (price,))[0]
        excess, counts = s["dispersion"] - 1, np.arange(s["stock"])
        if excess and mean:
            return stats.nbinom.pmf(counts, mean / excess, 1 / s["dispersion"])
        return stats.poisson.pmf(counts, mean)

    def of(policy):
        @cache
        def value(k, n, last):
            if (length := min(s["max_age"] - s["age"] - k, 1)) <= 0 or not n:
                return s["salvage_value"] * n
            price, keeps = policy(k, n, last), math.exp(-s["spoilage_rate"] * length)
            odds = chances(k, price)[:n]
            total = (1 - odds.sum()) * price * n - s["holding_cost"] * length * n
            for sold, chance in enumerate(odds):
                for sound in range(n - sold + 1):
                    gone = n - sold - sound
                    weight = (
                        chance * math.comb(n - sold, sound) * keeps**sound * (1 - keeps) ** gone
                    )
                    total += weight * (
                        price * sold - s["disposal_cost"] * gone + value(k + 1, sound, price)
                    )
            return total

        return value(0, s["stock"], s["list_price"])

    return [*map(of, policy)]


@pytest.mark.parametrize(
    ("stock", "price", "value", "plain"),
    [
        (10, 4, 39.630089, 39.563786),
        (20, 4, 67.626271, 60.035112),
        (30, 3.2, 87.435969, 59.238607),
        (60, 2.8, 130.836803, 53.241359),
    ],
)
def test_reference_values(stock, price, value, plain):
    found = sellby.clear(BERRIES, "20%,30%,50%", stock=stock)
    assert (found.price, found.expected_value, found.no_markdown_value) == pytest.approx(
        (price, value, plain), abs=1e-6
    )


@pytest.mark.parametrize("seed", range(9))
def test_no_policy_of_all_there_are_does_better(seed):
    s = drawn(seed, most=3, periods=3)
    high, low = s["list_price"], 0.6 * s["list_price"]
    states = list(itertools.product(range(3), range(1, s["stock"] + 1)))
    tables = (
        dict(zip(states, prices, strict=True))
        for prices in itertools.product([high, low], repeat=len(states))
    )
    best = max(worth(s, (lambda k, n, last, t=t: min(t[k, n], last) for t in tables)))
    assert sellby.clear(s, [0.4]).expected_value == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("seed", range(9))
def test_the_rule_earns_what_it_claims_and_no_less_than_any_fixed_schedule(seed):
    s = drawn(seed)
    found, prices = sellby.clear(s, LADDER), [s["list_price"] * (1 - d) for d in (0, *LADDER)]
    schedules = itertools.combinations_with_replacement(prices, 4)
    fixed = worth(s, (lambda k, n, last, schedule=schedule: schedule[k] for schedule in schedules))
    assert found.no_markdown_value == pytest.approx(fixed[0], abs=1e-8)
    assert found.expected_value >= max(fixed) - 1e-8

    def printed(k, n, last):
        return min([last, *(price for price, above in found.rule.iloc[k].items() if n > above)])

    assert worth(s, [printed]) == pytest.approx([found.expected_value], rel=1e-6)


def test_another_step_never_earns_less_and_a_table_agrees_with_its_rows():
    rows = [drawn(seed, most=80, periods=seed % 6 + 1) for seed in range(60)]
    few, more = (sellby.clear(pd.DataFrame(rows), steps) for steps in ([0.3], LADDER))
    assert (more.expected_value >= few.expected_value - 1e-9).all()
    assert (more.expected_value > few.expected_value + 1e-3).any()
    for at in range(0, 60, 7):
        assert sellby.clear(rows[at], LADDER).expected_value == pytest.approx(
            more.expected_value[at]
        )


def test_waste_is_what_the_salvage_value_acts_on():
    values = [sellby.clear(BERRIES, stock=40, salvage_value=fee) for fee in (-0.2, -0.2001)]
    slope = (values[0].expected_value - values[1].expected_value) / 1e-4
    assert values[0].expected_waste == pytest.approx(slope, rel=1e-4)


def test_price_steps_todays_price_days_left_and_a_curve_of_ones_own():
    stepped = sellby.clear(BERRIES, stock=30, price_step=0.5, price_ending=0.49)
    assert stepped.rule.columns.tolist() == [2.99, 2.49, 1.99]
    assert sellby.clear(BERRIES, stock=5, current_price=3).price == 3
    usual = sellby.clear(BERRIES, stock=30).expected_value
    assert sellby.clear(BERRIES | {"age": None}, stock=30, days_left=4).expected_value == usual
    own = BERRIES | {
        "demand": "level * (price / 4)^-elasticity * exp(-lambda * age)",
        "parameters": {"level": 6},
    }
    assert sellby.clear(own, stock=30).expected_value == pytest.approx(usual)


def test_large_stock_keeps_its_digits():
    found = sellby.clear(BERRIES, [], stock=100_000, base_demand=10_000)
    sold = 10_000 * (math.exp(-0.15) - math.exp(-0.75)) / 0.15
    assert found.expected_value == pytest.approx(4.2 * sold - 20_000, rel=1e-8)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"stock": 2.5}, "stock must be a whole number"),
        ({"stock": 1e6}, "above the limit of 100,000"),
        ({"stock": "lots"}, "stock must be a finite number, not 'lots'"),
        ({"age": 5}, "past its date"),
        ({"time_step": 1e-4}, "over 1,000 periods"),
        ({"elasticity": -2}, "elasticity must be at least 0"),
        ({"base_demand": None}, "missing base_demand"),
        ({"display_effect": 0.1}, "cannot honour display_effect"),
        ({"demand": "1 / price"}, "not '1 / price'"),
    ],
)
def test_a_bad_row_costs_only_itself(change, cause):
    good = BERRIES | {"stock": 30}
    found = sellby.clear(pd.DataFrame([good, good | change], ["good", "bad"]))
    assert found.status.tolist() == ["solved", "invalid"]
    assert found.message["bad"].startswith("row bad: ")
    assert cause in found.message["bad"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_stock_list_joins_a_fit_by_its_keys(sellby_command, root):
    log = pd.read_csv(root / "data/till.csv")
    pd.concat([log.assign(store=1), log.assign(store=2, units=2 * log.units)]).to_csv(
        "log.csv", index=False
    )
    sellby_command("fit log.csv --key store -o fit.csv")
    Path("stock.csv").write_text(
        "Store,Item,On hand,age\n2,fresh pasta 300 g,30,3\n1,fresh pasta 300 g,30,3\n1,kale,3,1\n"
    )
    code, out, err = sellby_command(
        "clear stock.csv --fit fit.csv --date 2026-05-29 --json --column", "stock=On hand"
    )
    busy, quiet, unknown = json.loads(out)
    row = pd.read_csv("fit.csv").query("item == 'fresh pasta 300 g' and store == 1").iloc[0]
    alone = sellby.clear(
        row[[*DEMAND, "dispersion", "max_age", "weekday_factors"]].to_dict(),
        date="2026-05-29",
        stock=30,
        age=3,
        list_price=row.current_price,
    )
    assert quiet["expected_value"] == pytest.approx(alone.expected_value)
    assert busy["price"] > quiet["price"]
    assert (code, unknown["status"]) == (1, "invalid")
    assert "stock.csv, row 4: 'kale / 1' is not in the fit" in err


def test_a_lift_that_the_fit_never_saw_is_none():
    fitted = sellby.fit(
        Path(__file__).parents[1] / "faults/logs/cost_varies.csv", check_policy=False
    )
    on_hand = {"stock": 150, "age": 0, "max_age": 4}
    curve = fitted.iloc[0][
        ["demand_intercept", "price_slope", "decay_rate", "dispersion"]
    ].to_dict()
    joined = sellby.clear(pd.DataFrame([{"item": "x"} | on_hand]), fit=fitted)
    alone = sellby.clear(curve | on_hand, list_price=5, ramp_exponent=0)
    assert joined.expected_value[0] == pytest.approx(alone.expected_value)


NEWS = {
    "demand": "elastic",
    "base_demand": 20,
    "reference_price": 4,
    "elasticity": 2,
    "markdowns": 0,
}
NEWS |= {"min_price": 4, "max_price": 4, "min_cycle": 1, "max_cycle": 1, "h": 0, "A": 3}


@pytest.mark.parametrize(
    ("cost", "salvage", "dispersion"), [(1, 0, 1), (3, -0.5, 1), (1.5, 0.5, 3)]
)
def test_one_period_and_one_price_is_the_newsvendor(cost, salvage, dispersion):
    found = sellby.simulate(NEWS, c=cost, salvage_value=salvage, dispersion=dispersion)
    demand = (
        stats.nbinom(20 / (dispersion - 1), 1 / dispersion) if dispersion > 1 else stats.poisson(20)
    )
    assert found.best_order_quantity == demand.ppf((4 - cost) / (4 - salvage))

    def profit(order):
        return (4 - salvage) * demand.sf(np.arange(order)).sum() - (cost - salvage) * order - 3

    assert abs(found.expected_profit_rate - profit(20)) < 3 * found.std_error
    assert found.best_order_gain == pytest.approx(profit(found.best_order_quantity) - profit(20))
    assert found.fill_rate == pytest.approx(demand.sf(np.arange(20)).sum() / 20, abs=0.005)
    assert found.expected_waste == pytest.approx(20 - demand.sf(np.arange(20)).sum(), rel=0.03)


def test_the_mean_is_within_its_standard_errors_of_the_exact_value(berries):
    """A customer is served if fewer than the order have come before."""
    plan = sellby.solve(berries, certify=False)
    order, ages = round(plan.order_quantity), np.linspace(0, plan.cycle_length, 20_001)
    price = np.where(ages < plan.markdown_time, plan.price, plan.markdown_price)
    lift = np.where(
        ages < plan.markdown_time, 1, (ages / berries.ramp_time) ** berries.ramp_exponent
    )
    rate = (
        (berries.demand_intercept - berries.price_slope * price)
        * np.exp(-berries.decay_rate * ages)
        * lift
    )
    selling = rate * stats.poisson.cdf(
        order - 1, integrate.cumulative_trapezoid(rate, ages, initial=0)
    )
    stock = order - integrate.cumulative_trapezoid(selling, ages, initial=0)
    profit = np.trapezoid(price * selling - berries.holding_cost * stock, ages)
    exact = (profit - berries.unit_cost * order - berries.order_cost) / plan.cycle_length
    runs = [sellby.simulate(plan, cycles=2000, seed=seed) for seed in range(12)]
    scores = np.array([(run.expected_profit_rate - exact) / run.std_error for run in runs])
    assert np.abs(scores).max() < 3.5
    assert abs(scores.mean()) < 3 / math.sqrt(12)
    assert sellby.simulate(plan, cycles=2000, seed=3) == runs[3]


@pytest.mark.parametrize(
    "more",
    [
        {},
        {
            "spoilage_rate": 0.02,
            "backlog_cost": 1,
            "backlog_decay": 2,
            "lost_sale_cost": 0.5,
            "min_cycle": 4,
            "max_age": 3,
        },
    ],
    ids=["plain", "spoiling and short"],
)
def test_expected_profit_approaches_the_planned_as_volume_grows(berries, more):
    shortfalls = []
    for volume in (1, 1e3, 1e6):
        grown = {
            n: volume * getattr(berries, n)
            for n in ("demand_intercept", "price_slope", "order_cost")
        }
        found = sellby.simulate(berries, cycles=300, **grown, **more)
        shortfalls.append(1 - found.expected_profit_rate / found.planned_profit_rate)
    assert shortfalls[0] > 10 * abs(shortfalls[1])
    assert abs(shortfalls[2]) < 5e-4


def test_the_groceries_earn_91_percent_of_their_promise(root):
    plans = sellby.solve_batch(root / "data/groceries.csv", solver="fast").query(
        "status == 'solved'"
    )
    runs = [sellby.simulate(row, cycles=4000) for _, row in plans.iterrows()]
    assert sum(run.planned_profit_rate for run in runs) == pytest.approx(641.44, abs=0.005)
    assert sum(run.expected_profit_rate for run in runs) == pytest.approx(582, abs=1.5)


def test_the_rules_gain_is_what_clear_gains():
    fields = DEMAND | {
        "min_price": 4,
        "max_price": 4,
        "min_cycle": 4,
        "max_cycle": 4,
        "markdowns": 0,
    }
    found = sellby.simulate(fields, c=1, h=0, A=3, time_step=1, discounts=LADDER)
    cleared = sellby.clear(
        DEMAND, LADDER, stock=found.order_quantity, age=0, max_age=4, list_price=4
    )
    assert found.clearance_gain == pytest.approx(cleared.markdown_gain / 4)


def test_what_cannot_be_simulated_is_refused_by_name(berries, root):
    with pytest.raises(sellby.SellbyError, match="display_effect"):
        sellby.simulate(berries, display_effect=0.05)
    with pytest.raises(sellby.SellbyError, match="an extension"):
        sellby.simulate(sellby.solve(berries, extend=lambda m: m.demand_scale.set_value(2)))
    with pytest.raises(sellby.SellbyError, match="it is unprofitable"):
        sellby.simulate(berries, order_cost=1e5)


def test_the_commands(sellby_command, root):
    code, out, _ = sellby_command("simulate example2 --cycles 500 --json")
    assert (code, set(json.loads(out)["percentiles"])) == (0, {"5", "25", "50", "75", "95"})
    code, out, _ = sellby_command("clear --json --plot rule.png", root / "data/leftover.toml")
    assert json.loads(out)["rule"][0]["steps"][0] == {"price": 3.2, "above_stock": 25}
    assert Path("rule.png").stat().st_size > 1000
    code, _, err = sellby_command("clear --discounts 20,30", root / "data/leftover.toml")
    assert (code, "write 20%" in err) == (2, True)
