"""Many products under shared capacities: one Pyomo model, with a block for each product."""

from collections.abc import Collection, Mapping, Sequence

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from sellby.models.extension import Extend, apply_extension
from sellby.models.formulas import formula_names, stated_objective
from sellby.models.formulation import add_product
from sellby.models.mesh import first_mesh
from sellby.models.pyomo_internals import named
from sellby.scenario import Scenario
from sellby.types import Expression, ProductBlock


def build_assortment(
    scenarios: Mapping[str, Scenario],
    usage: Mapping[str, Sequence[float]],
    limits: Mapping[str, float],
    extend_each: Extend | None = None,
    at_cost_paid: Collection[str] = (),
) -> pyo.ConcreteModel:
    """The model whose blocks are `model.product[name]`, and whose objective is their sum.

    usage: for each capacity, what a unit of each product takes up.
    extend_each: an extension that is run on each product's block.
    at_cost_paid: the capacities that count what the orders cost, after any quantity discount.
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
    if extend_each is not None:
        for block in products:
            apply_extension(extend_each, block)

    def taken(name: str) -> Expression:
        if name in at_cost_paid:
            return sum(block.purchasing for block in products)
        pairs = zip(usage[name], products, strict=True)
        return sum(per_unit * block.order_quantity for per_unit, block in pairs)

    model.capacity = pyo.Constraint(
        list(limits), rule=lambda _, name: taken(name) <= limits[name], doc="Σ usage × Q ≤ limit"
    )
    model.profit_rate = named(sum(block.profit_rate for block in products), doc="Σ TP")
    revenue_rate = sum(block.revenue / block.cycle_length for block in products)
    model.sellby_totals = {
        "profit_rate": model.profit_rate,
        "cost_rate": revenue_rate - model.profit_rate,
    }
    sense, goal = pyo.maximize, model.profit_rate
    objective = next((scenario.objective for scenario in scenarios.values()), None)
    if objective:  # It is a setting of the whole table, so every product has the same.
        goal = 0
        for block in products:
            sense, own = stated_objective(block, objective, _names_in_objective(model, block))
            goal += own
    model.objective = pyo.Objective(expr=goal, sense=sense)
    return model


def _names_in_objective(model: pyo.ConcreteModel, block: ProductBlock) -> dict[str, Expression]:
    """A product's names, with an equal share of what an extension adds to the total profit rate."""
    shared = (model.profit_rate - model.profit_rate.expr) / len(model.product)
    names = formula_names(block)
    return names | {
        "profit_rate": block.profit_rate + shared,
        "cost_rate": names["cost_rate"] - shared,
    }


def leave_out(block: ProductBlock, keep_times_free: bool = False) -> None:
    """Switch a product off: it sells nothing and costs nothing, and its limits lapse.

    With `keep_times_free`, its times stay variables, so that a constraint which ties its cycle to
    another product's does not restrict that product.
    """
    for figure in block.blueprint.figures.values():
        if figure.is_named_expression_type():
            figure.set_value(0)
    free = set()
    if keep_times_free:
        times = ("length", "stockout", "age")
        free = {id(d.variable) for d in block.blueprint.decisions if d.kind in times}
    for variable in block.component_data_objects(pyo.Var):
        if id(variable) not in free:
            variable.fix(variable.value or 0, skip_validation=True)
    for phase in block.phase.values():
        phase.price.set_value(block.price)
    block.deactivate()
