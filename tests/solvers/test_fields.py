"""No solver may ignore a field, and no new field may take a name that an analyst already uses."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest

import sellby
from sellby.fields.groups import DAILY_FIELDS
from sellby.solvers.options import Profile
from sellby.solvers.registry import known_backends

CHANGES = {
    "id": "another",
    "demand_intercept": 170,
    "price_slope": 26,
    "decay_rate": 0.4,
    "ramp_exponent": 2.2,
    "ramp_time": 1.4,
    "unit_cost": 1.7,
    "holding_cost": 0.09,
    "order_cost": 40,
    "discount": 0.3,
    "min_cycle": 4.9,
    "max_cycle": 4.5,
    "min_price": 4.5,
    "max_price": 4.7,
    "max_quantity": 250,
    "min_quantity": 320,
    "min_markdown_time": 2,
    "min_discount": 0.2,
    "max_discount": 0.5,
    "price_step": 0.5,
    "price_ending": 0.49,
    "time_step": 1,
    "case_size": 120,
    "quantity_discounts": {320: 1.7},
    "spoilage_rate": 0.02,
    "spoilage_delay": 1,
    "spoilage_shape": 2,
    "spoilage_curve": "0.01 * age",
    "decisions": "shelf: 100..250",
    "disposal_cost": 0.2,
    "display_effect": 0.05,
    "salvage_value": 0.5,
    "backlog_cost": 0.1,
    "backlog_decay": 2,
    "backlog_curve": "exponential",
    "lost_sale_cost": 0.5,
    "max_age": 4.5,
    "dispersion": 2,
    "max_change": 0.05,
    "lead_time": 2,
    "delivery_days": "Mon, Thu",
    "weekday_factors": [1, 1, 1, 1, 2, 2, 0],
    "oldest_first": 0.3,
    "markdown_days": 2,
    "customers": [0.5, 0.5],
    "base_demand": 40,
    "reference_price": 4,
    "elasticity": 3,
    "time_unit": "day",
    "currency": "€",
    "model": "no-markdown",
    "demand": "freshness",
    "markdowns": 0,
    "constraints": "Q <= 50 * T",
    "objective": "max revenue / T",
    "parameters": {"unused": 1},
}
COMPANY = {
    **{
        name: {"spoilage_rate": 0.005}
        for name in ("spoilage_delay", "spoilage_shape", "disposal_cost")
    },
    **{
        name: {"backlog_cost": 0.1, "backlog_decay": 1}
        for name in ("backlog_curve", "lost_sale_cost")
    },
    "backlog_decay": {"backlog_cost": 0.1},
    "decisions": {"constraints": "Q <= shelf"},
    "salvage_value": {"min_quantity": 600},
    "elasticity": {"demand": "elastic", "base_demand": 40, "reference_price": 4},
}
"""The fields without which one would have no effect."""

BRISK = {
    "maingo": {"epsilonR": 10.0},
    "differential-evolution": {"maxiter": 25, "popsize": 8, "tol": 1},
}


def test_every_field_has_a_change():
    assert CHANGES.keys() == sellby.Scenario.model_fields.keys()


@pytest.mark.slow
@pytest.mark.parametrize("solver", known_backends())
def test_each_field_is_honoured_or_refused(berries, solver):
    if known_backends()[solver].versions() is None:
        pytest.skip(f"{solver} is not installed")
    profile = Profile(name=solver, solver=solver, starts=1, options=BRISK.get(solver, {}))
    answered = 0
    for name, value in CHANGES.items():
        if name in DAILY_FIELDS:  # No plan reads these, and each says so.
            continue
        model = sellby.build_model(berries, nodes=12, **{name: value}, **COMPANY.get(name, {}))
        try:
            result = sellby.solve(model, solver=profile, certify=False)
        except sellby.SellbyError as error:
            assert "cannot honour" in str(error) or "finite bounds" in str(error), name
            continue
        if result.status == "solved":
            answered += 1
            assert model.profit_rate() == pytest.approx(result.profit_rate, rel=1e-6), name
            assert model.order_quantity() == pytest.approx(result.order_quantity, rel=1e-6), name
            assert model.lowest_price() == pytest.approx(result.lowest_price), name
            for row in model.component_data_objects(pyo.Constraint, active=True):
                assert row.slack() > -1e-4, (name, row.name)
    assert answered >= 18


def test_parameters_and_constraints_keep_their_names(berries):
    own = {"case_size": 25, "lowest_price": 4.2, "min_quantity": 1}
    result = sellby.solve(
        berries, parameters=own, constraints="min_quantity: Q <= 10*case_size; p <= lowest_price"
    )
    expected = sellby.solve(berries, max_quantity=250, max_price=4.2)
    assert result.profit_rate == pytest.approx(expected.profit_rate, rel=1e-9)
    with pytest.raises(sellby.ScenarioError, match="case_size is a field"):
        berries.replace(case_size=12, parameters=own)


def test_an_extensions_components_keep_their_names(berries, caplog):
    def extend(model):
        model.lowest_price = pyo.Var(bounds=(0, 3))
        model.add_component("cost_rate", pyo.Param(initialize=2))
        model.min_quantity = pyo.Constraint(expr=model.order_quantity >= 300)
        model.profit_rate.expr += model.cost_rate * model.lowest_price

    result, plain = sellby.solve(berries, extend=extend), sellby.solve(berries, min_quantity=300)
    assert (result.profit_rate, result.lowest_price) == pytest.approx(
        (plain.profit_rate + 6, plain.lowest_price)
    )
    assert not caplog.records


def shelf(model):
    model.shelf = pyo.Constraint(expr=model.order_quantity <= 2.1 * model.parameter["case_size"])


@pytest.mark.parametrize(
    ("run", "column", "quantity"),
    [
        ({}, {}, 240),
        ({"constraints": "Q <= 2.1 * case_size"}, {}, 252),
        ({}, {"constraints": "Q <= 2.1 * case_size"}, 252),
        ({"extend": shelf}, {}, 252),
        ({}, {"quantity_discounts": "360: 1.2"}, 360),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is not taken as the field")
def test_a_column_is_the_field_unless_the_run_uses_it(berries, run, column, quantity):
    table = pd.DataFrame([berries.numbers() | {"Case Size": 120} | column])
    assert sellby.solve_batch(table, jobs=1, **run).order_quantity[0] == pytest.approx(quantity)


def test_fast_refuses_a_row_with_a_later_field(berries):
    table = pd.DataFrame([berries.numbers()] * 3)
    table = table.assign(case_size=[None, 120, None], quantity_discounts=[None, None, "300: 1"])
    results = sellby.solve_batch(table, solver="fast")
    assert results.status.tolist() == ["solved", "invalid", "invalid"]
    assert "cannot honour case_size" in results.message[1]


def test_a_run_of_the_first_release_resumes_as_it_began(sellby_command, root):
    """It stopped after two rows. Its `case_size` was the user's own, and it had fewer columns."""
    shutil.copytree(root / "tests/batch/run_of_first_release", ".", dirs_exist_ok=True)
    Path("unfinished").rename("out.csv.partial")
    code, _, err = sellby_command(
        "batch in.csv -o out.csv --resume --markdowns 1 --demand freshness"
    )
    results = pd.read_csv("out.csv")
    assert (code, "2 from the earlier run" in err) == (0, True)
    assert results.profit_rate.tolist() == pytest.approx([results.profit_rate[0]] * 3)
    assert sellby_command("report out.csv -o page.html").code == 0


def test_a_scenario_with_every_kind_of_field_survives_json(berries, sellby_command):
    scenario = berries.replace(
        quantity_discounts="300: 1.7", objective="max TP - 0.01*Q", case_size=50
    )
    Path("saved.json").write_text(json.dumps(sellby.solve(scenario).to_dict()))
    assert sellby.read_scenario("saved.json") == scenario
