"""The Pyomo model: a cycle is a list of price phases under a demand curve.

No markdown, the paper's one, and K staged ones differ only in how many phases there are.
`docs/model.md` maps each equation to its component.
"""

import math
from functools import partial
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from sellby.errors import ScenarioError
from sellby.models import quadrature
from sellby.models.blueprint import Block, Blueprint, Decision
from sellby.models.demand import Span, curve
from sellby.models.expressions import parse_constraint
from sellby.models.ledger import Sale, keep_books
from sellby.models.named import named, named_sum
from sellby.models.search_box import search_box
from sellby.scenario import LIMITS, NUMERIC_FIELDS, Scenario

QUANTITIES = (
    "price",
    "markdown_time",
    "cycle_length",
    "markdown_price",
    "order_quantity",
    "revenue",
    "purchasing",
    "holding",
    "profit_rate",
)
"""The variables and named expressions that every model has."""

BOUNDS = (*LIMITS, "min_discount", "max_discount")
"""Fields whose name belongs to a constraint; `model.limit` holds their values."""

RANGE_LIMITS = {
    "min_cycle": -math.inf,
    "max_cycle": math.inf,
    "min_price": -math.inf,
    "max_price": math.inf,
}
"""The limits on p and T, and what stands for one that is not set."""

STRUCTURAL = ("price_covers_cost", "demand_nonnegative")
"""The named constraints that every model has."""

ORDERING = (
    "markdown_within_cycle",
    "markdowns_in_order",
    "prices_never_rise",
    "markdown_rounds_down",
)
"""Constraints that only say what a schedule is. Results leave them out."""

PARAMETERS = tuple(name for name in NUMERIC_FIELDS if name not in BOUNDS)
_SYMBOLS = {"order_quantity": "Q", "profit_rate": "TP"}


def add_product(
    block: Block, scenario: Scenario, mesh: quadrature.Mesh, every_limit: bool = False
) -> None:
    """Give the block one product's data, decisions, figures and constraints, but no objective.

    With `every_limit`, unset limits on p and T are present but infinite, so that the block, once
    compiled, serves any scenario of the same structure.
    """
    block.blueprint = Blueprint(scenario, mesh)
    _add_data(block, scenario, every_limit)
    spans = _add_decisions(block, scenario)
    _declare_decisions(block, scenario, spans)
    _add_figures(block, scenario, spans, mesh.nodes)
    _add_constraints(block, scenario, spans, mesh)
    _add_limits(block, spans)
    _add_own_constraints(block, scenario)
    _add_lattice(block)
    block.blueprint.remember(block)


def _add_data(block: Block, scenario: Scenario, every_limit: bool) -> None:
    number, numbers = partial(pyo.Param, mutable=True, within=pyo.Reals), scenario.numbers()
    for name in PARAMETERS:
        if name in numbers:
            doc = Scenario.model_fields[name].description
            block.add_component(name, number(initialize=numbers[name], doc=doc))
            block.blueprint.fields[name] = block.component(name)
    limits = {name: numbers[name] for name in BOUNDS if name in numbers}
    limits = (RANGE_LIMITS if every_limit else {}) | limits
    box = search_box(scenario)._asdict()
    block.limit = number(list(limits), initialize=limits, doc="the scenario's limits")
    own = scenario.parameters
    block.parameter = number(list(own), initialize=own, doc="the analyst's own")
    block.search_box = number(list(box), initialize=box, doc="bounds derived from the data")
    block.blueprint.fields |= dict(block.limit.items())


def fields(block: Block) -> dict[str, Any]:
    """The parameters that formulas may use, by name: the fields, and the analyst's own."""
    return block.blueprint.fields | dict(block.parameter.items())


def _add_decisions(block: Block, scenario: Scenario) -> list[Span]:
    ceiling, shortest, longest = block.search_box.values()
    count = scenario.markdown_count
    first_price = (ceiling.value / 2 + scenario.unit_cost) / 2
    first_length = math.sqrt(shortest.value * longest.value)

    def price(*index: Any, **options: Any) -> Any:
        return pyo.Var(*index, bounds=(0, ceiling), **options)

    block.price = price(initialize=first_price, doc="p, the list price")
    block.cycle_length = pyo.Var(bounds=(shortest, longest), initialize=first_length, doc="T")
    kept = 1 if scenario.discount is None else 1 - block.discount
    if count == 0:
        block.markdown_time = named(block.cycle_length, doc="t1 = T")
        block.markdown_price = named(kept * block.price)
        return [Span(0, block.cycle_length, block.price, marked_down=False)]

    block.markdown_time = pyo.Var(
        bounds=(0, longest), initialize=first_length / (count + 1), doc="t1"
    )
    if scenario.markdowns is not None:
        block.markdown_price = price(initialize=0.9 * first_price)
    elif scenario.has_price_lattice:
        block.markdown_price = price(initialize=pyo.value(kept) * first_price)
        shortfall = kept * block.price - block.markdown_price
        step = block.price_step if scenario.price_step else 1
        block.markdown_rounds_down = pyo.Constraint(
            expr=pyo.inequality(0, shortfall / step, 1 - 1e-6),
            doc="the highest price on the lattice that gives the whole discount",
        )
    else:
        block.markdown_price = named(kept * block.price, doc="p(1-α)")
    times, prices = [0, block.markdown_time], [block.price, block.markdown_price]
    if count > 1:
        block.later = pyo.RangeSet(2, count)
        block.later_markdown_time = pyo.Var(
            block.later, bounds=(0, longest), initialize=lambda _, k: first_length * k / (count + 1)
        )
        block.later_markdown_price = price(block.later, initialize=0.9 * first_price)
        times += block.later_markdown_time.values()
        prices += block.later_markdown_price.values()
    ends = pairwise([*times, block.cycle_length])
    return [Span(start, end, prices[k], marked_down=k > 0) for k, (start, end) in enumerate(ends)]


def _add_figures(block: Block, scenario: Scenario, spans: list[Span], nodes: int) -> None:
    demand, data = curve(scenario.demand), fields(block)
    positions, weights = (part.tolist() for part in quadrature.rule(nodes))
    block.demand_scale = named(1, doc="a factor on demand, for extensions to replace")

    block.phase = pyo.Block(range(len(spans)))
    phases = list(block.phase.values())
    for phase, (start, end, price, marked_down) in zip(phases, spans, strict=True):
        phase.start, phase.end, phase.price = named(start), named(end), named(price)
        phase.length = named(end - start)
        ages = [(1 - position) * start + position * end for position in positions]
        rates = [demand.rate(data, price, age, marked_down) for age in ages]
        weighted = [weight * rate for weight, rate in zip(weights, rates, strict=True)]
        aged = [age * term for age, term in zip(ages, weighted, strict=True)]
        phase.mean_demand = named_sum(weighted, doc="D, averaged over the quadrature nodes")
        phase.mean_aged_demand = named_sum(aged, doc="t·D, likewise")
        scale = block.demand_scale * phase.length
        phase.units = named(scale * phase.mean_demand, doc="∫ D dt")
        phase.stock_time = named(scale * phase.mean_aged_demand, doc="∫ t·D dt")

    def enter(name: str, amount: Any) -> Any:
        block.add_component(name, named(amount, doc=_SYMBOLS.get(name)))
        return block.component(name)

    sales = [Sale(phase.price, phase.units, phase.stock_time) for phase in phases]
    block.blueprint.figures = keep_books(block.blueprint.fields, sales, block.cycle_length, enter)


def _add_constraints(
    block: Block, scenario: Scenario, spans: list[Span], mesh: quadrature.Mesh
) -> None:
    block.price_covers_cost = pyo.Constraint(expr=block.price >= block.unit_cost, doc="p ≥ c")
    block.demand_nonnegative = pyo.ConstraintList(doc="D ≥ 0 throughout the cycle")
    for span in spans:
        for floor in curve(scenario.demand).floors(fields(block), span, mesh.checkpoints):
            if pyo.is_potentially_variable(floor):
                block.demand_nonnegative.add(floor >= 0)
    if len(spans) == 1:
        return
    block.markdown_within_cycle = pyo.Constraint(
        expr=spans[-1].start <= block.cycle_length, doc="t1 ≤ T"
    )
    if len(spans) > 2:
        block.markdowns_in_order = pyo.Constraint(
            block.later, rule=lambda _, k: spans[k - 1].start <= spans[k].start
        )
    if scenario.markdowns is not None:
        block.prices_never_rise = pyo.Constraint(
            range(1, len(spans)), rule=lambda _, k: spans[k].price <= spans[k - 1].price
        )


def _add_limits(block: Block, spans: list[Span]) -> None:
    limited = {
        "cycle": block.cycle_length,
        "price": block.price,
        "quantity": block.order_quantity,
    }
    depth_is_chosen = block.component("prices_never_rise") is not None
    for name, limit in block.limit.items():
        side, subject = name.split("_")
        if subject == "discount" and not depth_is_chosen:
            continue
        if subject == "discount":
            figure = 1 - spans[1 if side == "min" else -1].price / block.price
        else:
            figure = limited[subject]
        relation = figure >= limit if side == "min" else figure <= limit
        block.add_component(name, pyo.Constraint(expr=relation))


def _declare_decisions(block: Block, scenario: Scenario, spans: list[Span]) -> None:
    data = block.blueprint.fields
    on_shelf = ("price_step", data.get("price_ending", 0), data.get("price_step", 1))
    price_step = on_shelf if scenario.has_price_lattice else None
    time_step = ("time_step", 0, block.time_step) if scenario.time_step else None
    times = [span.start for span in spans[1:]]
    prices = [span.price for span in spans[1:] if span.price.is_variable_type()]
    block.blueprint.decisions = [
        Decision(block.price, "price", step=price_step),
        Decision(block.cycle_length, "length", step=time_step),
        *(Decision(time, "age", block.cycle_length, time_step) for time in times),
        *(Decision(price, "marked price", block.price, price_step) for price in prices),
    ]
    block.blueprint.without_markdown = [(time, block.cycle_length) for time in times]


def _add_lattice(block: Block) -> None:
    """The steps, for solvers that take integers. `solve` branches on p and t themselves instead."""
    stepped = [(variable, *step[1:]) for variable, _, _, step in block.blueprint.decisions if step]
    if not stepped:
        return
    block.lattice = pyo.Block()
    block.lattice.steps = pyo.Var(range(len(stepped)), within=pyo.Integers, initialize=1)
    block.lattice.on_step = pyo.ConstraintList()
    for steps, (decision, origin, step) in zip(block.lattice.steps.values(), stepped, strict=True):
        block.lattice.on_step.add(decision == origin + step * steps)


def _add_own_constraints(block: Block, scenario: Scenario) -> None:
    if not scenario.constraints:
        return
    values = fields(block) | {name: block.component(name) for name in QUANTITIES}
    relations: dict[tuple[str, int], Any] = {}
    for name, formula in own_constraints(scenario.constraints).items():
        relations |= {(name, n): part for n, part in enumerate(formula.relations(values), 1)}
    block.added = pyo.Constraint(list(relations), rule=relations, doc="the analyst's own")


def own_constraints(texts: tuple[str, ...]) -> dict[str, Any]:
    """The parsed constraints by name. Unnamed ones are `constraint_1`, `constraint_2` and so on."""
    parsed = {}
    for number, text in enumerate(texts, 1):
        name, formula = parse_constraint(text, f"constraint_{number}")
        if name in parsed or name in BOUNDS:
            raise ScenarioError(f"{formula.label}: the name {name} is taken")
        parsed[name] = formula
    return parsed
