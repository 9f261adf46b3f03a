"""Each price phase's integrals, as sums over quadrature nodes that Pyomo can hold."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import pyomo.environ as pyo

from sellby.errors import ScenarioError
from sellby.models import quadrature, stretches
from sellby.models.blueprint import Block, Decision, scenario_of
from sellby.models.demand import OwnCurve, Span, curve
from sellby.models.derived import derive
from sellby.models.expressions import larger, smaller, where
from sellby.models.named import named, named_sum
from sellby.models.search_box import ROOM, search_box
from sellby.models.stretches import Crossing, Stretch
from sellby.scenario import Scenario


class Smooth(NamedTuple):
    """A part of a phase over which demand is one smooth function of age."""

    start: Any
    end: Any
    rate: Callable[[Any], Any]
    varies: bool = True


def add_phases(block: Block, scenario: Scenario, spans: list[Span]) -> list[list[Any]]:
    """Add `block.phase`, and return for each the expressions that keep its demand non-negative."""
    demand, data, mesh = curve(scenario.demand), block.blueprint.formula_names, block.blueprint.mesh
    block.demand_scale = named(1, doc="a factor on demand, for extensions to replace")
    block.phase = pyo.Block(range(len(spans)))
    plans, floors = _add_breaks(block, scenario), []
    for phase, span in zip(block.phase.values(), spans, strict=True):
        phase.start, phase.end, phase.price = named(span.start), named(span.end), named(span.price)
        if not plans:
            rate = partial(demand.rate, data, span.price, marked_down=span.marked_down)
            _add_integrals(block, phase, Smooth(span.start, span.end, rate))
            floors.append(demand.floors(data, span, mesh.checkpoints))
            continue
        first = len(stretches.breaks_of(plans[0])) if span.marked_down else 0
        breaks = map(block.age_break.__getitem__, count(first))
        parts = list(_split(block, phase, span, plans[span.marked_down], breaks))
        phase.length, phase.stretch = named(span.end - span.start), pyo.Block(range(len(parts)))
        for stretch, part in zip(phase.stretch.values(), parts, strict=True):
            stretch.start, stretch.end = named(part.start), named(part.end)
            _add_integrals(block, stretch, part._replace(start=stretch.start, end=stretch.end))
        phase.units = named(sum(s.units for s in phase.stretch.values()), doc="∫ D dt")
        phase.stock_time = named(sum(s.stock_time for s in phase.stretch.values()), doc="∫ t·D dt")
        floors.append(
            [  # A stretch that the phase does not reach has no demand to hold above 0.
                stretch.length * rate(start + share * (end - start))
                for stretch, (start, end, rate, varies) in zip(
                    phase.stretch.values(), parts, strict=True
                )
                for share in (mesh.checkpoints if varies else [0.0])
            ]
        )
        block.blueprint.lengths += [stretch.length for stretch in phase.stretch.values()]
    return floors


def _add_integrals(block: Block, part: Block, smooth: Smooth) -> None:
    start, end, rate, varies = smooth
    rule = quadrature.rule(block.blueprint.mesh.nodes)
    positions, weights = (side.tolist() for side in rule) if varies else ([0.5], [1.0])
    ages = [(1 - position) * start + position * end for position in positions]
    weighted = [weight * rate(age) for weight, age in zip(weights, ages, strict=True)]
    aged = [age * term for age, term in zip(ages, weighted, strict=True)]
    part.length = named(end - start)
    part.mean_demand = named_sum(weighted, doc="D, averaged over the quadrature nodes")
    part.mean_aged_demand = named_sum(aged, doc="t·D, likewise")
    scale = block.demand_scale * part.length
    part.units = named(scale * part.mean_demand, doc="∫ D dt")
    part.stock_time = named(scale * part.mean_aged_demand, doc="∫ t·D dt")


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
    if not any(map(stretches.has_kinks, forms)):
        return []
    box = search_box(scenario)
    oldest = scenario.max_cycle or ROOM * box.longest_cycle
    return [stretches.cut(form, 0.0, oldest, box.price_ceiling / 2) for form in forms]
