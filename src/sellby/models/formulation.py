"""The Pyomo model: a cycle is a list of price phases under a demand curve.

No markdown, the paper's one, and K staged ones differ only in how many phases there are.
`docs/model.md` maps each equation to its component.
"""

import math
from functools import partial
from itertools import pairwise

import pyomo.environ as pyo
from pyomo.core.base.var import VarData

from sellby.curves.base import Span
from sellby.elementary import where
from sellby.fields.declared import TRAITS
from sellby.fields.groups import NUMERIC_FIELDS
from sellby.models import stock
from sellby.models.audit import FLOWS
from sellby.models.blueprint import Blueprint, Decision, Lattice, Meaning
from sellby.models.formulas import add_own_constraints, add_own_decisions
from sellby.models.kinks import follow_kinks
from sellby.models.ledger import Flows, Sale, derived, keep_books
from sellby.models.limits import BOUNDS, RANGE_LIMITS, add_lattice, add_limits
from sellby.models.phases import add_phases
from sellby.models.pyomo_internals import DerivedParam, let_analyst_replace, named
from sellby.models.quadrature import Mesh
from sellby.models.search_box import search_box
from sellby.scenario import Scenario
from sellby.types import Expression, ProductBlock

STRUCTURAL = ("price_covers_cost", "demand_nonnegative", "spoilage_nonnegative")
"""The named constraints that a model has without being asked."""

ORDERING = (
    "markdown_within_cycle",
    "markdowns_in_order",
    "prices_never_rise",
    "markdown_rounds_down",
    "crossing_rules",
    "stockout_within_cycle",
    "one_alternative",
)
"""The constraints that only keep a schedule well formed. Results leave them out."""

_SYMBOLS = {"order_quantity": "Q", "profit_rate": "TP"}


def add_product(
    block: ProductBlock, scenario: Scenario, mesh: Mesh, every_limit: bool = False
) -> None:
    """Give the block one product's data, decisions, figures and constraints, but no objective.

    With `every_limit`, unset limits on p and T are present but infinite, so that the block, once
    compiled, serves any scenario of the same structure.
    """
    block.blueprint = Blueprint(scenario, mesh)
    _add_data(block, scenario, every_limit)
    spans = _add_decisions(block, scenario)
    _declare_decisions(block, scenario, spans)
    add_own_decisions(block, scenario)
    flows, floors = add_phases(block, scenario, spans)
    _add_figures(block, scenario, flows, spans[-1].end)
    _add_constraints(block, scenario, spans, floors)
    add_limits(block, scenario, spans)
    add_own_constraints(block, scenario)
    add_lattice(block)
    block.blueprint.remember(block)
    follow_kinks(block)


def _add_data(block: ProductBlock, scenario: Scenario, every_limit: bool) -> None:
    built, numbers = block.blueprint, scenario.field_numbers()
    parameter = partial(pyo.Param, mutable=True, within=pyo.Reals)
    for name in NUMERIC_FIELDS:
        if name in numbers and name not in BOUNDS:
            block.add_component(name, parameter(initialize=numbers[name], doc=TRAITS[name].symbol))
            built.fields[name] = block.component(name)

    limits = {name: numbers[name] for name in BOUNDS if name in numbers}
    if every_limit:
        limits = RANGE_LIMITS | limits
    block.limit = parameter(list(limits), initialize=limits, doc="the scenario's limits")
    own = scenario.parameters
    block.parameter = parameter(list(own), initialize=own, doc="the analyst's own")
    built.fields |= dict(block.limit.items())
    built.formula_names = built.fields | dict(block.parameter.items())

    box = search_box(scenario).covering(scenario)._asdict()
    if scenario.salvage_value is None:
        del box["most_left"]
    block.search_box = DerivedParam(box, doc="bounds derived from the data")


def _add_decisions(block: ProductBlock, scenario: Scenario) -> list[Span]:
    """Add the variables, and return the span of each price phase."""
    bounds, box = block.search_box, search_box(scenario)
    ceiling, longest = bounds["price_ceiling"], bounds["longest_cycle"]
    first_price = min((box.price_ceiling / 2 + scenario.unit_cost) / 2, ceiling.value)
    first_length = math.sqrt(box.shortest_cycle * box.longest_cycle)

    block.price = pyo.Var(bounds=(0, ceiling), initialize=first_price, doc="p, the list price")
    block.cycle_length = pyo.Var(
        bounds=(bounds["shortest_cycle"], longest), initialize=first_length, doc="T"
    )
    end = block.cycle_length
    if scenario.backlog_cost is not None:
        end = block.stockout_time = pyo.Var(bounds=(0, longest), initialize=first_length, doc="t_s")
        block.stockout_within_cycle = pyo.Constraint(expr=end <= block.cycle_length, doc="t_s ≤ T")
    if scenario.salvage_value is not None:
        block.units_left = pyo.Var(bounds=(0, bounds["most_left"]), initialize=0, doc="E")
    if stock.changes_on_the_shelf(scenario):
        block.spoilage_scale = named(1, doc="a factor on spoilage, for extensions to replace")
    if scenario.markdown_count == 0:
        block.markdown_time = named(end, doc="t1 = T")
        block.markdown_price = named(block.price)
        return [Span(0, end, block.price, marked_down=False)]

    times, prices = _add_markdowns(block, scenario)
    edges = pairwise([0, *times, end])
    prices = [block.price, *prices]
    return [Span(start, stop, prices[k], k > 0) for k, (start, stop) in enumerate(edges)]


def _add_markdowns(
    block: ProductBlock, scenario: Scenario
) -> tuple[list[Expression], list[Expression]]:
    """Add the time and the price of each markdown, and return them in order."""
    count = scenario.markdown_count
    first_price, first_length = block.price.value, block.cycle_length.value
    time = partial(pyo.Var, bounds=(0, block.search_box["longest_cycle"]))
    price = partial(pyo.Var, bounds=(0, block.search_box["price_ceiling"]))

    block.markdown_time = time(initialize=first_length / (count + 1), doc="t1")
    if scenario.markdowns is not None:
        block.markdown_price = price(initialize=0.9 * first_price)
    elif scenario.has_price_lattice:
        kept = 1 - block.discount
        block.markdown_price = price(initialize=pyo.value(kept) * first_price)
        shortfall = kept * block.price - block.markdown_price
        step = block.price_step if scenario.price_step else 1
        block.markdown_rounds_down = pyo.Constraint(
            expr=pyo.inequality(0, shortfall / step, 1 - 1e-6),
            doc="the highest price on the lattice that gives the whole discount",
        )
        block.blueprint.only_with_markdown.append(block.markdown_rounds_down)
    else:
        block.markdown_price = named((1 - block.discount) * block.price, doc="p(1-α)")

    times, prices = [block.markdown_time], [block.markdown_price]
    if count > 1:
        block.later = pyo.RangeSet(2, count)
        block.later_markdown_time = time(
            block.later, initialize=lambda _, k: first_length * k / (count + 1)
        )
        block.later_markdown_price = price(block.later, initialize=0.9 * first_price)
        times += block.later_markdown_time.values()
        prices += block.later_markdown_price.values()
    return times, prices


def _declare_decisions(block: ProductBlock, scenario: Scenario, spans: list[Span]) -> None:
    built, length, end = block.blueprint, block.cycle_length, spans[-1].end
    price_step = time_step = None
    if scenario.has_price_lattice:
        origin, stride = built.fields.get("price_ending", 0), built.fields.get("price_step", 1)
        price_step = Lattice("price_step", origin, stride)
    if scenario.time_step:
        time_step = Lattice("time_step", 0, block.time_step)
    times = [span.start for span in spans[1:]]
    prices = [span.price for span in spans[1:] if isinstance(span.price, VarData)]
    built.decisions = [
        Decision(block.price, "price", step=price_step),
        Decision(length, "length", step=time_step),
        *(Decision(time, "age", length, time_step) for time in times),
        *(Decision(price, "marked price", block.price, price_step) for price in prices),
    ]
    if end is not length:
        built.decisions.append(Decision(end, "stockout", length, time_step))
    if scenario.salvage_value is not None:
        built.decisions.append(Decision(block.units_left, "leftover"))
    built.only_with_markdown += [*times, *prices]
    built.meanings += [Meaning(time, time, end) for time in times]
    built.meanings += [Meaning(span.price, span.price, block.price) for span in spans[1:]]


def _add_figures(block: ProductBlock, scenario: Scenario, flows: Flows, end: Expression) -> None:
    """Add each line of the ledger as a named expression. `end` is when the stock runs out."""

    def enter(name: str, amount: Expression) -> Expression:
        block.add_component(name, named(amount, doc=_SYMBOLS.get(name)))
        return block.component(name)

    built, phases = block.blueprint, list(block.phase.values())
    tiers = scenario.quantity_discounts or {}
    books = keep_books(built.fields, flows, block.cycle_length, tiers, enter)
    built.figures = books | {"stockout_time": end}
    for name in ("demand_scale", "spoilage_scale"):
        if block.component(name) is not None:
            built.figures[name] = block.component(name)

    # The same books on the integrals themselves, which no later edit can reach.
    sales = [Sale(phase.price, phase.units.arg(0), phase.stock_time.arg(0)) for phase in phases]
    unedited = keep_books(built.fields, flows._replace(sales=sales), block.cycle_length, {})
    built.flows = {name: unedited[name] for name in FLOWS if name in unedited}

    lowest = block.price
    for phase in phases[1:]:
        lowest = where(phase.start < end, phase.price, lowest)
    others = {"lowest_price": lowest, "stockout_time": end, "spoilage_scale": 1}
    for name, figure in (others | derived(books, block.cycle_length)).items():
        if block.component(name) is None:
            block.add_component(name, named(figure))
            built.replaceable[name] = block.component(name)
    let_analyst_replace(block, built.replaceable)
    built.meanings.append(Meaning(block.lowest_price, phases[-1].price, block.price))


def _add_constraints(
    block: ProductBlock, scenario: Scenario, spans: list[Span], floors: list[list[Expression]]
) -> None:
    """`floors` has, for each phase, the expressions that keep its demand non-negative."""
    if block.search_box["price_ceiling"].value:
        cost = block.unit_cost_paid if scenario.quantity_discounts else block.unit_cost
        block.price_covers_cost = pyo.Constraint(expr=block.price >= cost, doc="p ≥ c")
    block.demand_nonnegative = pyo.ConstraintList(doc="D ≥ 0 throughout the cycle")
    for span, own in zip(spans, floors, strict=True):
        for floor in filter(pyo.is_potentially_variable, own):
            row = block.demand_nonnegative.add(floor >= 0)
            if span.marked_down:
                block.blueprint.only_with_markdown.append(row)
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
