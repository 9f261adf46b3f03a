"""Each price phase's integrals, as sums over quadrature nodes that Pyomo can hold."""

from collections.abc import Sequence
from functools import partial

import pyomo.environ as pyo

from sellby.curves.base import Span
from sellby.elementary import is_numeric
from sellby.models import kinks, quadrature, stock
from sellby.models.demand import curve
from sellby.models.forms import AGE, OfAge
from sellby.models.ledger import Flows, Sale
from sellby.models.pyomo_internals import named, named_sum, outlined
from sellby.models.search_box import oldest_kink
from sellby.models.spoilage import may_be_negative, spoilage_form
from sellby.models.stock import Smooth
from sellby.models.stretches import blaming
from sellby.models.tracing import Window, traced
from sellby.scenario import Scenario
from sellby.types import Expression, ProductBlock


def add_phases(
    block: ProductBlock, scenario: Scenario, spans: list[Span]
) -> tuple[Flows, list[list[Expression]]]:
    """Add `block.phase`.

    Return the flows of goods and, for each phase, the expressions that keep demand non-negative.
    """
    built, demand = block.blueprint, curve(scenario.demand)
    data = kinks.curve_names(block, scenario)
    block.demand_scale = named(1, doc="a factor on demand, for extensions to replace")
    block.phase = pyo.Block(range(len(spans)))
    plans = kinks.add_breaks(block, scenario)
    floors, parts = [], []
    for phase, span in zip(block.phase.values(), spans, strict=True):
        phase.start = named(span.start)
        phase.end = named(span.end)
        phase.price = named(span.price)
        phase.length = named(span.end - span.start)
        if plans:
            parts.append(kinks.smooth_parts(block, phase, span, plans))
            floors.append([floor for part in parts[-1] for floor in kinks.floors(block, part)])
        else:
            rate = partial(demand.rate, data, span.price, marked_down=bool(span.marked_down))
            parts.append([Smooth(span.start, span.end, rate)])
            floors.append(demand.floors(data, span, built.mesh.checkpoints))

    if scenario.spoilage_curve:
        parts = _with_spoilage_curve(block, parts, breaks=() if plans else built.mesh.breaks)
    elif scenario.spoilage_rate is not None and scenario.spoilage_delay is not None:
        delay = built.fields["spoilage_delay"]
        parts = [[half for part in own for half in _either_side(part, delay)] for own in parts]
    built.stretches = [
        (number, part._replace(rate=OfAge(block.demand_scale * part.rate(AGE))))
        for number, own in enumerate(parts)
        for part in own
    ]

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
    return Flows(sales, opening if scenario.spoils else None, left, shortage), floors


def _add_stock(block: ProductBlock, parts: list[list[Smooth]], left: Expression) -> Expression:
    """Give each phase its `units` and `stock_time`, from the last stretch back. Return I(0)."""
    closing = left
    for phase, own in reversed(list(zip(block.phase.values(), parts, strict=True))):
        if len(own) == 1:
            closing = _add_stretch(block, phase, own[0], closing)
            continue
        phase.stretch = pyo.Block(range(len(own)))
        homes = list(phase.stretch.values())
        for home, part in reversed(list(zip(homes, own, strict=True))):
            home.start = named(part.start)
            home.end = named(part.end)
            home.length = named(home.end - home.start)
            part = part._replace(start=home.start, end=home.end)
            closing = _add_stretch(block, home, part, closing)
        phase.units = named(sum(home.units for home in homes), doc="sold")
        phase.stock_time = named(sum(home.stock_time for home in homes), doc="its part of ∫ I dt")
    return closing


def _add_stretch(
    block: ProductBlock, home: pyo.Block, part: Smooth, closing: Expression
) -> Expression:
    """Put the stretch's integrals on `home`. Return the `closing` for the stretch before it."""
    if stock.changes_on_the_shelf(block.blueprint.scenario):
        return _add_balance(block, home, part, closing)
    # The paper's ∫ t·D dt already counts the stock held for later sales, so only E is passed back.
    _add_integrals(block, home, part, left=closing)
    return closing


def _add_integrals(block: ProductBlock, home: pyo.Block, part: Smooth, left: Expression) -> None:
    """For stock that falls by demand alone."""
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


def _add_balance(
    block: ProductBlock, home: pyo.Block, part: Smooth, closing: Expression
) -> Expression:
    """For stock that also spoils or draws customers. Return the stock at the stretch's start."""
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


def _with_spoilage_curve(
    block: ProductBlock, parts: list[list[Smooth]], breaks: Sequence[float]
) -> list[list[Smooth]]:
    """Each phase's stretches, split at the curve's kinks and at these breaks, with its form."""
    scenario = block.blueprint.scenario
    apart = traced([spoilage_form(scenario, kinks.curve_names(block, scenario))], [AGE])
    with blaming("spoilage_curve"):
        windows = list(
            apart.windows(Window(None, None, apart.forms[0]), oldest_kink(scenario), breaks)
        )
    split = [
        [
            part._replace(
                start=window.clipped(part.start),
                end=window.clipped(part.end),
                spoilage=OfAge(window.form),
            )
            for part in own
            for window in windows
        ]
        for own in parts
    ]
    if may_be_negative(scenario):
        _hold_spoilage_nonnegative(block, split)
    return split


def _hold_spoilage_nonnegative(block: ProductBlock, parts: list[list[Smooth]]) -> None:
    """Past a pole, such as an expiry date, a curve may turn negative and so make stock grow."""
    block.spoilage_nonnegative = pyo.ConstraintList(doc="θ ≥ 0 throughout the cycle")
    for number, own in enumerate(parts):
        for part in own:
            assert part.spoilage is not None
            if is_numeric(part.spoilage.form) and part.spoilage.form >= 0:
                continue
            rates = part._replace(rate=part.spoilage, varies=part.spoilage.varies)
            floors = kinks.floors(block, rates)
            # At its very start a curve may be 0 or infinite, which no solver likes in a row.
            for floor in floors[1:] or floors:
                row = block.spoilage_nonnegative.add(floor >= 0)
                if number:
                    block.blueprint.only_with_markdown.append(row)


def _either_side(part: Smooth, delay: Expression) -> list[Smooth]:
    """The part of the stretch before spoilage starts, and the part after."""
    ends = part.start, part.end
    start, end = (kinks.clipped(age, None, delay) for age in ends)
    before = part._replace(start=start, end=end, spoils=False)
    start, end = (kinks.clipped(age, delay, None) for age in ends)
    return [before, part._replace(start=start, end=end, spoils=True)]
