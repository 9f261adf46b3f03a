"""Generated models on which a release crashed, or claimed more than it knew."""

import json
import subprocess
import sysconfig
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest

import sellby
from sellby.reports.text import describe

HERE = Path(__file__).parent / "models"
E1 = sellby.example("example1").replace(min_cycle=1)


def solved(source, extend=None, **changes):
    source = HERE / source if str(source).endswith(".toml") else source
    return sellby.solve(source, extend=extend and HERE / extend, **changes)


def digits(text):
    return pytest.approx(float(text), abs=0.5 * 10 ** -len(text.partition(".")[2]))


OUTSIDE_THE_BOX = [
    ("premium.toml", "premium.py", {"max_price": 300}, "1348.370"),
    ("premium.toml", "premium.py", {}, "1348.370"),
    ("premium.toml", "duty.py", {"spoilage_rate": None, "max_price": 300}, "129.835"),
    ("own_cost.toml", "own_cost.py", {}, "485.96"),
    ("rebate.toml", "rebate.py", {}, "386.59"),
    ("export_box.toml", None, {}, "595.00"),
    ("refprice.toml", "refprice.py", {}, "807.2468"),
    ("peak.toml", None, {}, "8.7388"),
]


@pytest.mark.parametrize(
    ("source", "extend", "changes", "profit_rate"),
    [
        (E1, "pallets.py", {"case_size": 12, "price_step": 10}, "57864.31"),
        (
            "example1",
            None,
            {"price_step": 10, "case_size": 50, "constraints": "Q == 300"},
            "46775.73",
        ),
        *OUTSIDE_THE_BOX,
    ],
)
def test_the_search_alone_finds_the_right_answer(source, extend, changes, profit_rate):
    result = solved(source, extend, **changes, certify=False)
    assert (result.status, result.warnings) == ("solved", ())
    assert result.profit_rate == digits(profit_rate)
    assert result.order_quantity > 0


@pytest.mark.slow
@pytest.mark.boxes
@pytest.mark.parametrize(("source", "extend", "changes", "profit_rate"), OUTSIDE_THE_BOX)
def test_it_is_proved_over_the_whole_feasible_set(source, extend, changes, profit_rate):
    result = solved(source, extend, **changes)
    assert (result.proved, result.bound_scope) == (True, "everywhere")
    assert result.proof.startswith("globally optimal")
    assert result.upper_bound == pytest.approx(float(profit_rate), rel=2e-5)


@pytest.mark.parametrize("solver", ["ipopt", "ipopt-casadi"])
def test_ipopt_survives_more_equalities_than_unknowns_and_overflow(solver, sellby_command):
    for name, statuses in {
        "three_equalities.csv": ["solved", "infeasible", "solved"],
        "display.csv": ["solved", "invalid"],
    }.items():
        sellby_command(f"batch -o out.csv --certify --jobs 1 --solver {solver}", HERE / name)
        assert pd.read_csv("out.csv").status.tolist() == statuses


@pytest.mark.parametrize(
    ("source", "changes", "limit"),
    [
        ("display.toml", {}, "max_cycle"),
        ("display.toml", {"max_cycle": 1e6}, "max_quantity"),
        ("rebate.toml", {"salvage_value": 1.9}, "max_quantity"),
        ("shelf.toml", {"order_cost": 0}, "min_cycle"),
        ("own_cost.toml", {"holding_cost": 0, "objective": "max Q / T"}, "min_price"),
        ("premium.toml", {"elasticity": 0.8, "constraints": "Q >= 0"}, "max_price"),
    ],
)
def test_an_unbounded_model_names_a_limit(source, changes, limit):
    result = solved(source, **changes)
    assert (result.status, result.unbounded) == ("invalid", True)
    assert result.message.endswith(f"set {limit}")


@pytest.mark.parametrize("order_cost", [0, 1e-6])
@pytest.mark.parametrize("in_objective", [False, True])
def test_profit_is_found_where_the_fields_say_nothing_of_the_costs(order_cost, in_objective):
    """All that the first box holds loses money, and so does nearly all beyond it."""
    fields = {"demand": "elastic", "model": "no-markdown", "base_demand": 21, "elasticity": 1.7}
    fields |= {"reference_price": 107, "holding_cost": 1.3, "decay_rate": 0.1}
    stated = sellby.Scenario(**fields, unit_cost=700, order_cost=13 + order_cost)
    bare = sellby.Scenario(**fields, unit_cost=0.05, order_cost=order_cost)

    def charge(model):
        model.profit_rate.expr -= (699.95 * model.order_quantity + 13) / model.cycle_length

    if in_objective:
        result = sellby.solve(bare, objective="max profit_rate - (699.95*Q + 13)/T", certify=False)
    else:
        result = sellby.solve(bare, extend=charge, certify=False)
    assert result.objective == pytest.approx(sellby.solve(stated).profit_rate, rel=1e-7)


def test_a_stated_limit_is_reached_however_far_it_lies():
    result = solved("premium.toml", elasticity=0.8, constraints="Q >= 0", max_price=1e12)
    assert (result.price, result.binding) == (pytest.approx(1e12), ("max_price",))
    model = sellby.build_model(HERE / "premium.toml", max_price=300, min_cycle=1e-9)
    assert (model.price.ub >= 300, model.cycle_length.lb <= 1e-9) == (True, True)


def test_a_solved_model_has_bounds_that_hold_its_policy():
    model = sellby.build_model(HERE / "premium.toml", extend=HERE / "premium.py")
    sellby.solve(model)
    assert model.price.lb <= model.price.value == pytest.approx(112.54, abs=0.01)
    assert model.price.value <= model.price.ub


def test_a_narrow_peak_is_evaluated_exactly():
    best = solved("peak.toml")
    again = sellby.evaluate(HERE / "peak.toml", best.price, cycle_length=best.cycle_length)
    assert again.profit_rate == pytest.approx(best.profit_rate, rel=1e-8)


PLAIN = {"c": 2, "h": 0.1, "A": 30, "model": "no-markdown", "max_price": 10}


@pytest.mark.parametrize(
    ("demand", "changes", "price", "length"),
    [
        ("2e4*exp(-((age - 7.3)/0.02)**2)*max(0, price - 9)", {"max_cycle": 8}, 10, 7.4),
        ("(200 - 20*price)*3e4*exp(-((age - 200)/0.01)**2)", {"max_cycle": 320, "h": 1e-3}, 6, 201),
        (
            "(200 - 20*price)*324.4*max(0, 1 - abs(age - 162.6444826563356)/2.2193035417423896)",
            {"max_cycle": 320, "h": 3e-4},
            6,
            165,
        ),
    ],
)
def test_no_late_peak_in_demand_is_overlooked(demand, changes, price, length):
    scenario = PLAIN | changes | {"demand": f"(200 - 20*price)*exp(-age) + {demand}"}
    there = sellby.evaluate(scenario, price, cycle_length=length).profit_rate
    assert sellby.solve(scenario).profit_rate >= there > 600


LIFTED = {"a": 200, "b": 20, "λ": 0.1, "c": 2, "h": 0.1, "A": 30, "α": 0.2, "β": 1, "τ": 2}


@pytest.mark.parametrize(
    ("changes", "objective"),
    [
        ({"A": 0, "max_cycle": 10}, "380.98"),
        ({"A": 0, "max_cycle": 10, "solver": "fast"}, "380.98"),
        ({"objective": "max revenue / T", "max_cycle": 10}, "702.89"),
        ({"backlog_cost": 0}, "387.59"),
    ],
)
def test_a_limit_that_is_never_reached_does_not_hide_a_better_optimum(changes, objective):
    result = sellby.solve(LIFTED, **changes)
    assert (result.objective, result.no_markdown_status) == (digits(objective), "invalid")


@pytest.mark.parametrize(
    ("upper", "term"),
    [(1, lambda w: 1 / w), (1, lambda w: -pyo.log(w)), (None, lambda w: 1e-7 * w**2 - w)],
)
def test_an_added_variable_that_has_no_best_value_is_named(upper, term):
    model = sellby.build_model(E1)
    model.w = pyo.Var(bounds=(0, upper), initialize=0.5)
    model.profit_rate.expr += 1e3 * term(model.w)
    result = sellby.solve(model)
    assert (result.status, "give w" in result.message) == ("invalid", True)


def test_a_capacity_bounds_a_product_that_has_no_optimum_alone():
    rows = [LIFTED | {"max_cycle": 10}, LIFTED | {"λ": 0, "h": 0}]
    plan = sellby.portfolio(pd.DataFrame(rows), {"Q": 2500})
    assert plan.profit_rate == digits("1230.90")
    assert plan.upper_bound >= plan.profit_rate


def test_it_does_so_for_any_model():
    fields = sellby.read_scenario(HERE / "display.toml").numbers()
    plan = sellby.portfolio(
        pd.DataFrame([fields | {"volume": 1}]), {"volume": 900}, model="no-markdown"
    )
    capped = sellby.solve(HERE / "display.toml", max_quantity=900, certify=False)
    assert plan.profit_rate == pytest.approx(capped.profit_rate, rel=1e-6)
    assert capped.profit_rate == pytest.approx(258.3496, abs=5e-5)


def test_a_conflict_names_a_fixed_decision():
    model = sellby.build_model(LIFTED, max_cycle=10)
    model.markdown_time.fix(12)
    assert set(sellby.solve(model).conflict) == {"max_cycle", "markdown_time"}


def test_a_policy_that_fails_the_audit_is_not_solved_by_any_route():
    coarse = sellby.build_model(E1, nodes=3)
    result = sellby.solve(coarse)
    assert (result.status, result.price, result.proof) == ("failed", None, None)
    assert "failed the audit" in result.message
    assert "nodes" in result.message
    assert not pyo.check_optimal_termination(pyo.SolverFactory("sellby").solve(coarse))

    def negative(model):
        model.demand_scale.expr = -1
        model.profit_rate.expr *= -1

    table = pd.DataFrame([E1.numbers()])
    for rows in (
        sellby.solve_batch(table, extend=negative, jobs=1),
        sellby.portfolio(table, {"Q": 1e6}, extend=negative).products,
        sellby.compare(table, ["ipopt"], extend=negative),
    ):
        assert rows.status[0] == "failed"
        assert "order_quantity is negative" in rows.message[0]


def test_demand_stays_above_zero_when_a_phase_is_scaled():
    def scaled(model):
        model.phase[0].units.expr *= 1 + 0.1 * (10 - model.price)

    fields = {"a": 200, "b": 5, "λ": 0, "c": 25, "h": 0.3, "A": 60, "model": "no-markdown"}
    result = sellby.solve(
        fields, extend=scaled, objective="min purchasing / T", min_cycle=1, max_cycle=2
    )
    assert result.order_quantity == pytest.approx(0, abs=1e-5)


def test_cases_that_no_step_fills_get_a_verdict_that_agrees_with_itself():
    result = solved("cases_steps.toml")
    assert (result.status, result.conflict_proved) == ("infeasible", True)
    assert "salvage_value" in result.message
    assert "ended at a feasible policy" not in describe(result)


def test_cases_that_some_steps_fill_are_found():
    """Demand is 120 - 12p a day, so a whole price and cycle always sell whole dozens."""
    fields = {"a": 120, "b": 12, "λ": 0, "c": 2, "h": 0.1, "A": 30, "model": "no-markdown"}
    result = sellby.solve(fields, case_size=60, price_step=1, time_step=1, max_cycle=9)
    profits = (
        (120 - 12 * p) * (p - 2 - 0.05 * length) - 30 / length
        for p in range(2, 10)
        for length in range(1, 10)
        if (120 - 12 * p) * length % 60 == 0
    )
    assert result.profit_rate == pytest.approx(max(profits))


def test_the_shadow_price_of_a_case_is_for_one_more_unit_in_it():
    assert solved("shelf.toml", case_size=50).shadow_prices["case_size"] == digits("-0.380")


def test_p_keeps_its_meaning_and_draws_a_warning_beside_the_markdown():
    result = solved("p_symbol.toml")
    assert result.profit_rate == pytest.approx(91200, abs=0.05)
    assert "p is the price of the moment" in result.warnings[0]
    assert solved("shelf.toml", demand="a - b*p").warnings == ()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"lost_sale_cost": 2}, "without backlog_cost"),
        ({"backlog_decay": 2}, "without backlog_cost"),
        ({"spoilage_rate": None, "disposal_cost": 1}, "without spoilage_rate"),
        ({"holding_cost": "20%"}, "read as money for each unit"),
    ],
)
def test_an_input_that_may_not_do_what_was_meant_draws_a_warning(changes, words):
    result = solved("shelf.toml", **changes)
    [warning] = result.warnings
    assert words in warning
    assert result.scenario.replace(min_cycle=0.1).holding_cost in (0.08, 0.2)


def test_a_column_of_money_in_percent_draws_a_warning(sellby_command):
    _, _, err = sellby_command("batch -o out.csv", HERE / "holding_percent.csv")
    [row] = pd.read_csv("out.csv").itertuples()
    assert "read as money for each unit" in err
    assert "read as money for each unit" in row.message
    plain = pd.read_csv(HERE / "holding_percent.csv").rename(columns={"Holding cost (%)": "h"})
    assert row.profit_rate == pytest.approx(sellby.solve_batch(plain).profit_rate[0])


@pytest.mark.parametrize("name", ["setup_time", "discount_rate", "min_age", "max_order_cost"])
def test_no_suggestion_changes_the_meaning(name):
    with pytest.raises(sellby.ScenarioError, match="unknown field") as refusal:
        E1.replace(**{name: 1})
    assert "did you mean" not in str(refusal.value)


def test_an_unknown_name_in_a_formula_gets_the_names_that_are_allowed():
    with pytest.raises(sellby.ScenarioError, match=r"may use .*order_quantity"):
        sellby.solve(E1, constraints="stock <= 100")
    with pytest.raises(sellby.ScenarioError, match=r"may use .*marked_down"):
        sellby.solve(E1, demand="a - b*price + stock")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("m.profit_rate.expr -= max(0, m.order_quantity - 100)", "pyo.Expr_if"),
        ("m.profit_rate.expr -= math.exp(m.price)", "pyo.exp"),
        ("m.profit_rate.expr -= m.phase[1].units", "model.phase.values()"),
        ("m.spoilage_rate = 0.04 * m.x", "spoilage_scale"),
        ("m.spoilage_rate.expr = m.x", "spoilage_scale"),
        ("m.spoilage_rate = pyo.Var()", "spoilage_scale"),
        ("m.demand_scale = pyo.Expression(expr=2)", "demand_scale.expr"),
        ("m.cost_rate.expr += 2 * m.order_quantity / m.cycle_length", "profit_rate.expr -="),
        ("m.waste_share.expr *= 2", "waste_share follows from"),
    ],
)
def test_a_mistake_in_an_extension_says_what_to_write(line, advice, tmp_path):
    opening = "import math\nimport pyomo.environ as pyo\ndef extend(m):\n    m.x = pyo.Var()\n"
    (tmp_path / "wrong.py").write_text(f"{opening}    {line}\n")
    with pytest.raises(sellby.ScenarioError) as refusal:
        sellby.solve(HERE / "shelf.toml", extend=tmp_path / "wrong.py")
    assert advice in str(refusal.value)


def test_a_path_works_wherever_a_scenario_does(tmp_path):
    path = str(HERE / "shelf.toml")
    best = sellby.solve(path)
    policy = {"price": best.price, "cycle_length": best.cycle_length}
    assert sellby.evaluate(path, **policy).profit_rate == pytest.approx(best.profit_rate)
    assert sellby.solve(sellby.build_model(path)).profit_rate == pytest.approx(best.profit_rate)
    assert sellby.simulate(Path(path), cycles=2).planned_profit_rate == best.profit_rate
    assert sellby.sensitivity(path, "order_cost").base.profit_rate == best.profit_rate
    assert sellby.export(path, tmp_path / "model.txt")[0].exists()


ROW = sellby.read_scenario(HERE / "shelf.toml")


def row_of(**settings):
    table = pd.DataFrame([ROW.numbers() | {"demand": "freshness"}])
    return sellby.solve_batch(table, **{"model": "no-markdown"} | settings, jobs=1).iloc[0]


@pytest.mark.parametrize(
    "settings",
    [
        {"constraints": "Q <= 60.7"},
        {"extend": HERE / "cap.py"},
        {"demand": "a - b*price - 9*age", "constraints": "Q <= 60"},
        {"model": "markdown", "markdowns": 2, "max_quantity": 60},
    ],
)
def test_a_row_is_simulated_as_it_was_planned_and_within_its_cap(settings):
    row = row_of(**settings)
    run = sellby.simulate(row, cycles=2)
    assert run.planned_profit_rate == pytest.approx(row.profit_rate)
    assert run.order_quantity == 60
    assert (run.best_order_quantity or 0) <= 60


def test_the_best_order_is_the_plans_own_when_no_other_is_allowed():
    plan = sellby.solve(HERE / "shelf.toml", case_size=6.1, constraints="Q == 18.3", order_cost=20)
    run = sellby.simulate(plan, cycles=10)
    assert run.best_order_quantity == run.order_quantity == 18.3


def test_simulate_refuses_or_leaves_out_what_it_cannot_keep():
    with pytest.raises(sellby.SellbyError, match="cannot honour an extension"):
        sellby.simulate(row_of(extend=HERE / "tax.py"))
    run = sellby.simulate(sellby.solve(ROW, extend=HERE / "cap.py"), cycles=2)
    assert (run.best_order_quantity, run.clearance_gain) == (None, None)
    assert "cannot be held to the extension" in run.warnings[-1]
    run = sellby.simulate(ROW, constraints="waste: waste_share <= 0.02", cycles=2)
    assert "the constraint waste" in run.warnings[-1]


def by_pounce(path):
    """The objective that an outside solver reaches on an exported file."""
    pounce = Path(sysconfig.get_path("scripts"), "pounce")
    log = subprocess.run([pounce, path, "-AMPL"], check=True, capture_output=True, text=True).stdout
    *_, last = (line for line in log.splitlines() if line.startswith("Objective..."))
    return abs(float(last.split()[-1]))


@pytest.mark.parametrize(
    ("source", "changes", "profit_rate"),
    [
        (HERE / "refprice.toml", {"extend": HERE / "refprice.py"}, 807.2468),
        (HERE / "premium.toml", {"extend": HERE / "duty.py", "spoilage_rate": None}, 129.835),
        ("example1", {"constraints": "markdown_price >= 590"}, 73517.477),
    ],
)
def test_an_exported_file_holds_the_optimum(source, changes, profit_rate, tmp_path):
    [path, *_] = sellby.export(source, tmp_path / "model.nl", **changes)
    assert by_pounce(path) == pytest.approx(profit_rate, rel=1e-5)


def test_exported_bounds_hold_an_optimum_beyond_the_first_box(tmp_path):
    [path, *_] = sellby.export(HERE / "export_box.toml", tmp_path / "model.nl")
    bounds = path.read_text().partition("bounds (on variables)")[2].splitlines()
    _, _, longest, _ = next(line for line in bounds if "#cycle_length" in line).split()
    assert float(longest) > 128.01


def test_a_product_that_loses_alone_may_pay_on_a_shared_truck():
    plan = sellby.portfolio(HERE / "truck.csv", extend=HERE / "truck.py")
    assert (plan.profit_rate, plan.products.included.all()) == (digits("331.23"), True)


def test_a_product_that_is_left_out_brings_no_saving():
    table = pd.read_csv(HERE / "truck.csv").assign(a=[200, 75], spoilage_rate=[0.05, 2])
    plan = sellby.portfolio(table, extend=HERE / "truck.py")
    assert (plan.profit_rate, plan.products.included.tolist()) == (digits("276.42"), [True, False])


def test_nor_does_it_among_many_of_the_papers_products():
    """The last earns money alone, but not on the long cycle of the others."""
    table = pd.DataFrame([E1.numbers() | {"order_cost": 9000}] * 6)
    table.loc[5, ["demand_intercept", "order_cost", "min_cycle"]] = 130, 50, 0
    plan = sellby.portfolio(table, extend=HERE / "truck.py")
    riders = plan.products[plan.products.included][1:]
    saved = (riders.order_cost / riders.cycle_length).sum()
    assert plan.profit_rate == pytest.approx(plan.products.profit_rate.sum() + saved)


def test_a_guarded_extension_holds_for_each_product_or_is_reported(root):
    plan = sellby.portfolio(root / "data/pair.csv", extend=HERE / "guarded.py")
    assert plan.products.order_quantity.tolist() == pytest.approx([20, 20])
    idle = sellby.portfolio(root / "data/pair.csv", extend=lambda model: None)
    assert "changed nothing" in idle.warnings[0]


def test_working_capital_counts_the_cost_paid():
    """At 3 a unit from 200 up, 620 buys 206 units, where it would buy 155 at the full cost."""
    table = pd.DataFrame([ROW.numbers() | {"demand": "freshness", "model": "no-markdown"}])
    plan = sellby.portfolio(table, {"unit_cost": 620}, quantity_discounts="200: 3")
    alone = sellby.solve(ROW, quantity_discounts="200: 3", constraints="purchasing <= 620")
    assert plan.profit_rate == pytest.approx(alone.profit_rate, rel=1e-6)
    assert plan.used["unit_cost"] == pytest.approx(alone.purchasing, rel=1e-6)
    assert alone.order_quantity >= 200


def test_a_page_says_what_it_leaves_out(tmp_path):
    sellby.report(sellby.solve(ROW, extend=HERE / "tax.py"), tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "simulate cannot honour an extension" in page
    assert "they need the extension" in page


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_rows_that_kill_their_process_cost_only_themselves(jobs, sellby_command):
    Path("fatal.py").write_text(
        "import os, signal\ndef extend(m):\n"
        "    if m.order_cost.value == 13:\n        os.kill(os.getpid(), signal.SIGKILL)\n"
    )
    costs = [250, *[13] * 12, 300]
    pd.DataFrame(E1.numbers() | {"order_cost": costs}).to_csv("in.csv", index=False)
    code, _, _ = sellby_command(f"batch in.csv -o out.csv --extend fatal.py --jobs {jobs}")
    statuses = pd.read_csv("out.csv").status.tolist()
    assert (code, statuses) == (1, ["solved", *["failed"] * 12, "solved"])


def test_a_time_limit_returns_the_best_policy_so_far(sellby_command):
    line = "solve example1 --demand freshness --markdowns 2 --time-limit 1e-9 --json"
    code, out, err = sellby_command(line)
    result = json.loads(out)
    assert (code, result["status"], result["timed_out"], result["proved"]) == (
        0,
        "solved",
        True,
        False,
    )
    assert "best policy so far" in err
    hopeless = sellby.solve(E1, constraints="TP >= 60000", time_limit=1e-9)
    assert (hopeless.status, hopeless.timed_out) == ("failed", True)
