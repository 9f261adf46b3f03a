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
from sellby.models import quadrature, stock
from sellby.models.audit import FLOWS
from sellby.models.blueprint import Block, Blueprint, Decision, scenario_of
from sellby.models.demand import Span
from sellby.models.expressions import Formula, parse_constraint, parse_objective, smaller, where
from sellby.models.ledger import Flows, Sale, derived, keep_books
from sellby.models.named import named
from sellby.models.phases import add_phases, follow_kinks
from sellby.models.search_box import search_box
from sellby.models.yielding import add_yielding
from sellby.result import LATER_FIGURES, QUANTITIES
from sellby.scenario import LATER_FIELDS, LIMITS, NUMERIC_FIELDS, Scenario

BOUNDS = (*LIMITS, "min_discount", "max_discount", "min_quantity", "min_markdown_time", "max_age")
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
    "crossing_rules",
    "stockout_within_cycle",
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
    flows, floors = add_phases(block, scenario, spans)
    _add_figures(block, scenario, flows, spans[-1].end)
    _add_constraints(block, scenario, spans, floors)
    _add_limits(block, scenario, spans)
    _add_own_constraints(block, scenario)
    _add_lattice(block)
    block.blueprint.remember(block)
    follow_kinks(block)


def _add_data(block: Block, scenario: Scenario, every_limit: bool) -> None:
    number, numbers = partial(pyo.Param, mutable=True, within=pyo.Reals), scenario.field_numbers()
    for name in PARAMETERS:
        if name in numbers:
            doc = Scenario.model_fields[name].description
            block.add_component(name, number(initialize=numbers[name], doc=doc))
            block.blueprint.fields[name] = block.component(name)
    limits = {name: numbers[name] for name in BOUNDS if name in numbers}
    limits = (RANGE_LIMITS if every_limit else {}) | limits
    box = search_box(scenario).covering(scenario)._asdict()
    if scenario.salvage_value is None:
        del box["most_left"]
    block.limit = number(list(limits), initialize=limits, doc="the scenario's limits")
    own = scenario.parameters
    block.parameter = number(list(own), initialize=own, doc="the analyst's own")
    block.search_box = number(list(box), initialize=box, doc="bounds derived from the data")
    block.blueprint.fields |= dict(block.limit.items())
    block.blueprint.formula_names = block.blueprint.fields | dict(block.parameter.items())


def _add_decisions(block: Block, scenario: Scenario) -> list[Span]:
    ceiling, shortest, longest, *most_left = block.search_box.values()
    count = scenario.markdown_count
    likely = search_box(scenario)
    first_price = min((likely.price_ceiling / 2 + scenario.unit_cost) / 2, ceiling.value)
    first_length = math.sqrt(likely.shortest_cycle * likely.longest_cycle)

    def price(*index: Any, **options: Any) -> Any:
        return pyo.Var(*index, bounds=(0, ceiling), **options)

    block.price = price(initialize=first_price, doc="p, the list price")
    block.cycle_length = pyo.Var(bounds=(shortest, longest), initialize=first_length, doc="T")
    end = block.cycle_length
    if scenario.backlog_cost is not None:
        end = block.stockout_time = pyo.Var(bounds=(0, longest), initialize=first_length, doc="t_s")
        block.stockout_within_cycle = pyo.Constraint(expr=end <= block.cycle_length, doc="t_s ≤ T")
    if most_left:
        block.units_left = pyo.Var(bounds=(0, *most_left), initialize=0, doc="E")
    if stock.changes_on_the_shelf(block.blueprint.fields):
        block.spoilage_scale = named(1, doc="a factor on spoilage, for extensions to replace")
    kept = 1 if scenario.discount is None else 1 - block.discount
    if count == 0:
        block.markdown_time = named(end, doc="t1 = T")
        block.markdown_price = named(block.price)
        return [Span(0, end, block.price, marked_down=False)]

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
        block.blueprint.only_with_markdown.append(block.markdown_rounds_down)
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
    return [Span(*ends, prices[k], k > 0) for k, ends in enumerate(pairwise([*times, end]))]


def _add_figures(block: Block, scenario: Scenario, flows: Flows, end: Any) -> None:
    def enter(name: str, amount: Any) -> Any:
        block.add_component(name, named(amount, doc=_SYMBOLS.get(name)))
        return block.component(name)

    built, phases = block.blueprint, list(block.phase.values())
    tiers = scenario.quantity_discounts or {}
    books = keep_books(built.fields, flows, block.cycle_length, tiers, enter)
    sales = [Sale(sale.price, sale.units.arg(0), sale.stock_time.arg(0)) for sale in flows.sales]
    unedited = keep_books(built.fields, flows._replace(sales=sales), block.cycle_length, {})
    built.flows = {name: unedited[name] for name in FLOWS if name in unedited}
    scales = {name: block.component(name) for name in ("demand_scale", "spoilage_scale")}
    built.figures = (
        books | {"stockout_time": end} | {n: s for n, s in scales.items() if s is not None}
    )

    lowest = block.price
    for phase in phases[1:]:
        lowest = where(phase.start < end, phase.price, lowest)
    later = {"lowest_price": lowest, "stockout_time": end, "spoilage_scale": 1}
    add_yielding(block, later | derived(books, block.cycle_length))
    built.meanings.append((block.lowest_price, phases[-1].price, block.price))


def _add_constraints(
    block: Block, scenario: Scenario, spans: list[Span], floors: list[Any]
) -> None:
    only_with_markdown = block.blueprint.only_with_markdown
    if block.search_box["price_ceiling"].value:
        cost = block.unit_cost_paid if scenario.quantity_discounts else block.unit_cost
        block.price_covers_cost = pyo.Constraint(expr=block.price >= cost, doc="p ≥ c")
    block.demand_nonnegative = pyo.ConstraintList(doc="D ≥ 0 throughout the cycle")
    for span, own in zip(spans, floors, strict=True):
        rows = [block.demand_nonnegative.add(f >= 0) for f in own if pyo.is_potentially_variable(f)]
        only_with_markdown += rows * span.marked_down
    if scenario.case_size:
        block.cases = pyo.Var(within=pyo.PositiveIntegers, initialize=1)
        block.whole_cases = pyo.Constraint(
            expr=block.order_quantity == block.case_size * block.cases
        )
        block.blueprint.decisions.append(Decision(block.cases, "implied"))
    if len(spans) == 1:
        return
    block.markdown_within_cycle = pyo.Constraint(
        expr=spans[-1].start <= spans[-1].end, doc="t1 ≤ T"
    )
    if len(spans) > 2:
        block.markdowns_in_order = pyo.Constraint(
            block.later, rule=lambda _, k: spans[k - 1].start <= spans[k].start
        )
    if scenario.markdowns is not None:
        block.prices_never_rise = pyo.Constraint(
            range(1, len(spans)), rule=lambda _, k: spans[k].price <= spans[k - 1].price
        )


def _add_limits(block: Block, scenario: Scenario, spans: list[Span]) -> None:
    built, limit = block.blueprint, dict(block.limit.items())
    limited = {
        **dict.fromkeys(["min_cycle", "max_cycle"], block.cycle_length),
        **dict.fromkeys(["min_price", "max_price"], block.price),
        **dict.fromkeys(["min_quantity", "max_quantity"], block.order_quantity),
        "max_age": spans[-1].end,
    }
    if scenario.markdowns:
        limited["min_discount"] = 1 - spans[1].price / block.price
        limited["max_discount"] = 1 - spans[-1].price / block.price
    if len(spans) > 1 and (earliest := limit.get("min_markdown_time")) is not None:
        limited["min_markdown_time"] = block.markdown_time
        block.earliest_markdown = named(smaller(earliest, spans[-1].end))
        built.meanings.append((block.earliest_markdown, earliest, spans[-1].end))
        limit["min_markdown_time"] = block.earliest_markdown
    for name in filter(limited.__contains__, limit):
        figure, bound = limited[name], limit[name]
        row = pyo.Constraint(expr=figure >= bound if name.startswith("min") else figure <= bound)
        block.add_component(name, row)
        built.only_with_markdown += [row] * name.endswith(("discount", "markdown_time"))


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
    built, end = block.blueprint, spans[-1].end
    if end is not block.cycle_length:
        built.decisions.append(Decision(end, "stockout", block.cycle_length, time_step))
    if scenario.salvage_value is not None:
        built.decisions.append(Decision(block.units_left, "leftover"))
    built.only_with_markdown += [*times, *prices]
    built.meanings += [(time, time, end) for time in times]
    built.meanings += [(span.price, span.price, block.price) for span in spans[1:]]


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
    values = formula_names(block)
    relations: dict[tuple[str, int], Any] = {}
    for name, formula in own_constraints(scenario.constraints).items():
        relations |= {(name, n): part for n, part in enumerate(formula.relations(values), 1)}
    block.added = pyo.Constraint(list(relations), rule=relations, doc="the analyst's own")


def formula_names(block: Block) -> dict[str, Any]:
    """What the names in a constraint or an objective stand for."""
    later, figures = (
        {n: block.component(n) for n in names} for names in (LATER_FIGURES, QUANTITIES)
    )
    return later | block.blueprint.formula_names | figures


def complete(block: Block, given: set[int]) -> None:
    """Give values to the built-in variables that a solved policy leaves open. `given` has ids."""
    scenario = scenario_of(block)
    kept = 1 - ((scenario.min_discount if scenario.markdowns else scenario.discount) or 0)
    for variable, kind, _, step in block.blueprint.decisions:
        is_given = id(variable) in given or variable.fixed
        if kind == "marked price" and not variable.fixed:
            value = variable.value if is_given and scenario.markdowns else kept * block.price.value
            if step:  # The price of a markdown that is not made may be off its steps.
                origin, stride = map(pyo.value, step[1:])
                value = float(
                    f"{origin + stride * math.floor((value - origin) / stride + 1e-9):.14g}"
                )
            variable.set_value(value, skip_validation=True)
        elif not is_given:
            variable.set_value(block.phase[len(block.phase) - 1].end(), skip_validation=True)
    stepped = [decision for decision in block.blueprint.decisions if decision.step]
    for at, (variable, _, _, step) in enumerate(stepped):
        if not block.lattice.steps[at].fixed:
            position = round(pyo.value((variable - step[1]) / step[2]))
            block.lattice.steps[at].set_value(position, skip_validation=True)


def formulas(scenario: Scenario) -> list[Formula]:
    """Its constraints and its objective, parsed."""
    objective = [parse_objective(scenario.objective)[1]] if scenario.objective else []
    return [*own_constraints(scenario.constraints).values(), *objective]


def own_constraints(texts: tuple[str, ...]) -> dict[str, Any]:
    """The parsed constraints by name. Unnamed ones are `constraint_1`, `constraint_2` and so on."""
    parsed = {}
    for number, text in enumerate(texts, 1):
        name, formula = parse_constraint(text, f"constraint_{number}")
        if name in parsed or (name in BOUNDS and name not in LATER_FIELDS):
            raise ScenarioError(f"{formula.label}: the name {name} is taken")
        parsed[name] = formula
    return parsed
