"""The Pyomo model of several products, set to its starting point and extended."""

import json
import math
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.component import ComponentData
from pyomo.core.base.constraint import ConstraintData

from sellby.models.assortment import build_assortment
from sellby.result import DECISIONS
from sellby.solvers.joint.extensions import Effect, run_extension
from sellby.solvers.joint.problem import JointProblem
from sellby.types import ProductBlock


class JointModel(NamedTuple):
    """A built model, with the blocks of its products by row.

    starts: the result row from which each product starts.
    stocked, left_out: the products to optimise, and those that the method is to switch off.
    effect: what the extension for the whole model did to it.
    """

    problem: JointProblem
    model: pyo.ConcreteModel
    starts: pd.DataFrame
    stocked: Mapping[int, ProductBlock]
    left_out: Mapping[int, ProductBlock]
    effect: Effect

    def is_added(self, part: ComponentData) -> bool:
        """Whether a variable or a constraint is the analyst's own, and not a built-in one."""
        if part.parent_component() is self.model.capacity:
            return False
        blueprint = getattr(part.parent_block(), "blueprint", None)
        if blueprint is None:
            return True
        built_in = (*blueprint.constraints, *blueprint.decisions)
        return not any(part is original for original, *_ in built_in)

    def added_constraints(self) -> list[ConstraintData]:
        constraints = self.model.component_data_objects(pyo.Constraint, active=True)
        return [constraint for constraint in constraints if self.is_added(constraint)]


class _StartRow(Protocol):
    """The cells of a result row that a start needs. An empty cell is NaN or None."""

    cycle_length: float
    stockout_time: float
    order_quantity: float
    units_left: float
    lowest_price: float
    schedule: object
    variables: object


def build(problem: JointProblem, starts: pd.DataFrame, stocked: pd.Index) -> JointModel:
    """The model of the products that have a row in `starts`."""
    scenarios = {problem.names[row]: problem.scenario(row) for row in starts.index}
    usage = dict(zip(problem.limits, problem.usage[:, starts.index].tolist(), strict=True))
    model = build_assortment(
        scenarios, usage, problem.limits, problem.extend_each, problem.at_cost_paid
    )
    blocks = dict(zip(starts.index, model.product.values(), strict=True))
    decisions = starts[DECISIONS].to_numpy(float).tolist()
    for block, start, values in zip(blocks.values(), starts.itertuples(), decisions, strict=True):
        if pd.notna(start.cycle_length):
            _start_other_variables(block, start)
            _start_markdowns(block, start)
        _start_decisions(block, values)

    effect = run_extension(problem.extend, model)
    left_out = {row: blocks.pop(row) for row in starts.index.difference(stocked)}
    return JointModel(problem, model, starts, blocks, left_out, effect)


def _start_decisions(block: ProductBlock, values: list[float]) -> None:
    """Set the price, markdown time and cycle length, and widen the search box to hold the cycle."""
    for name, value in zip(DECISIONS, values, strict=True):
        if not math.isnan(value):
            _set_if_variable(block.component(name), value)
    box = block.search_box
    length = block.cycle_length.value
    box["shortest_cycle"] = min(box["shortest_cycle"].value, length / 2)
    box["longest_cycle"] = max(box["longest_cycle"].value, 2 * length)


def _start_other_variables(block: ProductBlock, start: _StartRow) -> None:
    _set_if_variable(block.component("stockout_time"), start.stockout_time)
    _set_if_variable(block.component("units_left"), start.units_left)
    if isinstance(start.variables, str):
        for name, value in json.loads(start.variables).items():
            own = block.blueprint.own_decisions
            _set_if_variable(own[name] if name in own else block.find_component(name), value)
    if case_size := block.blueprint.scenario.case_size:
        _set_if_variable(block.component("cases"), round(start.order_quantity / case_size))


def _start_markdowns(block: ProductBlock, start: _StartRow) -> None:
    """Follow the start's schedule. Markdowns that it does not use begin as the stock runs out."""
    if not isinstance(start.schedule, str):
        return
    markdowns = json.loads(start.schedule)[1:]
    unused = {"start": start.stockout_time, "price": start.lowest_price}
    for position, phase in enumerate(list(block.phase.values())[1:]):
        markdown = markdowns[position] if position < len(markdowns) else unused
        _set_if_variable(phase.start.arg(0), markdown["start"])
        _set_if_variable(phase.price.arg(0), markdown["price"])


def _set_if_variable(part: ComponentData | None, value: float) -> None:
    """A name that is a variable in one scenario is an expression, or is missing, in another."""
    if part is not None and part.is_variable_type():
        part.set_value(value, skip_validation=True)
