"""Spoilage as a formula, demand that depends on the policy, decisions, the ledger and `or`."""

import json

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from balance import maximum
from scipy import optimize

import sellby
from sellby.models.forms import AGE
from sellby.models.stretches import smooth_ranges

E1 = sellby.example("example1").replace(min_cycle=1)
FRESH = sellby.Scenario(
    demand="freshness", a=200, b=12, λ=0.12, c=4, h=0.08, A=260, α=0.2, max_cycle=8, max_price=30
)
ADVERTISED = FRESH.replace(
    demand="a*(1 + 0.02*sqrt(ads))*exp(-lambda*age) - b*price",
    decisions="ads: 0..300",
    objective="max profit_rate - ads",
)


@pytest.mark.parametrize(
    ("curve", "fields"),
    [
        (0.07, {"spoilage_rate": 0.07}),
        ("0.06 * age", {"spoilage_rate": 0.03, "spoilage_shape": 2}),
        ("0.04 / age**0.2", {"spoilage_rate": 0.05, "spoilage_shape": 0.8}),
        ("where(age < 1, 0, 0.1)", {"spoilage_rate": 0.1, "spoilage_delay": 1}),
        (
            "0.15 * max(age - 1, 0) ** 0.5",
            {"spoilage_rate": 0.1, "spoilage_delay": 1, "spoilage_shape": 1.5},
        ),
    ],
)
def test_a_spoilage_curve_gives_what_the_weibull_fields_do(curve, fields):
    s = FRESH.replace(disposal_cost=0.5, backlog_cost=2)
    by_curve, by_fields = sellby.solve(s, spoilage_curve=curve), sellby.solve(s, **fields)
    assert by_curve.warnings == ()
    for name in ("profit_rate", "units_spoiled", "disposal"):
        assert getattr(by_curve, name) == pytest.approx(getattr(by_fields, name), rel=1e-6)
    simulated = [sellby.simulate(plan, cycles=500) for plan in (by_curve, by_fields)]
    assert simulated[0].best_order_gain == pytest.approx(simulated[1].best_order_gain, abs=1e-3)


def test_no_cycle_runs_past_an_expiry_date():
    s = FRESH.replace(spoilage_curve="1 / (3 - age)", order_cost=60, model="no-markdown")

    def profit(x):
        """Of the order, a share (3 - age) / 3 survives to each age."""
        price, length = np.asarray(x)[..., None]
        roots, weights = np.polynomial.legendre.leggauss(60)
        ages = length * (roots + 1) / 2
        cost = (3 * 4 + 0.08 * (3 * ages - ages**2 / 2)) / (3 - ages)
        sales = 200 * np.exp(-0.12 * ages) - 12 * price
        return (sales * (price - cost)) @ weights / 2 - 60 / length[..., 0]

    result = sellby.solve(s)
    assert result.profit_rate == pytest.approx(maximum(profit, [(4, 14), (0.1, 2)]), rel=1e-7)
    assert sellby.solve(s, min_cycle=3.5).status == "infeasible"
    with pytest.raises(sellby.SellbyError, match="spoilage_curve is negative"):
        sellby.evaluate(s, 5, cycle_length=4)


@pytest.mark.parametrize(
    ("demand", "rate"),
    [
        (
            "a*exp(-lambda*age) - b*price - 6*cycle_length + 4*marked_down*markdown_time",
            lambda t, price, p, t1, length: -6 * length + 4 * (price < p) * t1,
        ),
        (
            "a*exp(-lambda*age) - b*price + where(age < t1 + 1, 5, 1)*(list_price - price)",
            lambda t, price, p, t1, length: np.where(t < t1 + 1, 5, 1) * (p - price),
        ),
    ],
)
def test_demand_may_depend_on_the_list_price_and_the_times(demand, rate):
    def profit(x):
        p, share, length = np.asarray(x)[..., None]
        t1, total = share * length, -260.0
        roots, weights = np.polynomial.legendre.leggauss(12)
        edges = [0 * t1, t1, np.minimum(t1 + 1, length), length]
        for start, end, price in zip(edges, edges[1:], [p, 0.8 * p, 0.8 * p], strict=False):
            t = start + (end - start) * (roots + 1) / 2
            sales = 200 * np.exp(-0.12 * t) - 12 * price + rate(t, price, p, t1, length)
            total = total + ((end - start) * sales * (price - 4 - 0.08 * t)) @ weights / 2
        return total / length[..., 0]

    result = sellby.solve(FRESH, demand=demand)
    assert result.profit_rate == pytest.approx(
        maximum(profit, [(6, 14), (0, 1), (0.5, 4)]), rel=1e-6
    )
    again = sellby.evaluate(
        result.scenario, result.price, result.markdown_time, result.cycle_length
    )
    assert again.profit_rate == pytest.approx(result.profit_rate, rel=1e-9)


def test_a_decision_on_steps_gives_the_best_of_its_values():
    fields = {
        "spoilage_curve": "0.2 / cold",
        "objective": "max profit_rate - 9 * cold",
        "model": "no-markdown",
    }
    values = [0.5, 1.25, 2.0, 2.75, 3.5]
    each = [sellby.solve(FRESH, parameters={"cold": v}, **fields).objective for v in values]
    result = sellby.solve(FRESH, decisions={"cold": [0.5, 4, 0.75]}, **fields)
    assert result.objective == pytest.approx(max(each), rel=1e-8)
    assert result.variables == {"cold": values[np.argmax(each)]}


def test_a_decision_may_stand_for_the_order_in_demand():
    s = FRESH.replace(model="no-markdown", demand="a*exp(-lambda*age) - b*price + 0.05*lot")
    result = sellby.solve(s, decisions="lot: 0..2000", constraints="lot == Q")

    def loss(x):
        price, length = x
        faded = 200 * -np.expm1(-0.12 * length) / 0.12
        lot = (faded - 12 * price * length) / (1 - 0.05 * length)
        return -sellby.evaluate(s, price, cycle_length=length, parameters={"lot": lot}).profit_rate

    best = optimize.minimize(loss, [9, 3], method="Nelder-Mead", tol=1e-6)
    assert result.profit_rate == pytest.approx(-best.fun, rel=1e-7)


@pytest.mark.parametrize(
    "spelling",
    [
        "ads: 0..300; trucks: 1..5 by 1",
        "ads:0 .. 3e2, trucks: 1.0..5 by 1\n",
        {"ads": "0..300", "trucks": (1, 5, 1)},
        {"ads": [0, 300], "trucks": {"min": 1, "max": 5, "step": 1}},
        '{"ads": [0, 300], "trucks": "1..5 by 1"}',
    ],
)
def test_decisions_are_read_however_they_are_spelt(spelling):
    assert E1.replace(decisions=spelling).decisions == "ads: 0..300; trucks: 1..5 by 1"


def test_a_result_with_decisions_goes_through_every_command(sellby_command, tmp_path):
    result = sellby.solve(ADVERTISED)
    assert result.no_markdown.variables["ads"] == pytest.approx(198.26, abs=0.005)
    (tmp_path / "saved.json").write_text(json.dumps(result.to_dict()))
    assert sellby.read_scenario("saved.json") == ADVERTISED

    policy = result.price, result.markdown_time, result.cycle_length
    again = sellby.evaluate(ADVERTISED, *policy, variables=result.variables)
    assert again.objective == pytest.approx(result.objective, rel=1e-9)
    assert sellby.simulate(result, cycles=2000).planned_profit_rate == result.profit_rate
    assert sellby.plots.cycle(result).axes[0].lines[0].get_ydata()[0] == pytest.approx(
        result.order_quantity
    )
    assert sellby_command("export saved.json -o model.nl").code == 0
    assert "decision[ads]" in (tmp_path / "model.col").read_text()
    study = sellby.sensitivity(ADVERTISED, {"order_cost": [260]}).table
    assert json.loads(study.variables.iloc[-1]) == pytest.approx(result.variables)


def test_each_row_of_a_table_may_have_its_own_decisions_and_spoilage():
    table = pd.DataFrame([FRESH.numbers()] * 4).assign(
        decisions=["ads: 0..300", None, "ads: 0..300", "ads: 300..0"],
        spoilage_curve=[None, None, "1 / (life - age)", None],
        ads=100,
        life=10,
    )
    fields = {"demand": ADVERTISED.demand, "objective": ADVERTISED.objective}
    results = sellby.solve_batch(table, jobs=1, **fields)
    assert results.objective[0] == pytest.approx(348.638116, rel=1e-6)
    today = sellby.solve(ADVERTISED, decisions=None, parameters={"ads": 100})
    assert results.objective[1] == pytest.approx(today.objective)
    spoiling = sellby.solve(ADVERTISED, spoilage_curve="1 / (10 - age)")
    assert json.loads(results.variables[2]) == pytest.approx(spoiling.variables)
    assert results.units_spoiled[2] == pytest.approx(spoiling.units_spoiled)
    assert results.status[3] == "invalid"
    assert "range of ads" in results.message[3]
    simulated = sellby.simulate(results.iloc[2], cycles=100)
    assert simulated.planned_profit_rate == pytest.approx(spoiling.profit_rate)


def test_a_portfolio_takes_decisions_and_integrals():
    table = pd.DataFrame([FRESH.numbers()] * 2).assign(id=["x", "y"])
    objective = "max profit_rate - ads - integral(0.05 * age * stock) / T"
    fields = {"demand": ADVERTISED.demand, "decisions": "ads: 0..300", "objective": objective}
    plan = sellby.portfolio(table, {"Q": 500}, model="no-markdown", **fields)
    each = sellby.solve(FRESH, max_quantity=250, model="no-markdown", **fields)
    assert plan.objective == pytest.approx(2 * each.objective, rel=1e-6)
    assert json.loads(plan.products.variables[1]) == pytest.approx(each.variables, rel=1e-4)


def test_a_new_name_takes_none_from_an_analyst():
    plain = sellby.solve(FRESH).profit_rate
    own = {"list_price": 0, "T": 0, "stock": 0, "waiting": 9, "integral": 9}
    result = sellby.solve(
        FRESH,
        demand="a*exp(-lambda*age) - b*price + list_price + T + stock",
        constraints=["cycle_length <= waiting", "cycle_length <= integral"],
        parameters=own,
    )
    assert result.profit_rate == pytest.approx(plain, rel=1e-8)
    assert any("list_price is your parameter" in warning for warning in result.warnings)

    table = pd.DataFrame([E1.numbers()]).assign(decisions="Approved: yes", spoilage_curve="fast")
    with pytest.warns(UserWarning, match="is not taken as the field"):
        results = sellby.solve_batch(table, solver="fast", jobs=1)
    assert results.profit_rate[0] == pytest.approx(58105.74, abs=0.005)


def test_a_formula_may_name_every_line_of_the_ledger():
    s = FRESH.replace(
        spoilage_rate=0.05, disposal_cost=1, salvage_value=0.5, min_quantity=260,
        backlog_cost=2, backlog_decay=0.5, lost_sale_cost=1,
    )  # fmt: skip
    costs = "purchasing + holding + order_cost + disposal + leftovers + waiting + lost_sales"
    for scenario in (s, FRESH):
        result = sellby.solve(scenario, objective=f"max (revenue - ({costs})) / T")
        assert result.objective == pytest.approx(sellby.solve(scenario).profit_rate, rel=1e-8)
    assert sellby.solve(s, constraints="disposal <= 5").disposal == pytest.approx(5)
    assert sellby.solve(FRESH, constraints="disposal <= 5").status == "solved"


@pytest.mark.parametrize(
    "alternatives",
    [
        ["Q <= 400", "T <= 3"],
        ["T == 2.5", "T == 5", "p <= 500 and T >= 1.2"],
        ["2 <= T <= 3 and Q >= 500", "markdown_price >= 650"],
        ["T <= 0.5", "Q <= 300"],
    ],
)
def test_or_gives_the_best_of_its_alternatives(alternatives):
    each = [sellby.solve(E1, constraints=f"rule: {text}") for text in alternatives]
    best = max(each, key=lambda result: result.profit_rate or 0)
    model = sellby.build_model(E1, constraints=f"rule: {' or '.join(alternatives)}")
    result = sellby.solve(model)
    assert result.profit_rate == pytest.approx(best.profit_rate, rel=1e-8)
    assert result.shadow_prices == pytest.approx(best.shadow_prices, rel=1e-4, abs=1e-6)
    assert result.variables == {}
    if result.regime != "none":
        rows = model.component_data_objects(pyo.Constraint, active=True)
        assert min(row.slack() for row in rows) > -1e-5


def test_an_or_that_cannot_hold_is_named():
    result = sellby.solve(E1, constraints=["p <= 900", "quick: T <= 0.5 or T == 0.8"])
    assert (result.status, sorted(result.conflict)) == ("infeasible", ["min_cycle", "quick"])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"demand": "a - b*price + 0.1*stock"}, "demand cannot depend on stock.*display_effect"),
        ({"demand": "a - b*price + 0.1*Q"}, "depend on order_quantity.*x == order_quantity"),
        ({"demand": "a - b*price + integral(sales)"}, "demand cannot use integral.*decision"),
        ({"demand": "a - b*price*where(age**2 < T, 1, 2)"}, r"demand: .*where\(age < LIMIT"),
        ({"spoilage_curve": "0.1*stock"}, "spoilage_curve cannot depend on stock.*may use age"),
        ({"spoilage_curve": "0.1*price"}, "cannot depend on price.*list_price"),
        ({"spoilage_curve": "age - 1"}, "spoilage_curve must be .* at least 0"),
        ({"spoilage_curve": "0.1", "spoilage_rate": 0.1}, "takes the place of spoilage_rate"),
        ({"spoilage_curve": "0.1*agee"}, "spoilage_curve: unknown name 'agee'.*age"),
        ({"objective": "max integral(integral(sales))"}, "cannot lie inside another"),
        ({"objective": "max integral(max(stock - 9, 0))"}, "kink in stock.*a decision"),
        ({"objective": "max integral(sales, 0, 1, 2)"}, r"write integral\(EXPR\)"),
        ({"objective": "max integral(sales, age)"}, "'age'.*inside integral"),
        ({"objective": "max T < 1 or T > 2"}, "must be a number"),
        ({"constraints": "not T <= 3"}, "turn the comparison round"),
        ({"constraints": "T <= 3 or Q"}, "must compare"),
        ({"constraints": " and ".join(["(T <= 3 or Q <= 9)"] * 6)}, "over 32 alternatives"),
        ({"decisions": "ads"}, "a name and a range"),
        ({"decisions": "ads: 0..T"}, "range of ads.*goes in a constraint"),
        ({"decisions": "ads: 0..nan"}, "range of ads"),
        ({"decisions": "ads: 0..1 by 0"}, "a step above 0"),
        ({"decisions": "ads: 0..1; ads: 0..2"}, "ads is given twice"),
        ({"decisions": "discount: 0..0.5"}, "set markdowns = 1"),
        ({"decisions": "Q: 0..5"}, "Q means order_quantity"),
        ({"decisions": "ads: 0..1", "parameters": {"ads": 1}}, "both the decisions and"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(fields, message):
    with pytest.raises(sellby.ScenarioError, match=message):
        sellby.solve(E1, **fields)


@pytest.mark.parametrize("field", [{"spoilage_curve": "0.1*age"}, {"decisions": "ads: 0..1"}])
def test_clear_refuses_what_it_would_otherwise_ignore(field):
    with pytest.raises(sellby.SellbyError, match=f"clear cannot honour {next(iter(field))}"):
        sellby.clear(FRESH.replace(**field), stock=30, age=1, max_age=4, list_price=9)


def test_a_declared_parameter_can_be_set_like_a_field(sellby_command, root):
    path = root / "models/trade_credit.toml"
    code, out, _ = sellby_command("solve --no-certify --json --set due=0.1", path)
    assert code == 0
    changed = sellby.read_scenario(path).parameters | {"due": 0.1}
    assert json.loads(out)["scenario"]["parameters"] == changed
    assert sellby.read_scenario(path).replace(due=0.1).parameters == changed


def test_an_equality_with_no_multiplier_still_confines_the_second_order_check(root):
    result = sellby.solve(root / "models/two_warehouses.toml")
    assert result.local_optima[0].second_order == "strict"


def test_a_decision_that_no_formula_uses_is_warned_of():
    assert "no formula uses the decision ads" in sellby.solve(E1, decisions="ads: 0..1").warnings[0]


def test_an_open_range_with_no_proof_is_warned_of():
    fields = {"objective": "max profit_rate - (x - 1)^2", "certify": False}
    assert "range of x is open" in sellby.solve(E1, decisions="x: 0..", **fields).warnings[0]
    assert not sellby.solve(E1, decisions="x: 0..9", **fields).warnings


def test_steps_in_spoilage_and_in_an_integrand_may_coincide():
    fields = {"spoilage_curve": "0.04*floor(age)", "max_cycle": 3, "min_cycle": 3}
    objective = "max profit_rate + integral(ceil(age))"
    result = sellby.solve(FRESH, **fields, objective=objective, certify=False)
    assert result.objective - result.profit_rate == pytest.approx(1 + 2 + 3)


def test_a_step_at_the_start_of_a_sliver_leaves_no_empty_range():
    end = np.nextafter(2.0, 3.0)
    assert smooth_ranges(pyo.ceil(AGE), 2.0, end) == [(2.0, end)]
