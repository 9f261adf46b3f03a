"""Many products under shared capacities: one Pyomo model, with a block for each product."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from sellby.models.blueprint import Block
from sellby.models.expressions import parse_objective
from sellby.models.extension import Extend, apply_extension
from sellby.models.formulation import add_product, formula_names
from sellby.models.mesh import first_mesh
from sellby.models.named import named
from sellby.scenario import Scenario


def build_assortment(
    scenarios: Mapping[str, Scenario],
    usage: Mapping[str, Sequence[float]],
    limits: Mapping[str, float],
    each: Extend | None = None,
    at_cost_paid: Collection[str] = (),
) -> pyo.ConcreteModel:
    """`usage` holds, for each capacity, what a unit of each product takes up.

    Those `at_cost_paid` count what the orders cost instead, after any quantity discount.
    """
    model = pyo.ConcreteModel(name="portfolio")
    with PauseGC():  # The collector would walk every block built so far, again and again.
        model.product = pyo.Block(
            list(scenarios),
            rule=lambda block, name: add_product(
                block, scenarios[name], first_mesh(scenarios[name])
            ),
        )
    products = list(model.product.values())
    if each is not None:
        for block in products:
            apply_extension(each, block)

    def taken(name: str) -> Any:
        if name in at_cost_paid:
            return sum(block.purchasing for block in products)
        pairs = zip(usage[name], products, strict=True)
        return sum(each * block.order_quantity for each, block in pairs)

    model.capacity = pyo.Constraint(
        list(limits), rule=lambda _, name: taken(name) <= limits[name], doc="Σ usage × Q ≤ limit"
    )
    model.profit_rate = named(sum(block.profit_rate for block in products), doc="Σ TP")
    takings = sum(block.revenue / block.cycle_length for block in products)
    model.sellby_totals = {
        "profit_rate": model.profit_rate,
        "cost_rate": takings - model.profit_rate,
    }
    goal, sense = model.profit_rate, "max"
    if text := next((scenario.objective for scenario in scenarios.values()), None):
        sense, formula = parse_objective(text)
        goal = sum(formula.value(_with_its_share(model, block)) for block in products)
    model.objective = pyo.Objective(
        expr=goal, sense=pyo.maximize if sense == "max" else pyo.minimize
    )
    return model


def _with_its_share(model: Any, block: Block) -> dict[str, Any]:
    """A product's names, with an equal share of what an extension adds to the total profit rate."""
    shared = (model.profit_rate - model.profit_rate.expr) / len(model.product)
    names = formula_names(block)
    return names | {
        "profit_rate": block.profit_rate + shared,
        "cost_rate": names["cost_rate"] - shared,
    }


def leave_out(block: Block, keep_times_free: bool = False) -> None:
    """A product that is never ordered: it sells nothing and costs nothing, and its limits lapse.

    With `keep_times_free`, its cycle can follow whatever it is tied to.
    """
    for figure in block.blueprint.figures.values():
        if figure.is_named_expression_type():
            figure.set_value(0)
    times = (d for d in block.blueprint.decisions if d.kind in ("length", "stockout", "age"))
    free = {id(decision.variable) for decision in times if keep_times_free}
    for variable in block.component_data_objects(pyo.Var):
        if id(variable) not in free:
            variable.fix(variable.value or 0, skip_validation=True)
    for phase in block.phase.values():
        phase.price.set_value(block.price)
    block.deactivate()
