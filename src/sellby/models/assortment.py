"""Many products under shared capacities: one Pyomo model, with a block for each product."""

from collections.abc import Mapping, Sequence

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from sellby.models.blueprint import Block
from sellby.models.formulation import add_product
from sellby.models.named import named
from sellby.models.quadrature import Mesh
from sellby.scenario import Scenario


def build_assortment(
    scenarios: Mapping[str, Scenario],
    usage: Mapping[str, Sequence[float]],
    limits: Mapping[str, float],
) -> pyo.ConcreteModel:
    """`usage` holds, for each capacity, what a unit of each product takes up."""
    model = pyo.ConcreteModel(name="portfolio")
    with PauseGC():  # The collector would walk every block built so far, again and again.
        model.product = pyo.Block(
            list(scenarios), rule=lambda block, name: add_product(block, scenarios[name], Mesh())
        )
    products = list(model.product.values())
    model.capacity = pyo.Constraint(
        list(limits),
        rule=lambda _, name: (
            sum(
                each * block.order_quantity
                for each, block in zip(usage[name], products, strict=True)
            )
            <= limits[name]
        ),
        doc="Σ usage × Q ≤ limit",
    )
    model.profit_rate = named(sum(block.profit_rate for block in products), doc="Σ TP")
    model.objective = pyo.Objective(expr=model.profit_rate, sense=pyo.maximize)
    return model


def leave_out(block: Block) -> None:
    """A product that is never ordered: it sells nothing and costs nothing, and its limits lapse."""
    for figure in block.blueprint.figures.values():
        if figure.is_named_expression_type():
            figure.set_value(0)
    for variable in block.component_data_objects(pyo.Var):
        variable.fix(variable.value or 0, skip_validation=True)
    for constraint in block.component_objects(pyo.Constraint):
        constraint.deactivate()
