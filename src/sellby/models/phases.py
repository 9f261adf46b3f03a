"""Each price phase's integrals, as sums over quadrature nodes that Pyomo can hold."""

from collections.abc import Iterator
from functools import partial
from itertools import count
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import ProductExpression

from sellby.errors import ScenarioError
from sellby.models import quadrature, stock, stretches
from sellby.models.blueprint import Block, Decision, scenario_of
from sellby.models.demand import OwnCurve, Span, curve
from sellby.models.derived import derive
from sellby.models.expressions import larger, smaller, where
from sellby.models.ledger import Flows, Sale
from sellby.models.named import named, named_sum, outlined
from sellby.models.search_box import ROOM, search_box
from sellby.models.stock import Smooth
from sellby.models.stretches import Crossing, Stretch
from sellby.scenario import Scenario

INSIDE = 1e-11
"""As a share of the age. The ages of kinks are known to 1e-14."""


def add_phases(
    block: Block, scenario: Scenario, spans: list[Span]
) -> tuple[Flows, list[list[Any]]]:
    """Add `block.phase`. Return the goods' flows, and for each phase what keeps demand above 0."""
    built, demand = block.blueprint, curve(scenario.demand)
    data = built.formula_names
    block.demand_scale = named(1, doc="a factor on demand, for extensions to replace")
    block.phase = pyo.Block(range(len(spans)))
    plans, floors, parts = _add_breaks(block, scenario), [], []
    for phase, span in zip(block.phase.values(), spans, strict=True):
        phase.start, phase.end, phase.price = named(span.start), named(span.end), named(span.price)
        phase.length = named(span.end - span.start)
        if plans:
            first = len(stretches.breaks_of(plans[0])) if span.marked_down else 0
            breaks = map(block.age_break.__getitem__, count(first))
            parts.append(list(_split(block, phase, span, plans[span.marked_down], breaks)))
            floors.append([floor for part in parts[-1] for floor in _floors(block, part)])
        else:
            rate = partial(demand.rate, data, span.price, marked_down=span.marked_down)
            parts.append([Smooth(span.start, span.end, rate)])
            floors.append(demand.floors(data, span, built.mesh.checkpoints))

    left = block.component("units_left")
    opening = _add_stock(block, parts, 0.0 if left is None else left)
    shortage = None
    if scenario.backlog_cost is not None:
        fresh = block.demand_scale * demand.rate(data, block.price, 0.0, False)
        empty = block.cycle_length - block.stockout_time
        shortage = stock.off_the_shelf(
            built.fields, scenario.backlog_curve, fresh, empty, built.mesh.nodes
        )
    sales = [Sale(phase.price, phase.units, phase.stock_time) for phase in block.phase.values()]
    return Flows(
        sales, opening if "spoilage_rate" in built.fields else None, left, shortage
    ), floors


def _add_stock(block: Block, parts: list[list[Smooth]], left: Any) -> Any:
    """Give each phase its `units` and `stock_time`, from the last stretch back. Return I(0)."""
    fields, closing = block.blueprint.fields, left
    for phase, own in reversed(list(zip(block.phase.values(), parts, strict=True))):
        if "spoilage_rate" in fields and (delay := fields.get("spoilage_delay")) is not None:
            own = [half for part in own for half in _either_side(part, delay)]
        homes = [phase]
        if len(own) > 1:
            phase.stretch = pyo.Block(range(len(own)))
            homes = list(phase.stretch.values())
        for home, part in reversed(list(zip(homes, own, strict=True))):
            if home is not phase:
                home.start, home.end = named(part.start), named(part.end)
                home.length, part = (
                    named(home.end - home.start),
                    part._replace(start=home.start, end=home.end),
                )
            if stock.changes_on_the_shelf(fields):
                closing = _add_balance(block, home, part, closing)
            else:
                _add_integrals(block, home, part, left)
        if len(own) > 1:
            phase.units = named(sum(home.units for home in homes), doc="sold")
            phase.stock_time = named(
                sum(home.stock_time for home in homes), doc="its part of ∫ I dt"
            )
    return closing


def _add_integrals(block: Block, home: Block, part: Smooth, left: Any) -> None:
    rule = quadrature.rule(block.blueprint.mesh.nodes)
    positions, weights = (side.tolist() for side in rule) if part.varies else ([0.5], [1.0])
    ages = [(1 - position) * part.start + position * part.end for position in positions]
    weighted = [weight * part.rate(age) for weight, age in zip(weights, ages, strict=True)]
    aged = [age * term for age, term in zip(ages, weighted, strict=True)]
    home.mean_demand = named_sum(weighted, doc="D, averaged over the quadrature nodes")
    home.mean_aged_demand = named_sum(aged, doc="t·D, likewise")
    scale = block.demand_scale * home.length
    home.units = named(scale * home.mean_demand, doc="∫ D dt")
    home.stock_time = named(scale * home.mean_aged_demand + left * home.length, doc="∫ t·D dt")


def _add_balance(block: Block, home: Block, part: Smooth, closing: Any) -> Any:
    built = block.blueprint
    scaled = part._replace(rate=lambda age: block.demand_scale * part.rate(age))
    shelf = stock.on_the_shelf(
        built.fields, scaled, closing, built.mesh.nodes, block.spoilage_scale
    )
    home.opening_stock = outlined(
        shelf.opening, "I(end)·exp(G(end)) + ∫ D·exp(G) dt", doc="I(start)"
    )
    home.stock_time = outlined(shelf.stock_time, "∫ I dt")
    sold = shelf._replace(stock_time=home.stock_time).sold(built.fields)
    home.units = outlined(sold, "∫ (D + σ·I) dt", doc="sold")
    return home.opening_stock


def _either_side(part: Smooth, delay: Any) -> list[Smooth]:
    """The stretch before the spoilage starts, and after."""
    return [
        part._replace(
            start=_clipped(part.start, *ends), end=_clipped(part.end, *ends), spoils=spoils
        )
        for spoils, ends in ((False, (None, delay)), (True, (delay, None)))
    ]


def _floors(block: Block, part: Smooth) -> list[Any]:
    """A stretch that the phase does not reach has no demand to hold above 0.

    Demand is held just inside the ends. Where it touches 0 at a kink, rounding would otherwise make
    it negative there, and rule out every policy that reaches that age.
    """
    block.blueprint.lengths.append(length := part.end - part.start)
    first, last = (1 + INSIDE) * part.start, (1 - INSIDE) * part.end
    shares = block.blueprint.mesh.checkpoints if part.varies else [0.0]
    ages = ((1 - at) * first + at * last for at in shares)
    return [ProductExpression((length, part.rate(age))) for age in ages]


def _split(
    block: Block, phase: Block, span: Span, plan: list[Stretch], breaks: Iterator[Any]
) -> Iterator[Smooth]:
    edges = [None, *(next(breaks) for _ in plan[1:]), None]
    for (_, form), low, high in zip(plan, edges, edges[1:], strict=False):
        start, end = (_clipped(age, low, high) for age in span[:2])
        if not isinstance(form, Crossing):
            yield Smooth(
                start,
                end,
                partial(stretches.at, form, span.price),
                stretches.uses(form, stretches.AGE),
            )
            continue
        age = _add_crossing(block, phase, span._replace(start=start, end=end), form.level)
        yield from _split(block, phase, span._replace(start=start, end=age), form.before, breaks)
        yield from _split(block, phase, span._replace(start=age, end=end), form.after, breaks)


def _clipped(age: Any, low: Any, high: Any) -> Any:
    if isinstance(age, int):  # Age 0 is below every break.
        return age if low is None else low
    age = age if low is None else larger(age, low)
    return age if high is None else smaller(age, high)


def _add_crossing(block: Block, phase: Block, span: Span, level: Any) -> Any:
    """The age at which the level rises through 0, or the end of the span that is nearest to it."""
    if phase.component("crossing") is None:
        phase.crossing, phase.crossing_rules = pyo.VarList(), pyo.ConstraintList()
    start, end, price, marked_down = span
    root, built = phase.crossing.add(), block.blueprint
    root.value = pyo.value((start + end) / 2)
    is_past, is_ahead = stretches.at(level, price, start) >= 0, stretches.at(level, price, end) <= 0

    def by_place(past: Any, ahead: Any, inside: Any) -> Any:
        return where(is_past, past, where(is_ahead, ahead, inside))

    rules = [
        by_place(root - start, root - end, stretches.at(level, price, root)) == 0,
        by_place(0.0, 0.0, root - start) >= 0,
        by_place(0.0, 0.0, end - root) >= 0,
    ]
    rows = [phase.crossing_rules.add(rule) for rule in rules]
    built.decisions.append(Decision(root, "implied", block.cycle_length))
    if marked_down:
        built.meanings.append((root, root, end))
        built.only_with_markdown += [root, *rows]
    return by_place(start, end, root)


def _add_breaks(block: Block, scenario: Scenario) -> list[list[Stretch]]:
    """The curve's stretches at the list price and marked down, if it has more than one form."""
    plans = _plans(block, scenario)
    if plans:
        ages = dict(enumerate(age for plan in plans for age in stretches.breaks_of(plan)))
        block.age_break = pyo.Param(
            list(ages), initialize=ages, mutable=True, doc="kinks in demand"
        )
        block.age_break.shape = [*map(stretches.shape_of, plans)]
        block.age_break.known = scenario, ages
    return plans


def follow_kinks(block: Block) -> None:
    """From now on, move the ages of the kinks with the parameters that they depend on."""
    if block.component("age_break") is not None:
        derive(block.age_break, current_breaks)


def current_breaks(block: Block) -> dict[int, float]:
    scenario, parameter = scenario_of(block), block.age_break
    if scenario != parameter.known[0]:
        plans = _plans(block, scenario)
        if [*map(stretches.shape_of, plans)] != parameter.shape:
            raise ScenarioError(
                "demand: with these parameters it has other steps or kinks than when the model "
                "was built; build the model again"
            )
        ages = (age for plan in plans for age in stretches.breaks_of(plan))
        parameter.known = scenario, dict(enumerate(ages))
    return parameter.known[1]


def _plans(block: Block, scenario: Scenario) -> list[list[Stretch]]:
    demand = curve(scenario.demand)
    if not isinstance(demand, OwnCurve):
        return []
    states = [False, True][: 1 + bool(scenario.markdown_count)]
    forms = [demand.form(block.blueprint.formula_names, marked_down) for marked_down in states]
    breaks = block.blueprint.mesh.breaks
    if not (breaks or any(map(stretches.has_kinks, forms))):
        return []
    box = search_box(scenario)
    oldest = scenario.max_age or scenario.max_cycle or ROOM * box.longest_cycle
    edges = [0.0, *breaks, max([oldest, *breaks])]
    return [
        stretches.joined([form] * (len(breaks) + 1), edges, box.price_ceiling / 2) for form in forms
    ]
